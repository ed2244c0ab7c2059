import numpy as np
import pytest
from scipy.sparse import sparray

from stream_tme import hard_threshold
from stream_tme.estimator.threshold import shrink
from tests.support.oracle import banded_shape


@pytest.mark.parametrize("level", [0, 0.2, 0.7, np.inf])
def test_keeps_the_diagonal_and_what_exceeds_the_level(level):
    signs = (-1.0) ** np.arange(12)
    shape = banded_shape(12) * np.outer(signs, signs)
    kept = (np.abs(shape) > level) | np.eye(12, dtype=bool)
    sparse = hard_threshold(shape, level)
    assert isinstance(sparse, sparray)
    assert sparse.nnz == kept.sum()
    assert np.array_equal(sparse.toarray(), shape * kept)


@pytest.mark.parametrize(
    ("shape", "level", "message"),
    [
        (np.ones((2, 3)), 0.1, "square"),
        ([[1, np.nan], [np.nan, 1]], 0.1, "finite"),
        (np.eye(2), -0.1, "level must be"),
        (np.eye(2), np.nan, "level must be"),
    ],
)
def test_bad_arguments_are_refused(shape, level, message):
    with pytest.raises(ValueError, match=message):
        hard_threshold(shape, level)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("hard", [0, 0, -1.5, 3, 5]),
        ("soft", [0, 0, -0.5, 2, 4]),
        ("scad", [0, 0, -0.5, (2.7 * 3 - 3.7) / 1.7, 5]),
    ],
)
def test_the_rules(rule, expected):
    assert shrink(np.array([0.5, -1, -1.5, 3, 5]), 1.0, rule) == pytest.approx(expected)
