"""Sparse principal components, by iterative thresholding.

Each is the leading eigenvector of a few variables: those whose covariance with the component is
beyond the universal threshold, √(2 log p) standard errors. The two steps alternate until the
variables stay the same. What a component explains is taken out before the next is found.
"""

import math

import numpy as np

from stream_tme._arrays import Floats

_MOST_ROUNDS = 20


def sparse_components(matrix: Floats, n: int, count: int) -> Floats:
    """Unit rows (count, p) for a covariance from n rows, each with its largest loading positive."""
    remainder = matrix / matrix.diagonal().max()
    components = np.zeros((count, len(matrix)))
    for component in components:
        component[:] = _leading(remainder, n)
        covariances = remainder @ component
        if (variance := component @ covariances) > 0:
            remainder -= np.outer(covariances, covariances / variance)
    return components


def _leading(matrix: Floats, n: int) -> Floats:
    from scipy.linalg import eigh

    p = len(matrix)
    support = np.arange(p)
    for _ in range(_MOST_ROUNDS):
        last = len(support) - 1
        (variance,), vectors = eigh(matrix[np.ix_(support, support)], subset_by_index=[last, last])
        component = np.zeros(p)
        component[support] = vectors[:, 0]
        largest = np.abs(component).argmax()
        squares = np.square(matrix @ component)
        noise = np.maximum(variance * matrix.diagonal() - squares, 0) / n
        chosen = np.union1d(np.flatnonzero(squares > 2 * math.log(p) * noise), [largest])
        if np.array_equal(chosen, support):
            break
        support = chosen
    return component * np.sign(component[largest]) + 0.0
