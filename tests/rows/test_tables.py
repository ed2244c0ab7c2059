from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from stream_tme.rows.tables import as_table, as_text, split_row

VALUES = [[1.0, np.nan], [np.nan, 4.0]]
TIMES = ["2024-03-12T17:00:00Z", "2024-03-12T18:00:00Z"]
BERLIN = pd.date_range("2024-03-12 18:00", periods=2, freq="h", tz="Europe/Berlin")
MASKED = np.ma.masked_equal([[1, -9], [-9, 4]], -9)
CELLS = {"a": [1, None], "b": [None, 4.0]}


@pytest.mark.parametrize(
    "rows",
    [
        [[1, pd.NA], [None, 4]],
        MASKED,
        list(MASKED),
        pd.DataFrame(CELLS).convert_dtypes(),
        pd.DataFrame(CELLS).convert_dtypes(dtype_backend="pyarrow"),
        pd.DataFrame({"a": pd.array([True, None]), "b": [pd.NA, 4]}),
        pl.DataFrame(CELLS),
    ],
)
def test_every_way_to_say_no_reading_is_nan(rows):
    assert_array_equal(as_table(rows).values, VALUES)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(CELLS, index=BERLIN),
        pd.DataFrame(CELLS, index=BERLIN.tz_convert(None).as_unit("s")),
        pd.DataFrame(CELLS, index=BERLIN.tz_convert(None).to_period("h")),
        pd.DataFrame({"when": BERLIN, **CELLS}),
        pd.DataFrame({"when": BERLIN, **CELLS}).convert_dtypes(dtype_backend="pyarrow"),
        pl.DataFrame({"when": list(BERLIN.to_pydatetime()), **CELLS}),
    ],
)
def test_a_frame_gives_its_names_and_times(frame):
    values, names, times, _ = as_table(frame)
    assert_array_equal(values, VALUES)
    assert (names, as_text(times)) == (("a", "b"), TIMES)


def test_given_times_win_over_the_index():
    table = as_table(pd.DataFrame(CELLS, index=BERLIN), times=[date(2020, 1, 2), pd.NaT])
    assert as_text(table.times) == ["2020-01-02T00:00:00Z", None]


def test_a_row_of_a_frame_brings_its_time():
    row = pd.DataFrame(CELLS, index=BERLIN).convert_dtypes().iloc[1]
    values, names, times, _ = as_table(*split_row(row))
    assert_array_equal(values, VALUES[1:])
    assert (names, as_text(times)) == (("a", "b"), TIMES[1:])


def test_a_time_that_nanoseconds_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="3000-01-01 is not between"):
        as_table([[1.0]], times=np.array(["3000-01-01"], "datetime64[D]"))


def test_rows_without_names_follow_the_stream():
    assert as_table([[1, 2]])[1::2] == (("x1", "x2"), True)
    assert as_table([[1, 2]], known=("a", "b"))[1::2] == (("a", "b"), False)
    with pytest.raises(ValueError, match="has 2 variables, but the rows have 1"):
        as_table([[1]], known=("a", "b"))


@pytest.mark.parametrize("day", ["1685-03-01", "1969-12-31", "2024-02-29", "2254-12-31"])
def test_each_time_is_written_with_the_decimals_that_it_needs(day):
    ends = ["", ".100", ".000100", ".120300", ".000000001", ".100000020", ".999999999"]
    texts = [f"{day}T23:59:59{end}" for end in ends]
    times = np.array([*texts, "NaT"], "datetime64[ns]")
    assert as_text(times) == [*(text + "Z" for text in texts), None]
