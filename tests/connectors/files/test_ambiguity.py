"""What cannot be read for sure is rejected, warned of, or stops the run with its cause."""

import gzip
import io
import json
import zipfile

import numpy as np
import pytest

from stream_tme import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.reader import open_input
from tests.connectors.files.support import CLEAN, NAMES, lines, read, text

HEADER, *ROWS = lines()
EARLY_DATES = ["date,a,b", *(f"{day:02}/02/2024,{day * day}.5,1.{day}" for day in range(1, 12))]
DOUBTFUL_MARKS = ["a\tb", *(f"{day},{day:03}\t{day * 7 % 9 + 1},250" for day in range(1, 12))]


def archive(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as opened:
        for name in names:
            opened.writestr(name, "a,b\n1,2\n")
    return buffer.getvalue()


STOPS = [
    (b"", {}, "it is empty"),
    (b"\r\n \r\n", {}, "it is empty"),
    ([HEADER], {}, "no rows"),
    (["Dear reader,", "this is a letter."], {}, "no rows of numbers"),
    (archive("[Content_Types].xml", "xl/workbook.xml"), {}, "save the sheet as CSV"),
    (archive("a.csv", "b.csv"), {}, "zip of 2 files"),
    (b"\xd0\xcf\x11\xe0" + bytes(500), {}, "Excel workbook"),
    (b"<!DOCTYPE html><p>1,2", {}, "web page"),
    (np.random.default_rng(0).bytes(2000), {}, "is not text"),
    (gzip.compress(text(lines()).encode())[:-30], {}, "cut off or damaged"),
    (b"PAR1" + bytes(50), {}, "damaged Parquet"),
    (EARLY_DATES, {}, "'01/02/2024' can be read in two ways.*--date-order"),
    ([json.dumps({"date": "01/02/2024", "a": 1})], {}, "line 1.*--date-order"),
    ([*EARLY_DATES, "13/02/2024,1,1", "02/14/2024,1,1"], {}, "13/02/2024 and 02/14/2024"),
    (["d,a", *(f"24-01-{day:02},{day % 3}.5" for day in range(1, 20))], {}, "year first"),
    (["value", *(f"{i % 7},{i % 5}1" for i in range(20))], {}, "--delimiter"),
    (DOUBTFUL_MARKS, {}, "'1,001'.*--decimal"),
    (["a,b", *ROWS], {}, "4 cells.*line 1 above them has 2.*--header"),
    (lines(time=lambda moment: f"week {moment.day}"), {}, "'week 10' is not a time.*--time"),
    (lines(), {"key": "drif"}, r"'drif' \(--key\); did you mean 'drift'"),
    ([",".join(["1.5"] * 20_000)] * 3, {}, "20,000 columns"),
    (['{"a": 1}'], {"time": "when"}, r"'when' \(--time\)"),
    (lines(), {"ignore": NAMES}, "no variables"),
    (lines(), {"max_variables": 2}, "3 variables.*--max-variables"),
    (["s,p", "A,1.5", "B,2.5"], {"name": "s", "value": "p", "interval": 1}, "needs times"),
]


@pytest.mark.parametrize(("content", "settings", "message"), STOPS, ids=[x[2] for x in STOPS])
def test_a_stop_names_its_cause(content, settings, message, tmp_path):
    with pytest.raises(UserError, match=message):
        read(tmp_path, content, **settings)


@pytest.mark.parametrize(("name", "why"), [("absent.csv", "No such file"), ("", "directory")])
def test_a_path_that_is_no_file(name, why, tmp_path):
    with pytest.raises(UserError, match=why), open_input(str(tmp_path / name), Settings()):
        pass


@pytest.mark.parametrize(("order", "day"), [("day-first", "02-01"), ("month-first", "01-02")])
def test_the_date_order_flag_settles_dates(order, day, tmp_path):
    first = read(tmp_path, EARLY_DATES, date_order=order).times[0]
    assert np.datetime64(first, "ns") == np.datetime64(f"2024-{day}")


def test_a_date_far_down_the_file_settles_those_before_it(tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", 512)
    result = read(tmp_path, [EARLY_DATES[0], *[EARLY_DATES[1]] * 500, "01/13/2024,1.5,2.5"])
    assert np.datetime64(result.times[0], "ns") == np.datetime64("2024-01-02")
    assert len(result.times) == 501
    assert "month-first" in result.account


@pytest.mark.parametrize(("mark", "row"), [(",", [1.001, 8.25]), (".", [1001, 8250])])
def test_the_decimal_flag_settles_numbers(mark, row, tmp_path):
    assert read(tmp_path, DOUBTFUL_MARKS, {"decimal": mark}).values[0] == row


def test_the_header_flag_picks_the_names(tmp_path):
    content = ["time,a,b,c", HEADER, *ROWS]
    assert read(tmp_path, content, {"header": 2}).table == CLEAN
    assert read(tmp_path, ["a,b", *ROWS], {"header": 0}).names == ["x2", "x3", "x4"]


@pytest.mark.parametrize("content", [lines(), ['{"time": 5, "a": 1}']])
def test_ignoring_a_field_that_is_not_there_is_only_a_warning(content, tmp_path):
    assert "'label' (--ignore); it has time, " in read(tmp_path, content, ignore="label").account


def test_a_column_that_could_be_the_key_is_pointed_out(tmp_path):
    content = [f"{HEADER},mote_id", *(f"{row},{i // 10}" for i, row in enumerate(ROWS))]
    assert "mote_id has few values" in read(tmp_path, content).account
    assert "few values" not in read(tmp_path, content, key="mote_id").account


def test_the_keep_flag_makes_a_variable_of_a_counter(tmp_path):
    content = ["pulses,a", *(f"{i},{i % 7}.5" for i in range(40))]
    assert "pulses (a row counter)" in read(tmp_path, content).account
    assert read(tmp_path, content, {"keep": ("pulses",)}).names == ["pulses", "a"]


@pytest.mark.parametrize("place", [0, 12, 30])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("2024-03-19 00:00:00,21.5", "malformed"),
        ("2024-03-19 00:00:00,1,2,3,4", "malformed"),
        ('2024-03-19 00:00:00,"21.5,2,3', "malformed"),
        ("2024-02-30 00:00:00,1,2,3", "bad_time"),
        ("Total,600.1,36000.2,0.3", "bad_time"),
        ("2024-03-19 00:00:00,off,off,off", "bad_value"),
        ("2024-03-19 00:00:00,1,2," + "3" * 3000, "limit"),
    ],
    ids=lambda value: value[:32],
)
def test_a_bad_line_is_rejected_alone(line, cause, place, tmp_path):
    content = "\n".join([HEADER, *ROWS[:place], line, *ROWS[place:]])
    result = read(tmp_path, content, max_record_size=2000)
    (reject,) = result.rejects
    assert result.table == CLEAN
    assert (reject.cause, reject.raw[:30]) == (cause, line[:30])
    assert reject.source.endswith(f"line {place + 2}")


