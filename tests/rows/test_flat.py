"""Whatever a stencil reads, it reads as the usual way does, to the bit."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tme import Settings
from stream_tme.rows.columns import Spelling
from stream_tme.rows.documents import read_documents, stencil_of
from stream_tme.rows.flat_kernel import numbers_in
from stream_tme.rows.layout import Layout
from stream_tme.rows.records import Documents
from stream_tme.rows.roles.timing import Timing
from stream_tme.rows.times import EPOCH_OF_OUR_TIME

SETTINGS = Settings(max_record_size=10_000)
FIELDS = ("a", "é\n", "")
CELLS = st.one_of(
    st.from_regex(r"-?[0-9]{0,21}\.?[0-9]{0,24}([eE][-+]?[0-9]{0,3})?", fullmatch=True),
    st.floats().map(json.dumps),
    st.text('ab {["\\é\t').map(json.dumps),
    st.sampled_from(["null", "true", "false", "nul", "-0", "-0.0", "-0e0", "[1]", "{}", '"']),
)


def is_read(data, fields=FIELDS):
    if (flat := stencil_of(fields, SETTINGS).read(data)) is None:
        return False
    [(usual, lengths)] = read_documents(data, SETTINGS)
    assert (repr(usual), lengths) == (repr({field: flat[field] for field in fields}), ())
    assert numbers_in([flat], fields).tobytes() == numbers_in([usual], fields).tobytes(), data
    return True


def record(cells, fields=FIELDS, space=""):
    names = (json.dumps(field, ensure_ascii=False) for field in fields)
    pairs = (space.join(["", x, ":", y, ""]) for x, y in zip(names, cells, strict=True))
    return f"{{{','.join(pairs)}}}{space}".encode()


@given(CELLS, st.integers(0, 2), st.sampled_from(["", " ", "\r\n\t", "\f"]))
def test_any_cell(cell, place, space):
    cells = ["1.5", "null", '"on"']
    assert is_read(record(cells, space=space)) == (space != "\f")
    cells[place] = cell
    is_read(record(cells, space=space))


def test_any_damage():
    whole = record(["-1.25e3", "true", '"a b"'], space=" ")
    for at in range(len(whole) + 1):
        assert is_read(whole[:at]) == (at >= len(whole) - 1)
        for byte in range(256):
            is_read(whole[:at] + bytes([byte]) + whole[at:])
            is_read(whole[:at] + bytes([byte]) + whole[at + 1 :])


def test_long_numbers_are_rounded_rightly():
    rng = np.random.default_rng(0)
    floats = rng.normal(size=30_000) * 10.0 ** rng.integers(-12, 19, 30_000)
    halfway = (2**53 + 1 + 2 * rng.integers(2**50, size=3000)).tolist()
    ties = [f"{x * 5**k + off}e-{k}" for x in halfway for k in (0, 1, 2) for off in (-1, 0, 1)]
    cells = [*map(repr, floats.tolist()), *(f"{x:.18e}" for x in floats[:3000]), *ties]
    assert all(is_read(record(cells[at : at + 3])) for at in range(0, len(cells), 3))


@pytest.mark.parametrize("fields", [("payload",), ("a[0]",), ("{a}",), (), ("a" * 10_000,)])
def test_what_is_for_the_envelopes_or_the_limits_is_declined(fields):
    assert not is_read(record(["1"] * len(fields), fields), fields)


@given(
    st.lists(st.integers(10**8, 10**10), min_size=2, max_size=2),
    st.integers(0, 10),
    st.sampled_from(["", "date", "t_ms", "t_us", "hours", EPOCH_OF_OUR_TIME]),
)
def test_a_column_of_epochs_is_read_as_each_is_alone(ends, power, hint):
    cells = [(ends[0] * step + ends[1] * (11 - step)) * 10**power // 11 for step in range(12)]
    column = Documents("", Layout(("t",), SETTINGS), Spelling(SETTINGS))
    column.records = [{"t": cell} for cell in cells]
    read = Timing(("t",), ("text",), hint).read
    assert read(column)[0].tolist() == [read(column[x : x + 1])[0][0] for x in range(12)]
