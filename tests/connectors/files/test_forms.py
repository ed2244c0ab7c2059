"""However the clean table is saved, it is read the same."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import zipfile
from datetime import UTC, datetime, timedelta

import pandas as pd
import pyarrow as pa
import pytest

from tests.connectors.files.support import CLEAN, NAMES, TIMES, VALUES, lines, read, text

HEADER, *ROWS = lines()
TEXT = text(lines())
FRAME = pd.DataFrame(VALUES, pd.Index(TIMES, name="time"), NAMES)
RECORDS = [
    {"time": moment.isoformat(), **dict(zip(NAMES, row, strict=True))}
    for moment, row in zip(TIMES, VALUES.tolist(), strict=True)
]
TO_EUROPEAN = str.maketrans(",.", ".,")


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("data.csv", content)
    return buffer.getvalue()


def dated(pattern, header=("time", *NAMES)):
    return lines(";", lambda moment: moment.strftime(pattern).split("|"), header=header)


def epoch(unit):
    return lines(time=lambda moment: str(int(moment.replace(tzinfo=UTC).timestamp()) * unit))


def with_column(name, cell):
    return [f"{name},{HEADER}", *(f"{cell(i)},{row}" for i, row in enumerate(ROWS))]


FORMS = {
    "clean": TEXT,
    "utf-8 with a mark": codecs.BOM_UTF8 + TEXT.encode(),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 with no mark": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "windows-1252": TEXT.encode("cp1252"),
    "windows line ends": TEXT.replace("\n", "\r\n"),
    "old mac line ends": TEXT.replace("\n", "\r"),
    "doubled returns": TEXT.replace("\n", "\r\r\n"),
    "no last line end": TEXT.rstrip(),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zstd": pa.compress(TEXT.encode(), "zstd", asbytes=True),
    "zip": zipped(TEXT),
    "semicolons": lines(";"),
    "tabs": lines("\t"),
    "bars": lines("|"),
    "spaces after commas": lines(", "),
    "spaces": lines("   ", datetime.isoformat, header=["time", *(f'"{x}"' for x in NAMES)]),
    "spaces, also within times": lines(" ", header=["time", *(f'"{x}"' for x in NAMES)]),
    "all quoted": [f'"{line}"' for line in lines('","')],
    "excel's sep line": ["sep=;", *lines(";")],
    "decimal commas": lines(";", number=lambda x: repr(x).replace(".", ",")),
    "quoted decimal commas": lines(number=lambda x: f'"{x}"'.replace(".", ",")),
    "thousands in commas": lines(number=lambda x: f'"{x:,}"'),
    "thousands in points": lines(";", number=lambda x: f"{x:,}".translate(TO_EUROPEAN)),
    "thousands in spaces": lines(";", number=lambda x: f"{x:,}".replace(",", "\u202f")),
    "exponents": lines(number="{:.8E}".format),
    "accounting": lines(number=lambda x: f"${x}" if x >= 0 else f"({-x})"),
    "title": ["Pump station 4", "", HEADER, *ROWS],
    "padded titles": ["Pump station 4,,,", "Exported,2024-05-01,,", ",,,", HEADER, *ROWS],
    "title as wide as the table": ["Pump 4,hall B,March,final", HEADER, *ROWS],
    "facts above": ["lat,lon,height,zone", "52.5,13.4,38.0,1", "", HEADER, *ROWS],
    "an instrument's preamble": ["Channels,3,,", "Samples,1,1,1", "Gain,2,2,2", HEADER, *ROWS],
    "units": [HEADER, "UTC,°C,l/min,mm", *ROWS],
    "dashes for units": [HEADER, ",-,-,-", *ROWS],
    "logger": ['"TOA5","site","CR1000","7"', HEADER, "TS,C,l,", ",Avg,Avg,Smp", *ROWS],
    "comments": ["# made by, a logger", HEADER, *ROWS[:9], "# restart", f"# {ROWS[0]}", *ROWS[9:]],
    "commented header": [f"# {HEADER}", *ROWS],
    "field over ticker": [
        "Price,Close,Close,Close",
        f"Ticker,{','.join(NAMES)}",
        "Date,,,",
        *ROWS,
    ],
    "r's short header": [HEADER, *(f'"{140 + i}",{row}' for i, row in enumerate(ROWS))],
    "pandas' index": FRAME.reset_index().to_csv(),
    "pandas' index after a filter": with_column("Unnamed: 0", lambda i: i * i),
    "pandas' unnamed times": FRAME.rename_axis(None).to_csv(),
    "row counter": with_column("Messung", lambda i: i + 500),
    "identifier": with_column("trade_id", lambda i: 9000 + i * i),
    "text": with_column("site", lambda i: '"Hall, ""B"""'),
    "text over two lines": with_column("note", lambda i: '"so\nfar"' if i % 7 == 3 else "fine"),
    "empty rows": [HEADER, "", *ROWS[:5], "", ",,,", "  ", *ROWS[5:], ",,,", ""],
    "empty columns": [f"{line},," for line in lines()],
    "empty cells after the rows only": [HEADER, *(f"{row}," for row in ROWS)],
    "newest first": [HEADER, *ROWS[::-1]],
    "zoned": lines(time=lambda moment: f"{moment + timedelta(hours=2):%FT%T}+02:00"),
    "epoch seconds": epoch(1),
    "epoch milliseconds": epoch(10**3),
    "epoch microseconds": epoch(10**6),
    "epoch nanoseconds": epoch(10**9),
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "dotted dates": dated("%d.%m.%Y %H:%M:%S"),
    "named months": dated("%d-%b-%Y %H:%M"),
    "compact times": dated("%Y%m%d%H%M%S"),
    "date and time apart": dated("%d/%m/%Y|%H.%M.%S", ["Datum", "Zeit", *NAMES]),
    "calendar columns": dated("%Y|%m|%d|%H|%M", ["Year", "Month", "Day", "Hour", "Minute", *NAMES]),
    "numbered date and time": dated("%Y%m%d|%H%M%S", ["<DATE>", "<TIME>", *NAMES]),
    "named zones": lines(time=lambda moment: f"{moment + timedelta(hours=1)} CET"),
    "the c library's times": lines(time=datetime.ctime),
    "japanese dates": dated("%Y年%m月%d日 %H:%M"),
    "a buoy's comments": [
        "#YY;MM;DD;hh;mm;" + ";".join(NAMES),
        "#yr;mo;dy;hr;mn;m;m;s",
        *dated("%Y|%m|%d|%H|%M", None),
    ],
    "spreadsheet days": lines(time=lambda x: f"{(x - datetime(1899, 12, 30)) / timedelta(1):.9f}"),
    "json lines": list(map(json.dumps, RECORDS)),
    "json lines, newest first": list(map(json.dumps, RECORDS[::-1])),
    "json array": json.dumps(RECORDS),
    "indented json": json.dumps(RECORDS, indent=2),
    "parquet": FRAME.to_parquet(),
    "parquet with a zone": FRAME.tz_localize("UTC").tz_convert("Asia/Tokyo").to_parquet(),
    "parquet, newest first": FRAME[::-1].to_parquet(row_group_size=7),
    "packed parquet": gzip.compress(FRAME.to_parquet()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_file_does(form, tmp_path):
    result = read(tmp_path, FORMS[form])
    assert result.table == CLEAN
    assert not result.rejects
    assert "Warning" not in result.account


@pytest.mark.parametrize("form", [x for x in FORMS if "parquet" not in x])
def test_a_form_reads_the_same_in_small_pieces(form, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "stream_tme_connectors.files.source.stream.PIECE", 1900 if "utf" in form else 701
    )
    assert read(tmp_path, FORMS[form]).table == CLEAN


@pytest.mark.parametrize("spelling", ["", "NA", "NaN", '"NAN"', "null", "?", "#N/A", "-200.0"])
@pytest.mark.parametrize("row", [0, 11])
def test_missing_values(spelling, row, tmp_path):
    rows = lines(time=None, header=NAMES)
    rows[row + 1] = f"{spelling},{rows[row + 1].partition(',')[2]}"
    expected = VALUES.tolist()
    expected[row][0] = None
    result = read(tmp_path, rows, missing="-200")
    assert (result.names, result.values, result.rejects) == (NAMES, expected, [])


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ([], ["x2", "x3", "x4"]),
        (["time,a,a,"], ["a", "a (2)", "x4"]),
        (["time,400,410,420"], ["400", "410", "420"]),
        ([",0,1,2"], ["0", "1", "2"]),
        (["time, NA ,T,null"], ["NA", "T", "null"]),
        (["Price,Close,Close,High", "Ticker,A,B,A", "Date,,,"], ["Close.A", "Close.B", "High.A"]),
        ([",Close,,High", "Date,A,B,A"], ["Close.A", "Close.B", "High.A"]),
        (["Price,Close,High,Low", "Ticker,A,A,A", "Date,,,"], ["Close", "High", "Low"]),
    ],
)
def test_names(header, names, tmp_path):
    assert read(tmp_path, [*header, *ROWS]).table == (names, *CLEAN[1:])


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (lines(" ", None, "{:15.6e}".format, header=None), ["x1", "x2", "x3"]),
        (pd.DataFrame(VALUES).to_csv(index=False), ["0", "1", "2"]),
        (pd.DataFrame(VALUES).to_csv(), ["0", "1", "2"]),
        (lines(" ", None, header=["#", "a", "b", "c"]), ["a", "b", "c"]),
        (FRAME.reset_index(drop=True).to_string(), NAMES),
        (lines(time=None, header=["7203", "6758", "9984"]), ["7203", "6758", "9984"]),
        (list(map(json.dumps, VALUES.tolist())), ["x1", "x2", "x3"]),
    ],
)
def test_bare_matrices(content, names, tmp_path):
    result = read(tmp_path, content)
    assert (result.names, result.values) == (names, CLEAN[2])


