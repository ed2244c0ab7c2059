"""A shape that is kept for the page, in a quarter of the memory."""

from array import array
from typing import Any

from msgspec.structs import replace

from stream_tme.messages import Shape, Sparse


def packed(shape: Shape) -> Shape:
    """Its lists of numbers are arrays. They read alike, but JSON needs `enc_hook=list`."""
    sparse = shape.sparse
    parts: Any = array("i", sparse.row), array("i", sparse.col), array("d", sparse.value)
    return replace(shape, sparse=Sparse(*parts), loadings=[array("d", x) for x in shape.loadings])
