"""The clean table as loggers, databases, dashboards and spreadsheets export it."""

import io
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from stream_tme_connectors.errors import UserError
from tests.connectors.files.support import CLEAN, NAMES, NANOSECONDS, TIMES, VALUES, lines, read
from tests.connectors.files.test_forms import FRAME, HEADER, RECORDS, ROWS, dated, with_column

SECONDS = [time // 10**9 for time in NANOSECONDS]
SERIES = dict(zip(NAMES, VALUES.T.tolist(), strict=True))
LONG = {"name": "sensor", "value": "value", "interval": "30m"}


def shifted(hours, header=("time", *NAMES)):
    return lines(";", lambda moment: str(moment + timedelta(hours=hours)), header=header)


def in_zone(name):
    def local(moment):
        return f"{moment.replace(tzinfo=UTC).astimezone(ZoneInfo(name)):%F %T}"

    return lines(time=local)


def with_units(delimiter, *units, mark="."):
    rows = (
        [str(time), *(f"{x}{unit}".replace(".", mark) for x, unit in zip(row, units, strict=True))]
        for time, row in zip(TIMES, VALUES.tolist(), strict=True)
    )
    return [delimiter.join(row) for row in [["time", *NAMES], *rows]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def flux_table(number, field, values, **tags):
    return [
        f",,{number},2024-01-01T00:00:00Z,{time:%FT%TZ},{value},{field},{','.join(tags.values())}"
        for time, value in zip(TIMES, values, strict=True)
    ]


def flux_header(*tags, kind="double"):
    return [
        f"#group,false,false,true,false,false,true{',true' * len(tags)}",
        f"#datatype,string,long,dateTime,dateTime:RFC3339,{kind},string{',string' * len(tags)}",
        f"#default,_result,,,,,{',' * len(tags)}",
        f",result,table,_start,_time,_value,_field,{','.join(tags)}",
    ]


def points(name):
    return list(zip(SECONDS, SERIES[name], strict=True))


def prometheus(series):
    result = [
        {"metric": labels, "values": [[t, str(x)] for t, x in zip(SECONDS, values, strict=True)]}
        for labels, values in series
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


CELLS = [
    ["time", *NAMES],
    *([time, *row] for time, row in zip(TIMES, VALUES.tolist(), strict=True)),
]
TEXT_CELLS = [[str(time), *row] for time, *row in CELLS[1:]]
FLUX_ROWS = [
    row
    for number, (name, values) in enumerate(SERIES.items())
    for row in flux_table(number, name, values, m="pump")
]
EXPORTS = {
    "units": with_units(",", " °C", " m³/h", " mm"),
    "units between tabs": with_units("\t", " °C", " l/min", " kW"),
    "units with no space": with_units(";", "°C", "rpm", "%", mark=","),
    "units that no list has": with_units(",", " °Bx", " bottles", " V"),
    "prefixes": lines(number=lambda x: f"{x / 1000:.5f} kW" if x > 1000 else f"{x} W"),
    "grafana's short numbers": lines(number=lambda x: f"{x / 1000:.5f} K" if x > 1000 else str(x)),
    "spaces in dates": dated("%d %m %Y %H:%M"),
    "spaces throughout times": dated("%Y %m %d %H %M %S"),
    "a stated date order": dated("%y/%m/%d %H:%M", ["time (yy/mm/dd)", *NAMES]),
    "ordinal dates": dated("%Y-%jT%H:%M"),
    "an offset in the header": shifted(-7, ["Date Time, GMT-07:00", *NAMES]),
    "a zone in the header": shifted(9, ["Time (Asia/Tokyo)", *NAMES]),
    "a zone among the units": [shifted(1)[0], "CET;C;l;mm", *shifted(1)[1:]],
    "an offset in the preamble": ["Logger;7", "Time zone:;UTC+05:30", "", *shifted(5.5)],
    "a zone in a comment": ["# All times are in America/New_York", *in_zone("America/New_York")],
    "a zone in a side table": [
        "lat,lon,timezone",
        "1.5,2.5,Asia/Tokyo",
        "",
        *in_zone("Asia/Tokyo"),
    ],
    "a zone that only dates the export": ["Exported 2024-05-01 12:00 UTC+2", *lines()],
    "day of year": dated("%Y|%j|%-H%M", ["Year_RTM", "Day_RTM", "Hour_Minute_RTM", *NAMES]),
    "day of year and clock": dated("%Y|%j|%H:%M", ["year", "DOY", "time", *NAMES]),
    "day of year, hour and minute": dated("%Y|%j|%H|%M", ["yr", "jday", "hr", "min", *NAMES]),
    "fractions of a day of year": lines(
        time=lambda x: ["2024", f"{(x - datetime(2023, 12, 31)) / timedelta(1):.6f}"],
        header=["year", "doy", *NAMES],
    ),
    "epochs that change unit": [
        HEADER,
        *(
            f"{t * 1000 ** (1 + i // 15)},{x.partition(',')[2]}"
            for i, (t, x) in enumerate(zip(SECONDS, ROWS, strict=True))
        ),
    ],
    "an inverter's header": [
        *[",Box,Box,Box", ",SN1,SN1,SN1", f",{','.join(NAMES)}", ",Analog,Analog,Analog"],
        *["DD.MM.YYYY hh:mm,[C],[l/min],[mm]", *ROWS],
    ],
    "unpadded times": lines(
        time=lambda x: [f"{x.day}.{x.month}.{x.year}", f"{x.hour}:{x.minute}:{x.second}.000"],
        header=["Date", "Time", *NAMES],
    ),
    "ranges of times": lines(
        time=lambda x: " - ".join(f"{x + timedelta(hours=h):%d.%m.%Y %H:%M}" for h in (1, 2)),
        header=["MTU (CET/CEST)", *NAMES],
    ),
    "ranges that end with their zone": lines(
        time=lambda x: f"{x + timedelta(hours=1):%d.%m.%Y %H:%M} - 01.01.2025 00:00 (CET/CEST)"
    ),
    "a date and a range of clocks": dated("%F|%H:%M-23:59", ["Date", "Period", *NAMES]),
    "iso intervals": dated("%FT%H:%MZ/2025-01-01T00:00Z"),
    "ticks to the millisecond": dated("%Y%m%d %H%M%S000"),
    "a start and an end in numbers": dated(
        "%Y%m%d%H%M|%Y%m%d%H59", ["TIMESTAMP_START", "TIMESTAMP_END", *NAMES]
    ),
    "a german calendar": dated(
        "%Y|%m|%d|%H|%M", ["Jahr", "Monat", "Tag", "Stunde", "Minute", *NAMES]
    ),
    "performance monitor": lines(
        time=lambda x: f"{x + timedelta(hours=5.5):%m/%d/%Y %T}.000",
        header=["(PDH-CSV 4.0) (India Standard Time)(-330)", *NAMES],
    ),
    "a historian's own lines": [HEADER, '"$RT_OFF$",0,2,4', *ROWS, '"$RT_COUNT$",31'],
    "a workbook": workbook(data=CELLS),
    "a workbook with a margin": workbook(data=[[], [None, "Plant"], *([None, *x] for x in CELLS)]),
    "a workbook with a cover": workbook(about=[["Plant", 4], ["Rows", 30]], data=CELLS),
    "flux": [*flux_header("_measurement"), *FLUX_ROWS, ""],
    "flux saved again with semicolons": [
        "sep=;",
        *(x.translate({44: ";", 46: ","}) for x in [*flux_header("_measurement"), *FLUX_ROWS]),
    ],
    "flux in quotes, below a title": [
        "Pump 1",
        *('"' + x.replace(",", '"\t"') + '"' for x in [*flux_header("_measurement"), *FLUX_ROWS]),
    ],
    "flux with spaces": [x.replace(",", ", ") for x in [*flux_header("_measurement"), *FLUX_ROWS]],
    "a fenced table": ["```csv", *lines(), "```"],
    "a fenced array on one line": ["```json", json.dumps(RECORDS), "```"],
    "a comment above a document on one line": ["// Exported", json.dumps({"rows": RECORDS})],
    "flux with no annotations": [flux_header("_measurement")[-1], *FLUX_ROWS],
    "flux with several headers": [
        *[*flux_header("_measurement"), *FLUX_ROWS[:30], ""],
        *[*flux_header("_measurement", kind="string"), *flux_table(1, "v", ["x1"] * 30, m="p"), ""],
        *[*flux_header("_measurement", "host"), *(f"{row},a" for row in FLUX_ROWS[30:])],
    ],
    "pivoted flux": [
        "#group,false,false,true,false,false,false,false",
        f",result,table,rack,_time,{','.join(NAMES)}",
        *(f",,0,7,{row}" for row in ROWS),
    ],
    "line protocol": [
        "pump,site=a "
        + ",".join(f"{n.replace(' ', chr(92) + ' ')}={x[n]}" for n in NAMES)
        + f" {t}"
        for x, t in zip(RECORDS, NANOSECONDS, strict=True)
    ],
    "prometheus": prometheus(({"__name__": x, "job": "a"}, SERIES[x]) for x in NAMES),
    "prometheus with no metric names": prometheus(({"s": x, "job": "a"}, SERIES[x]) for x in NAMES),
    "a nested list": json.dumps({"made": SECONDS[0], "n": 30, "a": {"rows": RECORDS}}, indent=1),
    "a list among lists": json.dumps({"links": [{"a": 1}, {"a": 2}], "x": [{"rows": RECORDS}]}),
    "pages": [json.dumps({"page": i, "data": {"rows": RECORDS[i : i + 10]}}) for i in (0, 10, 20)],
    "a list for each column": json.dumps(
        {
            "timezone": "Asia/Tokyo",
            "hourly": {"time": [str(x + timedelta(hours=9)) for x in TIMES]} | SERIES,
        }
    ),
    "names and rows": json.dumps({"series": [{"columns": CELLS[0], "values": TEXT_CELLS}]}),
    "rows under their times": json.dumps({"series": FRAME.rename(str).to_dict("index")}),
    "pandas' json": FRAME.to_json(date_format="iso"),
    "pandas' split json": FRAME.to_json(orient="split", date_format="iso"),
    "a list for each sensor": json.dumps(
        {x: [{"ts": t, "value": str(v)} for t, v in points(x)][::-1] for x in NAMES}
    ),
    "pairs for each sensor": json.dumps({"data": {x: points(x) for x in NAMES}}),
    "named series": json.dumps(
        {
            "series": [
                {"name": x, "points": [{"time": t, "value": v} for t, v in points(x)]}
                for x in NAMES
            ]
        }
    ),
    "influx's tagged series": json.dumps(
        {
            "series": [
                {"name": "m", "tags": {"s": x}, "columns": ["time", "value"], "values": points(x)}
                for x in NAMES
            ]
        }
    ),
    "graphite": json.dumps(
        [{"target": x, "datapoints": [p[::-1] for p in points(x)]} for x in NAMES]
    ),
    "pages in one document": json.dumps(
        {"pages": [{"cursor": f"p{i}", "rows": RECORDS[i : i + 10]} for i in (0, 10, 20)]}
    ),
    "times apart from the columns": json.dumps({"timestamp": SECONDS, "of": {"quote": [SERIES]}}),
    "a comment above a document": "// Exported\n" + json.dumps({"rows": RECORDS}, indent=1),
    "a fenced document": f"```json\n{json.dumps({'rows': RECORDS}, indent=1)}\n```\n",
    "one senml pack": json.dumps(
        [{"bn": "", "bt": SECONDS[0]}]
        + [
            {"n": n, "t": t - SECONDS[0], "v": v}
            for n in NAMES
            for t, v in zip(SECONDS, SERIES[n], strict=True)
        ],
        indent=1,
    ),
}


@pytest.mark.parametrize("piece", [2**20, 701])
@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_reads_as_the_clean_file_does(export, piece, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", piece)
    result = read(tmp_path, EXPORTS[export])
    assert result.table == CLEAN
    assert (result.rejects, result.concerns) == ([], [])


@pytest.mark.parametrize("words", [("off", "on"), ("False", "True"), ("CLOSED", "OPEN")])
def test_two_state_words_are_zero_and_one(words, tmp_path):
    content = with_column("door", lambda i: "undefined" if i == 4 else words[i % 2])
    assert [row[0] for row in read(tmp_path, content).values[:6]] == [0, 1, 0, 1, None, 1]
    assert read(tmp_path, content, preset="returns").names == NAMES


@pytest.mark.parametrize("cell", [lambda i: "5m", lambda i: ("on", "off", "auto")[i % 3]])
def test_labels_that_resemble_readings_stay_text(cell, tmp_path):
    assert read(tmp_path, with_column("mode", cell)).names == NAMES


def test_a_cell_in_a_unit_of_another_kind_is_no_number(tmp_path):
    result = read(tmp_path, with_column("p", lambda i: f"{i * i}.5 {'V' if i == 3 else 'W'}"))
    assert "'9.5 V', which is not a number" in result.account


def test_year_first_dates_need_the_flag(tmp_path):
    with pytest.raises(UserError, match="--date-order year-first"):
        read(tmp_path, dated("%y/%m/%d %H:%M"))
    assert read(tmp_path, dated("%y/%m/%d %H:%M"), date_order="year-first").table == CLEAN


def test_a_stated_zone_that_names_several_needs_the_flag(tmp_path):
    content = shifted(8, ["Time (CST)", *NAMES])
    with pytest.raises(UserError, match=r"'CST'.*--timezone"):
        read(tmp_path, content)
    assert read(tmp_path, content, timezone="Asia/Shanghai").table == CLEAN


def test_an_offset_that_lost_its_sign_needs_the_flag(tmp_path):
    content = shifted(-7, ["Date.Time..GMT.07.00", *NAMES])
    with pytest.raises(UserError, match=r"'GMT.07.00'.*--timezone"):
        read(tmp_path, content)
    assert read(tmp_path, content, timezone="America/Phoenix").table == CLEAN


def test_an_array_file_with_no_header(tmp_path):
    result = read(tmp_path, dated("101|%Y|%j|%H%M", None))
    assert result.table == (["x5", "x6", "x7"], *CLEAN[1:])


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("minutes", [1, 30, 60])
def test_the_repeated_autumn_hour(minutes, order, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", 400)
    start, zone = datetime(2024, 10, 26, 22, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    moments = [start + timedelta(minutes=i) for i in range(0, 900, minutes) for _ in "ab"]
    rows = [
        f"{x.astimezone(zone):%F %T},{'ab'[i % 2]},{i * i % 7}.5" for i, x in enumerate(moments)
    ]
    result = read(tmp_path, ["time,k,v", *rows[::order]], timezone="Europe/Berlin", key="k")
    assert result.times == [int(moment.timestamp()) * 10**9 for moment in moments]


def test_devices_that_share_channels(tmp_path):
    header = [",Box,Box,Box", ",SN1,SN1,SN2", ",Type,Type,Type", ",P,U,P", ",[W],[V],[W]"]
    assert read(tmp_path, [*header, *ROWS]).names == ["SN1.P", "SN1.U", "SN2.P"]


def test_ticker_over_field(tmp_path):
    result = read(
        tmp_path, ["Ticker,A,A,B", "Price,Close,Open,Close", "Date,,,", *ROWS], fields="close"
    )
    assert (result.names, result.values) == (["A", "B"], VALUES[:, ::2].tolist())


SEQUELS = {
    "a title that begins with a number": ["", "5 Industry Portfolios,,,", HEADER, *ROWS[:3]],
    "a title and the same header": ["", "Daily means", HEADER, *ROWS[:4]],
    "the same header": ["", HEADER, *ROWS[:4]],
    "a title alone": ["", "Daily means", *ROWS[:4]],
    "other names": ["time,x,y,z", *ROWS[:4]],
    "a larger table of another width": ["", "code,count", *(f"{i},{i % 7}" for i in range(300))],
}


@pytest.mark.parametrize("piece", [2**20, 701])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("sequel", SEQUELS)
def test_a_second_table_is_left_out_and_pointed_out(sequel, order, piece, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", piece)
    following = [ROWS[-1] if x == ROWS[0] and order < 0 else x for x in SEQUELS[sequel]]
    result = read(tmp_path, [HEADER, *ROWS[::order], *following])
    assert result.table == CLEAN
    assert "ends at line 32" in result.concerns[0]


def test_a_later_table_is_read_by_the_line_of_its_header(tmp_path):
    content = ["month,a", *(f"{1900 + i // 12}{i % 12 + 1:02},{i % 7}.5" for i in range(1200))]
    content += ["", "Annual", HEADER, *ROWS]
    assert "--header 1204" in read(tmp_path, content).concerns[0]
    assert read(tmp_path, content, {"header": 1204}).table == CLEAN


def test_files_joined_end_to_end_are_one_table(tmp_path):
    result = read(tmp_path, ["Day 1", HEADER, *ROWS[:9], "", "Day 2", HEADER, *ROWS[9:]])
    assert (result.table, result.concerns) == (CLEAN, [])


@pytest.mark.parametrize("order", [1, -1])
def test_a_long_file_sorted_by_sensor_is_read_by_time(order, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", 500)
    monkeypatch.setattr("stream_tme_connectors.files.blocks.sorting._MOST_IN_MEMORY", 20)
    rows = [f"{t},{n},{x}" for n in NAMES for t, x in zip(TIMES, SERIES[n], strict=True)][::order]
    result = read(tmp_path, ["time,sensor,value", *rows[:50], "soon,a,1", *rows[50:]], **LONG)
    assert result.times == np.repeat(NANOSECONDS, 3).tolist()
    assert np.array_equal(np.sort(np.reshape(result.values, (30, 3))), np.sort(VALUES))
    assert [(x.raw, x.source[-7:]) for x in result.rejects] == [("soon,a,1", "line 52")]


def test_a_sheet_is_chosen_by_name_or_place(tmp_path):
    content = workbook(first=[["a", "b"], *([i % 7, i % 5] for i in range(30))], Second=CELLS)
    assert "also has Second; choose with --sheet" in read(tmp_path, content).account
    for sheet in ("second", "2"):
        assert read(tmp_path, content, {"sheet": sheet}).table == CLEAN
    with pytest.raises(UserError, match=r"no sheet named 'third'.*first, Second"):
        read(tmp_path, content, {"sheet": "third"})


def test_series_of_one_metric_are_named_by_what_tells_them_apart(tmp_path):
    labels = [("up", "a"), ("up", "b"), ("load", "a")]
    content = prometheus(
        ({"__name__": name, "host": host, "job": "x"}, values)
        for (name, host), values in zip(labels, SERIES.values(), strict=True)
    )
    assert read(tmp_path, content).table == (["up.a", "up.b", "load"], *CLEAN[1:])
    by_host = read(tmp_path, content, key="host")
    assert (by_host.names, by_host.keys[:2]) == (["up", "load"], ["a", "b"])
    assert by_host.values[:2] == [VALUES[0, ::2].tolist(), [VALUES[0, 1], None]]


def test_a_bad_line_of_flux_is_rejected_alone(tmp_path):
    content = [*flux_header("_measurement"), *FLUX_ROWS[:9], ",,0,cut off", *FLUX_ROWS[9:]]
    result = read(tmp_path, content)
    assert (result.table, [x.source[-7:] for x in result.rejects]) == (CLEAN, ["line 14"])


def test_other_dated_lists_of_a_document_are_pointed_out(tmp_path):
    content = json.dumps({"daily": [{"time": t, "mean": 1} for t in SECONDS[:3]], "all": RECORDS})
    result = read(tmp_path, content)
    assert (result.table, "rows in daily were left out" in result.concerns[0]) == (CLEAN, True)
    assert read(tmp_path, content, fields="daily").values == [[1]] * 3


@pytest.mark.parametrize("piece", [2**20, 300])
@pytest.mark.parametrize(
    ("line", "settings"),
    [
        ('{{"time": {2}, "sensor": "{0}", "value": {1}}}', LONG),
        ("pump,site=a {0}={1} {2}", {"interval": "30m"}),
    ],
)
def test_records_sorted_by_sensor_are_read_by_time(line, settings, piece, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", piece)
    monkeypatch.setattr("stream_tme_connectors.files.blocks.order._BYTES_A_BATCH", piece)
    content = [line.format(f"s{i}", v, t) for i, x in enumerate(NAMES) for t, v in points(x)]
    result = read(tmp_path, [*content[:40], "oops", *content[40:]], **settings)
    assert result.times == np.repeat(NANOSECONDS, 3).tolist()
    assert result.values == VALUES.reshape(-1, 1).tolist()
    assert [x.source[-7:] for x in result.rejects] == ["line 41"]


def test_the_records_of_one_series_keep_their_order(tmp_path):
    seconds = [*SECONDS[:9], SECONDS[-1], *SECONDS[9:]]
    result = read(tmp_path, [f"pump a=1,b=2 {t}" for t in seconds], interval="30m")
    assert result.times == [t * 10**9 for t in seconds]


@pytest.mark.parametrize("slip", ["Café", "cafe\u0301", "café.", "ｃａｆé"])
def test_a_name_that_differs_by_a_slip_is_pointed_out(slip, tmp_path):
    sensors = [slip, "tea", *["café", "tea"] * 14]
    content = ["time,sensor,value", *(f"{t},{x},1.5" for t, x in zip(TIMES, sensors, strict=True))]
    assert "look alike, but are two variables" in read(tmp_path, content, **LONG).account
    assert "look alike, but are two streams" in read(tmp_path, content, key="sensor").account


def test_columns_that_differ_by_case_are_meant_to(tmp_path):
    assert "look alike" not in read(tmp_path, with_column("DRIFT", lambda i: i % 4)).account
