"""Objects to MessagePack and back, bit for bit, under the names that a schema gives them.

Decoding follows the type annotations of the class that is asked for, so bytes can only ever become
that tree of dataclasses, plain values and NumPy arrays.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, TypeVar

import msgspec
import numpy as np

State = TypeVar("State")

_ARRAY = 1
_DTYPES = frozenset({"<f8", "<f4", "<i8", "<i4", "<u8", "|i1", "|u1", "|b1", "<M8[ns]"})


class Record:
    """How a dataclass, a list of them or None is stored.

    `names` are the stored names, with spaces between. `stored=attribute` keeps a stored name whose
    attribute has another. `parts` give the schema of those that hold more dataclasses.
    """

    def __init__(self, names: str, /, **parts: "Record | Keyed") -> None:
        pairs = (name.partition("=") for name in (*parts, *names.split()))
        self._attributes = {stored: attribute or stored for stored, _, attribute in pairs}
        self._parts = parts

    def stored(self, value: Any) -> Any:
        if value is None or isinstance(value, list):
            return value and [self.stored(each) for each in value]
        if unlisted := {each.name for each in fields(value)} - {*self._attributes.values()}:
            raise TypeError(f"the schema has no place for {unlisted} of {type(value).__name__}")
        tree = {name: getattr(value, attribute) for name, attribute in self._attributes.items()}
        return tree | {name: part.stored(tree[name]) for name, part in self._parts.items()}

    def restored(self, tree: Any) -> Any:
        """The same tree by attribute. What it lacks is left to the class's defaults."""
        if tree is None or isinstance(tree, list):
            return tree and [self.restored(each) for each in tree]
        return {
            attribute: self._parts[name].restored(tree[name]) if name in self._parts else tree[name]
            for name, attribute in self._attributes.items()
            if name in tree
        }


class Keyed(msgspec.Struct, frozen=True):
    """How a dict of dataclasses is stored."""

    values: "Record | Keyed"

    def stored(self, value: Any) -> Any:
        return {key: self.values.stored(each) for key, each in value.items()}

    def restored(self, tree: Any) -> Any:
        return {key: self.values.restored(each) for key, each in tree.items()}


def pack(tree: object) -> bytes:
    return msgspec.msgpack.encode(tree, enc_hook=_encode_leaf)


def unpack(data: bytes | memoryview) -> Any:
    return msgspec.msgpack.decode(data, ext_hook=_decode_array)


def convert(tree: object, kind: type[State]) -> State:
    return msgspec.convert(tree, kind, dec_hook=_expect_array)


@contextmanager
def checked() -> Iterator[None]:
    """Whatever is wrong with a tree that is being read, the error is a `ValueError`."""
    try:
        yield
    except (msgspec.MsgspecError, TypeError, AttributeError, LookupError) as error:
        raise ValueError(f"it is not a stored state: {error}") from error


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
