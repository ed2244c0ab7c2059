"""A table written in a random mix of spellings reads back the same."""

import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest

from tests.connectors.files.support import read

GAPS = ["", "NA", "undefined", "No Data", "null", "#N/A", "unavailable"]
STATES = [("off", "on"), ("false", "true"), ("No", "Yes"), ("CLOSED", "OPEN")]
PATTERNS = [
    "%F %T",
    "%FT%T",
    "%d.%m.%Y %H:%M",
    "%d %m %Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%Y %m %d %H %M",
]


def spelled_times(rng, moments):
    """The names of the time's columns, the cells of each row, lines above, and settings."""
    kind = rng.choice(["text", "text", "year first", "day of year", "epochs"])
    if kind == "epochs":
        change = rng.randrange(len(moments))
        units = sorted(rng.choices([1, 10**3, 10**6, 10**9], k=2))
        cells = [[str(int(x.timestamp()) * units[i > change])] for i, x in enumerate(moments)]
        return ["time"], cells, [], {}
    hours = rng.choice([0, -7, 2])
    names, pattern = {
        "text": (["time"], rng.choice(PATTERNS)),
        "year first": (["time"], "%y/%m/%d %T"),
        "day of year": (["year", "doy", "hhmm"], "%Y|%j|%H%M"),
    }[kind]
    above = []
    if hours and (kind == "day of year" or rng.random() < 0.5):
        above = [f"Time zone: UTC{hours:+}"]
    elif hours:
        names = [f"Date Time GMT{hours:+03}:00"]
    cells = [(x + timedelta(hours=hours)).strftime(pattern).split("|") for x in moments]
    return names, cells, above, {"date_order": "year-first"} if kind == "year first" else {}


def spelled_column(rng, count, mark):
    kind = rng.choice(["plain", "plain", "unit", "prefixes", "percent", "states"])
    unit, words = rng.choice([" °C", "°F", " l/min", " m/s", " hPa"]), rng.choice(STATES)
    values, cells = [], []
    for row in range(count):
        number = Decimal(rng.randrange(-9999, 300000)) / 100
        if kind == "states":
            number = rng.randrange(2)
        text = {
            "unit": f"{number}{unit}",
            "prefixes": f"{number / 1000} kW" if row % 3 else f"{number} W",
            "percent": f"{number}%",
            "states": words[int(number) % 2],
        }.get(kind, str(number))
        is_gap = rng.random() < 0.05
        values.append(None if is_gap else float(number))
        cells.append(rng.choice(GAPS) if is_gap else text.replace(".", mark))
    return values, cells


@pytest.mark.parametrize("seed", range(150))
def test_a_table_reads_back_the_same(seed, tmp_path):
    rng = random.Random(seed)
    start = datetime(2024, rng.randint(1, 12), 11, tzinfo=UTC)
    moments = [start + timedelta(minutes=130 * row) for row in range(rng.randint(40, 70))]
    delimiter, mark = rng.choice([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")])
    time_names, times, above, settings = spelled_times(rng, moments)
    names = [f"sensor {letter}" for letter in "abcde"[: rng.randint(2, 5)]]
    values, cells = zip(*(spelled_column(rng, len(moments), mark) for _ in names), strict=True)
    header = [[*time_names, *names]]
    if rng.random() < 0.3:
        header.append([""] * len(time_names) + ["[x]"] * len(names))
    rows = [[*time, *row] for time, *row in zip(times, *cells, strict=True)]
    rows = rows[:: rng.choice([1, 1, -1])]
    content = [*above, *map(delimiter.join, [*header, *rows])]
    if rng.random() < 0.3:
        content += ["", "Summary", *map(delimiter.join, [header[0], *rows[:3]])]
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])

    result = read(tmp_path, rng.choice(["\n", "\r\n"]).join(content).encode(encoding), **settings)

    assert (result.names, result.rejects) == (names, [])
    assert result.times == [int(moment.timestamp()) * 10**9 for moment in moments]
    assert result.values == list(map(list, zip(*values, strict=True)))
