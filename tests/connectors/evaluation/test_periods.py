"""Tables of periods, as people keep them."""

from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from stream_tme import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.periods import read_period_table, read_periods

NIGHT = {"start": "2025-03-14T22:00:00Z", "end": "2025-03-15T01:30:00Z"}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2025-03-14 22:00,2025-03-15 01:30\n",
        "End,Start\r\n2025-03-15T02:30:00+01:00,2025-03-14T22:00:00Z\r\n",
        "2025-03-14 22:00,2025-03-15 01:30,no header\n",
        "start,end\n1741989600,1742002200\n",
        "Log of failures\nExported,2025-06-01\n\nFrom,To\n14/03/2025 22:00,15/03/2025 01:30\n,\n",
        "Nr;Von;Bis;Was\n1;14.03.2025 22:00;15.03.2025 01:30;Lager, Öl, Dichtung, Welle\n",
        "Date\tStart time\tEnd time\n3/14/2025\t10:00 PM\t1:30 AM\n",
        "StartDate,StartTime,EndDate,EndTime\n14 Mar 2025,22:00,15 Mar 2025,01:30\n",
        "Reported,Failed at,Back in service\n2025-03-16 08:00,2025-03-14 22:00,2025-03-15 01:30\n",
        "inicio,término\n2025-03-14 22:00,2025-03-15 01:30\n",
        "repair start,repair end\n2025-03-14 22:00,01:30\n",
        "when;Downtime (hrs)\n2025-03-14 22:00;3,5\n",
        "when,duration\n2025-03-14 22:00,3h 30min\n",
        "when,duration\n2025-03-14 22:00,3:30\n",
        '# kept by the day shift\nstart,end,why\n2025-03-14 22:00,2025-03-15 01:30,"two\nlines"\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_period_in_any_layout(saved, text, encoding):
    assert read_periods(saved(text, encoding), Settings()) == [NIGHT]


def test_a_workbook_with_a_cover_page(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Maintenance", "of", "the", "pumps"])
    sheet = book.create_sheet()
    sheet.append([None, "Date", "Time", "Duration"])
    sheet.append([None, date(2025, 3, 14), time(22), timedelta(hours=3.5)])
    sheet.append([None, date(2025, 4, 1)])
    sheet.append([None, datetime(2025, 5, 1), None, "1 h"])
    book.save(path := tmp_path / "log.xlsx")
    assert read_periods(path, Settings()) == [
        NIGHT,
        {"start": "2025-04-01T00:00:00Z", "end": "2025-04-01T23:59:59.999999Z"},
        {"start": "2025-05-01T00:00:00Z", "end": "2025-05-01T01:00:00Z"},
    ]


def test_a_date_is_its_whole_day_in_the_users_zone(saved):
    [period] = read_periods(saved("from,to\n2025-03-29,2025-03-30"), Settings(timezone="CET"))
    assert period == {"start": "2025-03-28T23:00:00Z", "end": "2025-03-30T21:59:59.999999Z"}


@pytest.mark.parametrize("end", ["Ongoing", "31/12/9999"])
def test_a_period_may_still_go_on(saved, end):
    [period] = read_periods(saved(f"start,end\n2025-03-14,{end}"), Settings())
    assert period["end"] > "2100"


def test_times_may_be_in_the_format_of_the_history(saved):
    path = saved("start,end\n14/03/2025 22h00,2025-03-15 01:30")
    assert read_periods(path, Settings(time_format="%d/%m/%Y %Hh%M")) == [NIGHT]


def test_one_plain_date_settles_the_order_of_all(saved):
    first, _ = read_periods(saved("day\n01/02/2025\n01/13/2025"), Settings())
    assert first["start"].startswith("2025-01-02")


@pytest.mark.parametrize(
    ("heading", "field", "key"),
    [("key", None, "a"), ("Pump", "pump", "a"), ("Asset ID", "pump", "a"), ("Asset", None, None)],
)
def test_the_column_of_keys(saved, heading, field, key):
    path = saved(f"day,who,{heading}\n2025-03-14,Kim,a\n2025-03-15,Kim,")
    assert [x.get("key") for x in read_periods(path, Settings(key=field))] == [key, None]


def test_known_keys_find_their_column_however_they_are_spelt(saved):
    path = saved("when,who,what,where\n2025-03-14 22:00,Kim,seal,Pump 7\n2025-03-15 08:00,,,fan")
    periods = read_period_table(path, Settings(), ["pump-7", "pump-8"]).periods
    assert [(x.key, x.note, x.has_end) for x in periods] == [
        ("pump-7", "Kim, seal", False),
        ("fan", "", False),
    ]


@pytest.mark.parametrize("text", ["", "start,end\n"])
def test_a_table_may_have_no_periods_yet(saved, text):
    assert read_periods(saved(text), Settings()) == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end\n2025-03-14 22:00,2025-03-14 21:00", "line 2: it ends at .* before its start"),
        ("start,end\n2025-03-14 22:00,", "line 2: the period has no end"),
        ("start,end\nsoon,later\n2025-03-14,2025-03-15", "line 2: 'soon' is not a time"),
        ("2025-03-14,2025-03-15\nsoon,later", "line 2: 'soon' is not a time"),
        ("start,end\n2025-03-14,2025-03-15\n,2025-03-16", "line 3: it has no date"),
        ("start,end\n01/02/2025,02/02/2025", "line 2: .*--date-order"),
        ("start,duration\n2025-03-14 22:00,3", "line 2: '3' is no duration"),
        ("pump,cause\na,seal", "no column of times.*'pump', 'cause'"),
        ('[{"start": "2025-03-14", "end": "2025-03-15"}]', "no column of times"),
        ("start,end\n2025-03-14,soon", "line 2: 'soon' is not a time"),
        ("PK\x03\x04 cut off", "cannot be read as a workbook"),
    ],
)
def test_a_bad_table_says_why(saved, text, message):
    with pytest.raises(UserError, match=message):
        read_periods(saved(text), Settings())
