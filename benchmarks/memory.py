"""What `--max-memory` counts, against what a worker uses.

python -m benchmarks.memory [--write] [VARIABLES ...]

A worker is offered more streams than its limit allows, and those that it takes are fed until they
are full-grown, faster than it can work. What it uses is the rise of its peak resident memory.
"""

import argparse
from typing import NamedTuple

import msgspec
import numpy as np

from benchmarks.tables import markdown_table, rewrite_block
from stream_tme.rows.block import Record
from tests.support.broker import Broker
from tests.support.service import EPOCH, Rig

ROWS = 6400
_ROWS_A_SEND = 100
_OFFERED = 300
_MIB = 2**20


class Case(NamedTuple):
    limit_mib: int
    hop: int = 50


CASES = {10: Case(96), 50: Case(192), 1000: Case(512, hop=250)}


def records(keys, width, start, count, *, troubled):
    """A troubled stream has as many closed incidents as it keeps, and then one that stays open."""
    rng, rows = np.random.default_rng(start), np.arange(start, start + count)
    values = rng.normal(size=(count, len(keys), 1)) + rng.normal(size=(count, len(keys), width)) / 3
    if troubled:
        values[(rows > 800) & (rows % 130 < 15), :, start // 130 % width] += 30
        values[rows > ROWS - 1200, :, 0] += 50
    names, encode = [f"v{number}" for number in range(width)], msgspec.json.encode
    return [
        Record(encode({"time": EPOCH + row, **dict(zip(names, cells, strict=True))}), key.encode())
        for row, streams in zip(rows.tolist(), values.round(5), strict=True)
        for key, cells in zip(keys, streams.tolist(), strict=True)
    ]


def measure(broker, width, *, troubled):
    """Streams, and the MiB that are counted and used."""
    with Rig(broker.address) as rig:
        rig.settings = {"max_memory": CASES[width].limit_mib * _MIB, "hop": CASES[width].hop}
        rig.create()
        worker = rig.serve()
        worker.await_log("serving")
        idle, keys = worker.peak_bytes, [f"pump-{number}" for number in range(_OFFERED)]
        rig.send(records(keys, width, 0, 1, troubled=False))
        rig.drain()
        keys = [verdict.key for verdict in rig.output().verdicts]
        for start in range(1, ROWS, _ROWS_A_SEND):
            rig.send(records(keys, width, start, _ROWS_A_SEND, troubled=troubled))
            rig.sent.clear()
        rig.drain(1800)
        counted, used = worker.metric("memory_counted_bytes"), worker.peak_bytes - idle
        rig.cluster.delete([rig.topic, *rig.topics.written])
        return len(keys), counted / _MIB, used / _MIB


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("widths", nargs="*", type=int, metavar="VARIABLES")
    parser.add_argument("--write", action="store_true")
    options, rows = parser.parse_args(), []
    with Broker() as broker:
        for width in options.widths or CASES:
            streams, counted, healthy = measure(broker, width, troubled=False)
            _, _, troubled = measure(broker, width, troubled=True)
            ratios = counted / healthy, counted / troubled
            rows.append([f"{width:,}", streams, counted, healthy, troubled, *ratios])
    header = ["variables", "streams", "MiB counted", "used, healthy", "used, troubled"]
    print(table := markdown_table([*header, "counted/healthy", "counted/troubled"], rows))
    if options.write:
        rewrite_block("reference/service.md", "memory", table)


if __name__ == "__main__":
    main()