def test_the_header_of_a_second_file_is_rejected(tmp_path):
    result = read(tmp_path, [HEADER, *ROWS[:4], "", HEADER, *ROWS[4:]])
    assert (result.table, [reject.raw for reject in result.rejects]) == (CLEAN, [HEADER])


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ([*lines(), "2024-03-19 00:00:00,-999,1000,0"], "--missing -999"),
        ([HEADER, "2024-03-01 00:00:00,Bad,1000,0", *ROWS], "'Temp °C' is 'Bad'"),
        ([f"{HEADER},Anomaly", *(f"{row},0" for row in ROWS)], "Anomaly with --ignore"),
        ([HEADER, *(row for row in ROWS for _ in range(3))], "add --key"),
        ([HEADER, *np.random.default_rng(0).permutation(ROWS)], "time goes back"),
        (["at,a", *(f"{i // 9}:{i % 9}0 on day 3,{i % 7}.5" for i in range(20))], "--time-format"),
        (["a,b", *(f"{i % 7}.5,{1700000000 + i * i}" for i in range(20))], "b looks like a time"),
    ],
)
def test_warnings(content, advice, tmp_path):
    warnings = [x for x in read(tmp_path, content).account.splitlines() if "Warning" in x]
    assert [advice in warning for warning in warnings] == [True]
