"""The service on Apache Kafka: throughput, delay and recovery.

python -m benchmarks.service [--write]

The broker, the workers and this process share the machine. Rates are the best of three turns.
"""

import argparse
import gc
import json
import threading
import time
from dataclasses import dataclass

import msgspec
import numpy as np
from kafka import KafkaConsumer, TopicPartition

from benchmarks.tables import markdown_table, rewrite_block
from stream_tme_connectors.kafka.client.internals import fetch_whole_batches, unpack
from tests.support.broker import Broker
from tests.support.service import Rig, await_sharing, sensor_records, until

SETTINGS = {"window": 1000, "hop": 100}
VARIABLES = 50
ROWS = 200_000
KEYS = [f"pump-{number}" for number in range(8)]
_DECODERS = json.loads, msgspec.json.decode
_TURNS = 3
_LOAD_SECONDS = 10
_TICK_SECONDS = 0.01


@dataclass(frozen=True)
class Speed:
    """Rates are in rows a second, delays in seconds. The bare loop decodes with `json.loads`."""

    serve_rate: float
    bare_rate: float
    bare_msgspec_rate: float
    delay_median: float
    delay_p99: float


@dataclass(frozen=True)
class Scaling:
    """Seconds from a signal until every stream's output is being committed again."""

    workers: int
    rate: float
    after_kill: float
    after_stop: float


def measure(rows: int = ROWS) -> Speed:
    """One stream, exactly once, with every verdict published."""
    records = sensor_records(rows, p=VARIABLES, faults=False)
    with Broker() as broker, Rig(broker.address) as rig:
        rig.settings = SETTINGS
        rig.create()
        rig.serve().await_log("serving")
        turns = [
            [_backlog_rate(rig, records), *(_bare_rate(rig, decode, rows) for decode in _DECODERS)]
            for _ in range(_TURNS)
        ]
        serve_rate, *bare = np.max(turns, axis=0).tolist()
        delays = _delays(rig, serve_rate / 2)
    return Speed(serve_rate, *bare, *np.quantile(delays, [0.5, 0.99]).tolist())


def measure_scaling() -> list[Scaling]:
    """Eight streams on four partitions, with the default timeouts."""
    records = sensor_records(ROWS // len(KEYS), KEYS, p=VARIABLES, faults=False)
    with Broker() as broker:
        return [_scaling(broker.address, workers, records) for workers in (1, 2)]


def _scaling(address: str, count: int, records: list) -> Scaling:
    with Rig(address) as rig:
        rig.settings = SETTINGS
        rig.create(4)
        workers = [rig.serve() for _ in range(count)]
        await_sharing(*workers)
        rate, outages = max(_backlog_rate(rig, records) for _ in range(_TURNS)), []
        for end in ("kill", "stop"):
            started = time.monotonic()
            getattr(workers.pop(), end)()
            if not workers:
                workers.append(rig.serve())
            rig.send(records[: len(KEYS)], _evenly)
            rig.drain()
            outages.append(time.monotonic() - started)
            workers += [rig.serve() for _ in range(count - len(workers))]
            await_sharing(*workers)
    return Scaling(count, rate, *outages)


def _evenly(record) -> int:
    return KEYS.index(record.key.decode()) % 4


def _backlog_rate(rig: Rig, records: list) -> float:
    """The backlog is written in one transaction, so that it appears at once to idle workers."""
    with rig.connection.producer(transactional_id="backlog") as producer:
        producer.init_transactions()
        producer.begin_transaction()
        rig.send(records, _evenly if rig.partitions > 1 else None, producer)
        producer.commit_transaction()
        started = time.monotonic()
    # The transaction's marker may be written before or after this, so `drain` could wait for ever.
    ends = rig.cluster.ends(rig.topic, range(rig.partitions), settled=False)
    until(lambda: (at := rig.committed()) and all(at.get(n, 0) >= ends[n] for n in ends))
    return len(records) / (time.monotonic() - started)


def _bare_rate(rig: Rig, decode, rows: int) -> float:
    with KafkaConsumer(bootstrap_servers=rig.address, auto_offset_reset="earliest") as consumer:
        consumer.assign([TopicPartition(rig.topic, 0)])
        started, count = time.monotonic(), 0
        while count < rows:
            for batch in consumer.poll(1000).values():
                for record in batch:
                    decode(record.value)
                count += len(batch)
        return count / (time.monotonic() - started)


def _delays(rig: Rig, rate: float) -> np.ndarray:
    """From when a row was due to be sent until a `read_committed` consumer has its verdict."""
    per_tick, ticks = round(rate * _TICK_SECONDS), round(_LOAD_SECONDS / _TICK_SECONDS)
    records = sensor_records(per_tick * ticks, p=VARIABLES, faults=False, start=ROWS)
    # A collection among all these records would stall this process, and count as delay.
    gc.freeze()
    place = TopicPartition(rig.topics.output("verdicts"), 0)
    with rig.connection.consumer(max_poll_records=10_000) as consumer:
        # Record by record, this reader would cost as much as the service, and be the delay.
        fetch_whole_batches(consumer)
        consumer.assign([place])
        consumer.seek(place, rig.cluster.ends(place.topic, [0], settled=False)[0])
        due = time.monotonic() + 0.5 + _TICK_SECONDS * np.arange(ticks)

        def load() -> None:
            sent = 0
            while sent < ticks:
                time.sleep(max(0, due[sent] - time.monotonic()))
                reached = int(np.searchsorted(due, time.monotonic()))
                rig.send(records[sent * per_tick : reached * per_tick])
                sent = reached

        sender, received = threading.Thread(target=load), []
        sender.start()

        def has_all() -> bool:
            while batches := consumer.poll(200).get(place):
                count = sum(len(unpack(batch, 0)[0]) for batch in batches)
                received.extend([time.monotonic()] * count)
            return len(received) >= len(records)

        until(has_all)
        sender.join()
    return np.array(received) - due.repeat(per_tick)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/reference/service.md")
    parser.add_argument("--speed", action="store_true", help="measure one stream instead")
    arguments = parser.parse_args()
    if arguments.speed:
        print(measure())
        return
    table = markdown_table(
        ["workers", "rows a second", "seconds to resume after `kill -9`", "after SIGTERM"],
        [(each.workers, each.rate, each.after_kill, each.after_stop) for each in measure_scaling()],
    )
    print(table)
    if arguments.write:
        rewrite_block("reference/service.md", "scaling", table)


if __name__ == "__main__":
    main()
