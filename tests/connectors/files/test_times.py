"""What looks like a time is read as one, or pointed out; and there is always a way to read it."""

import io
import json
from datetime import timedelta

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from stream_tme import Settings
from stream_tme_connectors.errors import UserError
from tests.connectors.files.support import CLEAN, NAMES, NANOSECONDS, TIMES, lines, read, save
from tests.connectors.files.test_any_bytes import SMALL, published, replayed, served
from tests.connectors.files.test_exports import SECONDS, workbook
from tests.connectors.files.test_forms import dated

WAYS_OUT = [
    (["when"], "%Hh%M on day %j of %Y", {"time_format": "%Hh%M on day %j of %Y"}),
    ("ABCD", "%y|%b|%d|%H%M", {"time": "A,B,C,D", "time_format": "%y %b %d %H%M"}),
    ("ABCDE", "%Y|%m|%d|%H|%M", {"time": "A,B,C,D,E"}),
    ("ABC", "%d.%m.%Y|%H|%M", {"time": "A,B,C"}),
]


@pytest.mark.parametrize(("names", "pattern", "changes"), WAYS_OUT, ids=lambda x: str(x)[:20])
def test_any_time_can_be_named_and_spelled_out(names, pattern, changes, tmp_path):
    content = dated(pattern, [*names, *NAMES])
    assert read(tmp_path, content, **changes).table == CLEAN
    path, settings = save(tmp_path, content), Settings(**SMALL, **changes)
    assert published(served(path, settings)) == published(replayed(path, settings))


@pytest.mark.parametrize(("names", "pattern"), [x[:2] for x in WAYS_OUT if "%Y" in x[1]], ids=str)
def test_a_time_that_is_not_recognised_is_pointed_out(names, pattern, tmp_path):
    assert "Warning" in read(tmp_path, dated(pattern, [*names, *NAMES])).account


def test_a_time_that_cannot_be_read_names_the_way_out(tmp_path):
    with pytest.raises(UserError, match="--time-format"):
        read(tmp_path, dated("%b %d %H:%M"))


def test_a_footer_does_not_part_the_clock_from_its_date(tmp_path):
    header, *rows = dated("%d.%m.%Y|%H:%M:%S", ["Date", "Time", *NAMES])
    result = read(tmp_path, [header, *rows, header, ";;CPU;CPU;Board"])
    assert (result.table, len(result.rejects)) == (CLEAN, 2)


@pytest.mark.parametrize("pattern", ["%Y|%m|%d|%H|%M", "%Y|%j|%m|%d|%H|%M|{hours}"])
def test_no_part_of_a_clock_without_names_is_a_variable(pattern, tmp_path):
    def cells(moment):
        return moment.strftime(pattern).format(hours=moment.hour + 0.5).split("|")

    result = read(tmp_path, lines(" ", cells, header=None))
    assert (result.times, result.values) == CLEAN[1:]


def test_telegraf_may_count_in_hundredths_of_a_second(tmp_path):
    metrics = [{"name": "m", "fields": {"a": 1.5}, "timestamp": 100 * x} for x in SECONDS]
    assert read(tmp_path, list(map(json.dumps, metrics))).times == NANOSECONDS
    assert "1970s" in read(tmp_path, ["time,a", *(f"{100 * x},1.5" for x in SECONDS)]).account


def test_a_duration_beside_the_time_is_a_reading(tmp_path):
    points = [f"job cpu=1.5,elapsed_time={i * i % 7}.5 {x}" for i, x in enumerate(NANOSECONDS)]
    assert read(tmp_path, points).names == ["cpu", "elapsed_time"]


def test_a_workbook_counts_hours_beyond_a_day(tmp_path):
    rows = [["time", "a"], *([timedelta(hours=i), i * i % 7 + 0.5] for i in range(120))]
    assert read(tmp_path, workbook(data=rows)).times == [i * 3600 * 10**9 for i in range(120)]


def test_a_workbook_may_count_its_days_from_1904(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["date", "a"])
    for moment in TIMES:
        book.active.append([(moment - CALENDAR_MAC_1904) / timedelta(1), moment.hour + 0.5])
    book.save(buffer := io.BytesIO())
    assert read(tmp_path, buffer.getvalue()).times == NANOSECONDS
