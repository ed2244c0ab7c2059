import json

import msgspec
import numpy as np
import pytest
from numpy.testing import assert_allclose

from stream_tme import Monitor, Settings, read_shape, read_shapes
from stream_tme.messages import Shape
from stream_tme.shapes import split_shape
from tests.support.markets import rows_of

FIELDS = {
    "v": 1,
    "key": "desk",
    "seq": 7,
    "time": None,
    "names": ["a", 'the "b"', "温度"],
    "scale": [1.0, 2.0, 10.0],
    "loadings": [[0.6, 0.6, 0.0]],
    "sparse": {
        "row": [0, 0, 1, 1, 2],
        "col": [0, 2, 1, 2, 2],
        "value": [0.64, 0.16, 0.64, -0.4, 1.0],
    },
    **dict.fromkeys(["n", "iterations"], 5),
    **dict.fromkeys(["alpha", "threshold", "residual", "convergence_ratio"], 0.1),
    **dict.fromkeys(["repair", "factor_share", "drift"], 0.1),
    **dict.fromkeys(["converged", "warm"], True),
}
SHAPE = msgspec.convert(FIELDS, Shape)
TEXT = json.dumps(FIELDS)


def parts_of(**changes):
    return split_shape(msgspec.structs.replace(SHAPE, **changes), 120)


@pytest.mark.parametrize("message", [SHAPE, FIELDS, TEXT, TEXT.encode(), FIELDS | {"new": 1}])
def test_a_message_becomes_labelled_matrices_and_edges(message):
    shape = read_shape(message)
    assert (shape.key, shape.seq, shape.time, shape.names) == ("desk", 7, None, FIELDS["names"])
    assert_allclose(shape.correlation, [[1, 0.36, 0.16], [0.36, 1, -0.4], [0.16, -0.4, 1]])
    assert_allclose(shape.covariance, [[1, 0.72, 1.6], [0.72, 4, -8], [1.6, -8, 100]])
    assert shape.edges == [('the "b"', "温度", -0.5), ("a", "温度", pytest.approx(0.2))]


def test_a_shape_without_factors_is_its_sparse_part():
    assert_allclose(read_shape(FIELDS | {"loadings": []}).covariance[0], [0.64, 0, 1.6])


@pytest.mark.parametrize("limit", [80, 121, 300, 10_000])
def test_parts_fit_their_limit_and_join_in_any_order(limit):
    parts = split_shape(SHAPE, limit)
    assert max(map(len, parts)) <= limit
    assert (len(parts) == 1) == (limit == 10_000)
    np.random.default_rng(0).shuffle(parts)
    assert read_shape(parts).message == SHAPE


def test_a_limit_too_small_for_any_part_is_refused():
    with pytest.raises(ValueError, match="cannot hold any part"):
        split_shape(SHAPE, 40)


def test_a_topic_may_mix_streams_repeat_parts_and_begin_in_the_middle():
    first, other, second = parts_of(), parts_of(key="risk"), parts_of(seq=8)
    mixed = [part for pair in zip(second, other, strict=True) for part in (*pair, pair[1])]
    found = read_shapes([*first[2:], b"\n", *mixed, TEXT])
    assert [(shape.key, shape.seq) for shape in found] == [("desk", 8), ("risk", 7), ("desk", 7)]


def test_missing_parts_are_an_error():
    with pytest.raises(ValueError, match=r"shape 7 of 'desk' has only 2 of its \d+ parts"):
        list(read_shapes(parts_of()[:2]))


@pytest.mark.parametrize(
    ("message", "why"),
    [
        ("{", "truncated"),
        ("[1]", "not a JSON object"),
        (FIELDS | {"v": 2}, "its format is 2; this release reads 1"),
        ({"v": 1, "key": "desk", "seq": 0, "time": None}, "missing required field `names`"),
        (FIELDS | {"scale": [1.0]}, "one number for each name"),
        (FIELDS | {"sparse": {"row": [0], "col": [], "value": []}}, "differ in length"),
        (FIELDS | {"sparse": {"row": [-1], "col": [0], "value": [1]}}, "outside the 3 variables"),
        ({"v": 1, "key": "k", "seq": 0, "part": 2, "parts": 2, "text": ""}, "no part 2 among 2"),
        ([TEXT, TEXT], "expected one shape, found 2"),
    ],
)
def test_anything_else_is_refused_with_the_cause(message, why):
    with pytest.raises(ValueError, match=why):
        read_shape(message)


def test_one_message_is_not_mistaken_for_many():
    with pytest.raises(TypeError, match="for one, use read_shape"):
        list(read_shapes(TEXT))


def spiked_shape(freedom):
    """Two groups of 5 among 60 variables move together, the first more strongly."""
    spikes = np.kron(np.eye(2, 12), np.full(5, 5**-0.5))
    rows = rows_of(np.eye(60) + spikes.T * [8, 4] @ spikes, 300, seed=0, freedom=freedom)
    return read_shape(Monitor(Settings(window=300)).update_many(rows).shapes[0]), spikes


@pytest.mark.parametrize("freedom", [None, 1])
def test_sparse_components_find_the_groups_that_move_together(freedom):
    shape, spikes = spiked_shape(freedom)
    components = shape.components(2)
    assert np.array_equal(components != 0, spikes != 0)
    assert np.vecdot(components, spikes) == pytest.approx([1, 1], abs=0.02)
    assert np.array_equal(shape.components(2, standardize=True) != 0, spikes != 0)


def test_there_are_as_many_components_as_variables_and_no_more():
    shape, _ = spiked_shape(None)
    components = shape.components(60)
    assert np.linalg.norm(components, axis=1) == pytest.approx(np.ones(60))
    assert np.linalg.matrix_rank(components) == 60
    for k in (0, 61, 1.5):
        with pytest.raises(ValueError, match="from 1 to 60"):
            shape.components(k)
