"""A table gives the same verdicts, bit for bit, whichever way it comes."""

import io
import json
import random
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from stream_tme import Settings
from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from tests.connectors.files.support import save
from tests.connectors.files.test_any_bytes import published, replayed, served
from tests.connectors.files.test_exports import workbook

ROWS = 130
BROKER_MS = 1_800_000_000_000

TIMES = {
    "iso": lambda x: {"time": f"{x:%FT%T}Z"},
    "seconds": lambda x: {"ts": int(x.timestamp())},
    "milliseconds": lambda x: {"created_at": int(x.timestamp()) * 1000},
    "day first": lambda x: {"when": f"{x:%d/%m/%Y %H:%M}"},
    "date and clock": lambda x: {"Date": f"{x:%d.%m.%Y}", "Time": f"{x:%H:%M:%S}"},
    "date and hour": lambda x: {"date": f"{x:%F}", "hour": x.hour},
    "calendar": lambda x: {"year": x.year, "month": x.month, "day": x.day, "hour": x.hour},
    "day of year": lambda x: {"year": x.year, "doy": int(f"{x:%j}"), "hhmm": x.hour * 100},
}
# Each gives a cell from a source of randomness, the number of the row and its time.
READINGS = {
    "flow": lambda rng, i, x: round(rng.gauss(50, 2), 3),
    "count": lambda rng, i, x: rng.randrange(40),
    "response_time": lambda rng, i, x: rng.randrange(2 * 10**8, 3 * 10**8) * (5 if i > 99 else 1),
    "T": lambda rng, i, x: rng.randrange(11 * 10**8, 12 * 10**8),
    "elapsed_time": lambda rng, i, x: round(rng.gauss(10, 1), 2),
    "rx_bytes": lambda rng, i, x: 10**9 + 1000 * i + rng.randrange(900),
    "load": lambda rng, i, x: f"{rng.uniform(1, 9):.2f} kW",
    "door": lambda rng, i, x: rng.choice(["open", "closed"]),
    "late": lambda rng, i, x: round(rng.gauss(0, 1), 3) if i > 45 else None,
    "slow": lambda rng, i, x: "Calibrating" if i < 7 else round(rng.gauss(5, 1), 3),
    "failing": lambda rng, i, x: "ERR" if 70 < i < 85 else round(rng.gauss(5, 1), 3),
}
OTHERS = {
    "step": lambda rng, i, x: i,
    "Messung": lambda rng, i, x: 500 + i,
    "trade_id": lambda rng, i, x: 9000 + i * i,
    "site": lambda rng, i, x: "north",
    "note": lambda rng, i, x: "404" if i == 9 else "ok",
    "received": lambda rng, i, x: int(x.timestamp()) + rng.randrange(9),
    "month": lambda rng, i, x: x.month,
}


def random_table(rng):
    """Its rows, with None for no reading, and the names of its variables."""
    start = datetime(2024, rng.randint(1, 12), rng.randint(13, 28), rng.randrange(24), tzinfo=UTC)
    time = rng.choice(list(TIMES.values()))
    variables = ["flow", *rng.sample(list(READINGS)[1:], rng.randint(2, 6))]
    fields = [*variables, *rng.sample(list(OTHERS), rng.randint(1, 4))]
    rng.shuffle(fields)
    gaps, rows = rng.choice([0, 0.1]), []
    for i in range(ROWS):
        moment = start + timedelta(hours=i)
        row = {name: (READINGS | OTHERS)[name](rng, i, moment) for name in fields}
        row |= {name: None for name in variables[1:] if rng.random() < gaps}
        rows.append(time(moment) | row)
    return rows, variables


def as_csv(rows):
    cells = [rows[0], *(row.values() for row in rows)]
    return [",".join("" if x is None else str(x) for x in row) for row in cells]


def as_json(rows, *, nulls):
    return [json.dumps({x: y for x, y in row.items() if nulls or y is not None}) for row in rows]


def as_parquet(rows):
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    for name, cells in columns.items():
        if str in map(type, cells):
            columns[name] = [None if x is None else str(x) for x in cells]
    pq.write_table(pa.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


def through_kafka(lines, settings, rng):
    """In batches of any size, with backlogs, and moved to another worker after each batch."""
    records = [Record(x.encode(), None, BROKER_MS + i) for i, x in enumerate(lines)]
    pipeline, output = Pipeline(settings), Output()
    while records:
        size = rng.choice([1, 1, 5, 60])
        output.extend(pipeline.receive(records[:size]))
        records = records[size:]
        if pipeline.behind:
            output.extend(pipeline.work_off("default", rng.choice([1, 4, ROWS])))
        state, pipeline = pipeline.export_stream("default"), Pipeline(settings)
        pipeline.import_stream("default", state)
    output.extend(pipeline.finish())
    return output


@pytest.mark.parametrize("seed", range(16))
def test_every_route_gives_the_same_verdicts(seed, tmp_path):
    rng = random.Random(seed)
    rows, variables = random_table(rng)
    settings = Settings(window=40, hop=20, **rng.choice([{}, {}, {"interval": "1h"}]))
    expected = replayed(save(tmp_path, as_csv(rows)), settings)
    assert set(expected.shapes[-1].names) - {"late"} == set(variables) - {"late"}
    assert all(verdict.time.startswith(("2024", "2025")) for verdict in expected.verdicts)

    lines = as_json(rows, nulls=rng.random() < 0.5)
    outputs = {"produce": served(save(tmp_path, as_csv(rows)), settings)}
    outputs["kafka"] = through_kafka(lines, settings, rng)
    sheet = workbook(data=[list(rows[0]), *(list(row.values()) for row in rows)])
    for route, content in (("json", lines), ("parquet", as_parquet(rows)), ("workbook", sheet)):
        outputs[route] = replayed(save(tmp_path, content), settings)
    assert [x for x in outputs if published(outputs[x]) != published(expected)] == []
    assert {len(output.rejects) for output in outputs.values()} == {len(expected.rejects)}


@pytest.mark.parametrize("seed", range(4))
def test_streams_that_share_a_file_are_read_alike(seed, tmp_path):
    rng = random.Random(seed)
    rows = [
        row | {"host": rng.choice("ab"), "Zeile": number}
        for number, row in enumerate(random_table(rng)[0])
    ]
    settings = Settings(window=30, key="host")
    expected = replayed(save(tmp_path, as_csv(rows)), settings)
    assert {(x.key, "Zeile" in x.names) for x in expected.shapes} == {("a", False), ("b", False)}
    lines = as_json(rows, nulls=False)
    assert published(replayed(save(tmp_path, lines), settings)) == published(expected)