@pytest.mark.parametrize(
    ("names", "encoding", "options"),
    [
        (["Температура", "Давление", "Расход воды"], "cp1251", {}),
        (["温度センサー", "圧力", "流量の測定"], "cp932", {}),
        (["Ciśnienie", "Przepływ", "Wilgotność"], "cp1250", {"encoding": "cp1250"}),
    ],
)
def test_legacy_code_pages(names, encoding, options, tmp_path):
    content = text(lines(header=["time", *names])).encode(encoding)
    assert read(tmp_path, content, options).table == (names, *CLEAN[1:])


def test_one_layer_of_a_stacked_header_is_chosen_with_fields(tmp_path):
    result = read(tmp_path, [",Close,Close,Volume", "Date,A,B,A", *ROWS], fields="close")
    assert (result.names, result.values) == (["A", "B"], VALUES[:, :2].tolist())


def test_rows_may_leave_off_their_last_cells_if_most_do(tmp_path):
    result = read(tmp_path, [f"{HEADER},late", *ROWS[:-2], *(f"{row},7.5" for row in ROWS[-2:])])
    assert [row[3] for row in result.values] == [None] * 28 + [7.5] * 2


@pytest.mark.parametrize(
    ("name", "first", "step", "unit"),
    [("X_Value", 0, 0.25, 10**9), ("t", 5, 1, 10**9), ("time_us", 10**9, 500, 1000)],
)
def test_elapsed_time(name, first, step, unit, tmp_path):
    rows = (f"{first + i * step},{row}" for i, row in enumerate(lines(time=None, header=None)))
    result = read(tmp_path, [",".join([name, *NAMES]), *rows])
    assert result.table == (NAMES, [(first + i * step) * unit for i in range(30)], CLEAN[2])


