"""The strongest edges of a shape, found without building its dense matrix."""

import numpy as np

from stream_tme.messages import Shape
from stream_tme.shapes import Edge


def edge_count(shape: Shape) -> int:
    return len(shape.sparse.value) - len(shape.names)


def strongest_edges(shape: Shape, count: int) -> list[Edge]:
    """With factors, these are correlations of what the factors leave unexplained."""
    row, col = np.array(shape.sparse.row, dtype=int), np.array(shape.sparse.col, dtype=int)
    value = np.array(shape.sparse.value)
    diagonal = row == col
    deviation = np.zeros(len(shape.names))
    deviation[row[diagonal]] = np.sqrt(np.abs(value[diagonal]))
    spread = deviation[row] * deviation[col]
    edges = np.flatnonzero(~diagonal & (spread > 0))
    correlation = value[edges] / spread[edges]
    return [
        Edge(shape.names[row[edges[rank]]], shape.names[col[edges[rank]]], float(correlation[rank]))
        for rank in np.argsort(-np.abs(correlation), kind="stable")[:count]
    ]
