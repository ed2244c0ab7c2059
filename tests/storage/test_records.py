from dataclasses import dataclass

import msgspec
import numpy as np
import pytest

from stream_tme._arrays import Floats
from stream_tme.storage import records
from stream_tme.storage.records import Record
from tests.support.storage import stored_and_restored


@dataclass
class Holder:
    cells: Floats
    count: int = 0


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
    back = stored_and_restored(Holder(array)).cells
    assert (back.dtype, back.shape, back.tobytes()) == (array.dtype, array.shape, array.tobytes())
    assert back.flags.f_contiguous == array.flags.f_contiguous
    assert back.flags.writeable


@pytest.mark.parametrize(
    "cells",
    [msgspec.msgpack.Ext(1, msgspec.msgpack.encode(("|O", (1,), False, bytes(8)))), "text", None],
)
def test_bytes_can_become_nothing_but_the_state(cells):
    with pytest.raises(ValueError, match="array"), records.checked():
        records.convert(records.unpack(msgspec.msgpack.encode({"cells": cells})), Holder)


def test_an_attribute_can_be_renamed_under_its_stored_name():
    schema = Record("cells rows=count")
    tree = schema.stored(Holder(np.ones(2), 7))
    assert tree["rows"] == 7
    assert records.convert(schema.restored(tree), Holder).count == 7


def test_an_attribute_that_the_schema_lacks_is_not_lost_in_silence():
    with pytest.raises(TypeError, match=r"no place for \{'count'\}"):
        Record("cells").stored(Holder(np.ones(2)))
