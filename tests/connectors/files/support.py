"""A small clean table, and what the reader makes of a file."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from stream_tme import Settings
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.reader import open_input

NAMES = ["Temp °C", "flow rate", "drift"]
TIMES = [datetime(2024, 3, 10, 1, 30) + timedelta(hours=7 * row) for row in range(30)]
VALUES = np.random.default_rng(0).normal([20, 1200, 0], [3, 400, 1], (30, 3)).round(2)
NANOSECONDS = np.array(TIMES, "datetime64[ns]").view(np.int64).tolist()


def lines(delimiter=",", time=str, number=repr, header=("time", *NAMES)):
    """The clean table as lines of text. `time` may give several cells, or none."""
    rows = [header] if header else []
    for moment, values in zip(TIMES, VALUES.tolist(), strict=True):
        cells = time(moment) if time else []
        rows.append([*([cells] if isinstance(cells, str) else cells), *map(number, values)])
    return [delimiter.join(row) for row in rows]


def text(rows):
    return "\n".join(rows) + "\n"


@dataclass
class Read:
    account: str = ""
    names: list = field(default_factory=list)
    values: list = field(default_factory=list)
    times: list = field(default_factory=list)
    keys: list = field(default_factory=list)
    rejects: list = field(default_factory=list)
    concerns: list = field(default_factory=list)

    @property
    def table(self):
        return self.names, self.times, self.values


CLEAN = (NAMES, NANOSECONDS, VALUES.tolist())


def save(folder, content):
    if isinstance(content, list):
        content = text(content)
    path = folder / "input"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def read(folder, content, options=None, **settings):
    """Rows in the file's order, with None for no reading."""
    result = Read()
    path = save(folder, content)
    with open_input(path, Settings(**settings), FileOptions(**options or {})) as source:
        for block in source.blocks():
            result.rejects += [block.reject(each) for each in sorted(block.refusals)]
            rows = [
                (position, run.content, row)
                for run in block.runs
                for row, position in enumerate(run.positions)
            ]
            for _, content, row in sorted(rows, key=lambda each: each[0]):
                result.names = list(content.names)
                values = np.atleast_1d(content.values[row]).tolist()
                result.values.append([None if np.isnan(x) else x for x in values])
                result.times.append(int(content.times.view(np.int64)[row]))
                result.keys.append(content.key)
        result.account = "\n".join(source.account)
        result.concerns = source.concerns
    return result