def test_flags_mind_neither_case_nor_spaces(tmp_path):
    content = with_column(" Site  Name", lambda i: "ab"[i % 2])
    result = read(tmp_path, content, key="site name", time="TIME", ignore="FlowRate")
    assert (result.names, result.keys) == (["Temp °C", "drift"], ["a", "b"] * 15)


def test_times_without_a_zone_are_in_the_one_given(tmp_path):
    tokyo = lines(time=lambda moment: str(moment + timedelta(hours=9)))
    assert read(tmp_path, tokyo, timezone="Asia/Tokyo").table == CLEAN


def test_a_column_that_is_empty_at_first_is_a_variable(tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", 4096)
    rows = [f"{i % 7}.5;{i % 11}.25;{'2,5' if i >= 5000 else ''}" for i in range(5010)]
    result = read(tmp_path, ["a;b;late", *rows])
    assert result.names == ["a", "b", "late"]
    assert [row[2] for row in result.values] == [None] * 5000 + [2.5] * 10


@pytest.mark.parametrize("word", ["", "NA", "nan", "-NAN", "nan(ind)", "null", "#N/A", "-", "."])
def test_a_word_for_no_reading_may_first_come_in_a_late_piece(word, tmp_path, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.files.source.stream.PIECE", 500)
    rows = [f"{row % 7}.5,{word if row in (150, 290) else 0.25}" for row in range(300)]
    result = read(tmp_path, ["a,b", *rows])
    assert [b for _, b in result.values] == [None if x in (150, 290) else 0.25 for x in range(300)]
    assert not result.rejects
