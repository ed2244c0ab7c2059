import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_tme.rows.numbers import Numbers, decimal_mark_of


@pytest.mark.parametrize("decimal", [None, ".", ","])
@pytest.mark.parametrize(
    ("text", "number"),
    [
        (" +1.5 ", 1.5),
        ("1,5", 1.5),
        ("0,125", 0.125),
        ("1234.567", 1234.567),
        ("1,234,567", 1234567),
        ("1.234.567,5", 1234567.5),
        ("12,34,567.5", 1234567.5),
        ("1'234.5", 1234.5),
        ("1 403.041", 1403.041),
        ("1\xa0234,5", 1234.5),
        ("−2,5e-3", -0.0025),
        ("1.5D+02", 150),
        ("-$3.25", -3.25),
        ("(3.25)", -3.25),
        ("3.25-", -3.25),
        ("12.5 %", 12.5),
        ("１５.５", 15.5),
        ("-Infinity", -math.inf),
    ],
)
def test_numbers_that_read_one_way(text, number, decimal):
    assert Numbers(decimal=decimal).read(text) == number


@pytest.mark.parametrize(
    "text", ["1_000", "0x10", "1.2.3", "1,2,3", "--1", "(1", "5²", "3 kg", "e"]
)
def test_what_is_not_a_number(text):
    assert Numbers().read(text) is None


@pytest.mark.parametrize(
    ("text", "readings"), [("1,234", [None, 1234, 1.234]), ("1.234", [1.234, 1.234, 1234])]
)
def test_the_decimal_mark_settles_what_reads_two_ways(text, readings):
    assert decimal_mark_of(text) == "either"
    assert [Numbers(decimal=mark).read(text) for mark in (None, ".", ",")] == readings


def test_sentinels_match_by_value_and_words_in_any_case():
    numbers = Numbers(["-200", "Bad"])
    assert all(math.isnan(numbers.read(text)) for text in ["-200,0", "-2e2", "BAD"])


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False), st.sampled_from(".,"))
def test_a_written_number_reads_back_exactly(number, mark):
    assert Numbers(decimal=mark).read(repr(number).replace(".", mark)) == number
