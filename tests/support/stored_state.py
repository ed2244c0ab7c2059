"""State topics as an earlier release wrote them, which every later one must open.

python -m tests.support.stored_state    writes those of the current format. Once that format has
                                        been released, its files must never be written again.
"""

import json
from pathlib import Path

import msgspec
import numpy as np

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors.service.task import Task
from stream_tme_connectors.snapshots.envelope import FORMAT_VERSION
from stream_tme_connectors.snapshots.ledger import Ledger, Step

FOLDER = Path(__file__).parents[1] / "connectors" / "snapshots" / "stored"
FAULT = range(290, 320)
SAVED_AT = 300
NAMES = "abcde"
SETTINGS = {
    "sensors": {"window": 100},
    "ticks": {"preset": "returns", "window": 100, "name": "s", "value": "p", "interval": "1s"},
}


def records(kind, rows):
    """The same bytes in every release. The sensors have a fault while their state is saved."""
    # RandomState's numbers are frozen, and Generator's are not.
    noise = np.random.RandomState(0).normal(size=(500, 1 + len(NAMES)))
    values = noise[:, :1] + 0.3 * noise[:, 1:]
    if kind == "sensors":
        values[FAULT, 2] += 8
    else:
        values = 100 * np.exp(0.01 * values.cumsum(axis=0))
    documents = []
    for row in rows:
        cells, time = dict(zip(NAMES, values[row].round(4), strict=True)), 1_700_000_000 + row
        if kind == "sensors":
            documents.append({"time": time, **cells})
        else:
            documents += [{"time": time, "s": name, "p": price} for name, price in cells.items()]
    return [Record(json.dumps(document).encode()) for document in documents]


def as_log(pairs):
    """What a ledger loads from."""
    log = [Record(value, key) for key, value in pairs]
    return lambda start: enumerate(log[start:], start)


def write(kind):
    pipeline, taken = Pipeline(Settings(**SETTINGS[kind])), records(kind, range(SAVED_AT))
    pipeline.process(taken)
    task = Task(0, {0: len(taken)}, pipeline, Ledger(max_bytes=4096), "topic-id")
    log = [*task.checkpoint(), *task.ledger.step(Step([(0, 5)], {0: len(taken) + 5}, (0, 0)))]
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / f"{kind}-{FORMAT_VERSION}.msgpack").write_bytes(msgspec.msgpack.encode(log))


if __name__ == "__main__":
    for each in SETTINGS:
        write(each)
