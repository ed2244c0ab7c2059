from dataclasses import dataclass

import msgspec
import numpy as np
import pytest

from stream_tme._arrays import Floats
from stream_tme._codec import decode_state, encode_state


@dataclass
class Holder:
    cells: Floats


@pytest.mark.parametrize(
    "array",
    [
        np.array([np.nan, -0.0, 5e-324]),
        np.asfortranarray(np.arange(6, dtype=np.float32).reshape(2, 3)),
        np.array(["NaT", "2025-01-01"], "datetime64[ns]"),
        np.empty((0, 4), bool),
    ],
)
def test_arrays_come_back_bit_for_bit_in_their_layout(array):
    back = decode_state(encode_state(Holder(array)), Holder).cells
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    assert back.flags.f_contiguous == array.flags.f_contiguous
    assert back.flags.writeable


def test_bytes_can_become_nothing_but_the_state():
    of_objects = msgspec.msgpack.Ext(1, msgspec.msgpack.encode(("|O", (1,), False, bytes(8))))
    for cells in (of_objects, "text", None):
        with pytest.raises(ValueError, match="array"):
            decode_state(msgspec.msgpack.encode({"cells": cells}), Holder)
    with pytest.raises(ValueError, match="truncated"):
        decode_state(encode_state(Holder(np.ones(3)))[:-1], Holder)
