"""Any bytes end in rows, rejects or a clear error; and records give what the file gives."""

import json
import random

import msgspec
import numpy as np
import pytest

from stream_tme import Settings
from stream_tme.messages import Output, Reject
from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.reader import open_input
from tests.connectors.files.support import NAMES, VALUES, lines, save, text
from tests.connectors.files.test_exports import EXPORTS
from tests.connectors.files.test_forms import FORMS, HEADER, ROWS, with_column

SMALL = {"window": 12, "hop": 6}
LONG = {"name": "symbol", "value": "price", "interval": "2s", "transform": "log-return"}
SPLINTERS = [
    *(bytes([byte]) for byte in b"\n\r\t ,;\"'#{}[]:.-e09\x00\xff\xc3\\"),
    *(
        b"inf",
        b"1e999",
        b"NaN",
        b"true",
        b"\xef\xbb\xbf",
        b"13/13/13",
        b"9" * 30,
        b"\n\n",
        b"1,234",
    ),
]


def replayed(path, settings):
    pipeline, output, size = Pipeline(settings), Output(), 0
    with open_input(path, settings) as source:
        for block in source.blocks():
            output.extend(pipeline.process_block(block))
            size += block.size
    output.extend(pipeline.finish())
    assert (pipeline.used + pipeline.rejected, pipeline.rejected) == (size, len(output.rejects))
    return output


def served(path, settings, sent_with=None):
    """As a broker would deliver the file: in small batches, each record with a timestamp."""
    with open_input(path, sent_with or settings) as source:
        sent = [each for each in source.records() if not isinstance(each, Reject)]
    records = [Record(x.value, x.key, 1_700_000_000_000 + i * i) for i, x in enumerate(sent)]
    pipeline, output = Pipeline(settings), Output()
    for start in range(0, len(records), 7):
        output.extend(pipeline.process(records[start : start + 7]))
    output.extend(pipeline.finish())
    return output


def published(output):
    messages = (output.verdicts, output.shapes, output.events)
    return [msgspec.json.encode(sorted(each, key=lambda x: x.key)) for each in messages]


def ticks():
    rng = np.random.default_rng(1)
    return ["DT,symbol,price,size"] + [
        f"{1410946200 + i * 0.37:.6f},{'ABC'[i % 3]},{price:.2f},{i % 9}"
        for i, price in enumerate(np.where(rng.random(300) < 0.02, 0, rng.normal(50, 1, 300)))
    ]


SAME_THROUGH_RECORDS = {
    **{form: (content, {}) for form, content in FORMS.items()},
    **{export: (content, {}) for export, content in EXPORTS.items()},
    "states": (with_column("open", lambda i: i % 3 == 0), {}),
    "by sensor": ([ticks()[0], *sorted(ticks()[1:], key=lambda x: x.split(",")[1])], LONG),
    "wide rows in intervals": (lines(), {"interval": "12h"}),
    "no times": (lines(time=None, header=NAMES), {"transform": "diff"}),
    "ignored times": (lines(), {"ignore": "time"}),
    "arrays": (list(map(json.dumps, VALUES.tolist())), {}),
    "objects with no times": ([json.dumps({"a": a, "b": b}) for a, b, _ in VALUES.tolist()], {}),
    "points with no times": ([f"pump,at=x a={a},b={b}" for a, b, _ in VALUES.tolist()], {}),
    "a point out of range": ([*(f"p a={a},b={b}" for a, b, _ in VALUES.tolist()), "p a=1e999"], {}),
    "keys": (with_column("mote", lambda i: i % 2), {"key": "mote"}),
    "a local zone": (FORMS["date and time apart"], {"timezone": "Asia/Tokyo"}),
    "given time columns": (FORMS["date and time apart"], {"time": "datum,zeit"}),
    "a number among text": (with_column("note", lambda i: 404 if i == 3 else "ok"), {}),
    "names that differ by case": (with_column("DRIFT", lambda i: i % 4), {"ignore": "DRIFT"}),
    "volumes as large as epochs": (with_column("T", lambda i: 15 * 10**8 + i * 7 % 5), {}),
    "a current named Id": (with_column("Id", lambda i: i % 4 / 2), {}),
    "a failing sensor": (with_column("s", lambda i: "ERR" if 4 < i < 19 else i * i % 17), {}),
    "infinities": ([HEADER, *ROWS[:9], "2024-03-12 12:00:00,inf,1,2", *ROWS[9:]], {}),
    "stacked": ([",Close,Close,Volume", "Date,A,B,A", *ROWS], {"fields": "Close"}),
    "ticks": (ticks(), LONG),
}


@pytest.mark.parametrize("case", SAME_THROUGH_RECORDS)
def test_records_give_what_the_file_gives(case, tmp_path):
    content, changes = SAME_THROUGH_RECORDS[case]
    path, settings = save(tmp_path, content), Settings(**SMALL, **changes)
    expected = replayed(path, settings)
    assert expected.shapes
    assert published(served(path, settings)) == published(expected)


@pytest.mark.parametrize(
    ("content", "changes"),
    [
        (with_column("site", lambda i: "ab"[i % 2]), {"key": "site", "ignore": "drift"}),
        (with_column("mote_id", lambda i: i % 2), {"key": "mote_id"}),
        (with_column("x", lambda i: i % 5 or -200), {"missing": "-200", "time": "time"}),
        (ticks(), LONG),
    ],
)
def test_only_the_service_needs_the_plain_settings(content, changes, tmp_path):
    path, settings = save(tmp_path, content), Settings(**SMALL, **changes)
    assert published(served(path, settings, Settings())) == published(replayed(path, settings))


def damaged(rng, content):
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5, 30])):
        at = rng.randrange(min(rng.choice([60, len(data)]), len(data)) + 1)
        data[at : at + rng.choice([0, 0, 1, 1, 8, 200])] = rng.choice([*SPLINTERS, b""])
    return bytes(data[: rng.choice([None, None, None, rng.randrange(len(data) + 1)])])


def check_any_bytes(seed, folder):
    rng = random.Random(seed)
    content, changes = rng.choice(list(SAME_THROUGH_RECORDS.values()))
    content = text(content) if isinstance(content, list) else content
    content = content.encode() if isinstance(content, str) else content
    if seed % 10 == 0:
        content = b"".join(rng.choices(SPLINTERS, k=rng.randrange(200)))
    path, settings = save(folder, damaged(rng, content)), Settings(**changes)
    try:
        expected = replayed(path, settings)
    except UserError as error:
        return str(error)
    assert published(served(path, settings)) == published(expected), seed
    return None


@pytest.mark.parametrize("first_seed", range(0, 400, 100))
def test_any_bytes_end_in_rows_rejects_or_a_clear_error(first_seed, tmp_path):
    errors = [check_any_bytes(seed, tmp_path) for seed in range(first_seed, first_seed + 100)]
    assert all(error.startswith(str(tmp_path)) for error in errors if error)
    assert 30 < errors.count(None) < 100
