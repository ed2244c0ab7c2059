"""A stream's state to bytes and back, bit for bit.

State is a tree of dataclasses whose leaves are plain values and NumPy arrays. Decoding follows
the type annotations, so the bytes can only ever become that tree.
"""

from typing import Any, TypeVar

import msgspec
import numpy as np

State = TypeVar("State")

_ARRAY = 1
_DTYPES = frozenset({"<f8", "<f4", "<i8", "<i4", "<u8", "|i1", "|u1", "|b1", "<M8[ns]"})


def encode_state(state: object) -> bytes:
    return msgspec.msgpack.encode(state, enc_hook=_encode_leaf)


def decode_state(data: bytes, kind: type[State]) -> State:
    """Raises `ValueError` for bytes that are not a `kind`."""
    try:
        return msgspec.msgpack.decode(
            data, type=kind, ext_hook=_decode_array, dec_hook=_expect_array
        )
    except (msgspec.MsgspecError, TypeError) as error:
        raise ValueError(str(error)) from error


def _encode_leaf(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.str not in _DTYPES:
        raise TypeError(f"{type(value).__name__} cannot be part of a stream's state")
    # BLAS rounds differently by layout, so the layout is part of the state.
    fortran = bool(value.flags.f_contiguous and not value.flags.c_contiguous)
    parts = (value.dtype.str, value.shape, fortran, value.tobytes("F" if fortran else "C"))
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(parts))


def _decode_array(code: int, data: memoryview) -> Any:
    dtype, shape, fortran, cells = msgspec.msgpack.decode(
        data, type=tuple[str, tuple[int, ...], bool, memoryview]
    )
    if code != _ARRAY or dtype not in _DTYPES:
        raise ValueError(f"unknown array type {dtype!r}")
    return np.frombuffer(cells, dtype).reshape(shape, order="F" if fortran else "C").copy("K")


def _expect_array(kind: Any, value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        raise TypeError(f"expected an array, found {type(value).__name__}")
    return value
