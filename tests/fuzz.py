"""Coverage-guided fuzzing of the readers: `python -m tests.fuzz TARGET FOLDER [flags]`.

TARGET is files, records or cells. FOLDER keeps the corpus, which the tests' own samples seed. The
flags are libFuzzer's, such as `-max_total_time=600`. A finding is any exception but `UserError`, a
hang, or a lost record.
"""

import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["stream_tme.rows", "stream_tme_connectors.files"]):
    from stream_tme import Settings
    from stream_tme.pipeline import Pipeline
    from stream_tme.rows.block import Record, Unreadable
    from stream_tme.rows.numbers import ANY_UNIT, Numbers, decimal_mark_of
    from stream_tme.rows.times import TimeReader, form_of
    from stream_tme_connectors.errors import UserError
    from stream_tme_connectors.files.columns.zones import stated_zone
    from tests.connectors.files.support import save, text
    from tests.connectors.files.test_any_bytes import SAME_THROUGH_RECORDS, replayed
    from tests.connectors.test_feeds import FEEDS, sent_by

# The first byte of an input chooses among these.
SETTINGS = [
    Settings(),
    Settings(interval="30m", timezone="Europe/Berlin", date_order="year-first"),
    Settings(name="symbol", value="price", interval="2s"),
    Settings(key="host", fields="fields"),
    Settings(time="a,b,c", window=12),
    Settings(time_format="%d/%m/%Y %H:%M", window=12),
]
SCRATCH = tempfile.TemporaryDirectory()


def read_file(data):
    if data:
        with suppress(UserError):
            replayed(save(Path(SCRATCH.name), data[1:]), SETTINGS[data[0] % len(SETTINGS)])


def read_records(data):
    if data:
        pipeline = Pipeline(SETTINGS[data[0] % len(SETTINGS)])
        records = [Record(x, None, 1_700_000_000_000) for x in data[1:].split(b"\n\n")]
        pipeline.process(records)
        pipeline.finish()
        assert pipeline.used + pipeline.rejected >= len(records)


def read_cell(data):
    if data:
        settings, cell = SETTINGS[data[0] % len(SETTINGS)], data[1:].decode(errors="replace")
        form_of(cell)
        for unit in (None, "", "kW", ANY_UNIT):
            Numbers(decimal="," if decimal_mark_of(cell) == "," else None, unit=unit).read(cell)
        with suppress(UserError, Unreadable):
            zone = stated_zone([cell], [cell.split(",")]) or settings.timezone
            TimeReader(zone, settings.date_order).read(cell, "date" if data[0] & 4 else "time_ms")


def sample_cells():
    lines = (line for content in sample_files() for line in content.splitlines()[:3])
    return {cell for line in lines for cell in re.split(rb"[,;\t]", line) if len(cell) < 40}


def sample_files():
    for content, _ in SAME_THROUGH_RECORDS.values():
        content = text(content[:14]) if isinstance(content, list) else content
        yield content.encode() if isinstance(content, str) else content


def sample_records():
    return (b"\n\n".join(sent_by(feed, 3)) for feed in FEEDS)


TARGETS = {
    "files": (read_file, sample_files),
    "records": (read_records, sample_records),
    "cells": (read_cell, sample_cells),
}


def main(target, folder, *flags):
    read, samples = TARGETS[target]
    Path(folder).mkdir(exist_ok=True)
    for number, sample in enumerate(samples()):
        for choice in range(len(SETTINGS)):
            Path(folder, f"seed-{number}-{choice}").write_bytes(bytes([choice]) + sample)
    atheris.Setup([sys.argv[0], folder, "-timeout=20", f"-artifact_prefix={folder}-", *flags], read)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
