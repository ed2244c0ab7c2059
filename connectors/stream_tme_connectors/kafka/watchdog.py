"""Watches the cluster, whatever the worker is caught in: says why input waits, and audits."""

import contextlib
import contextvars
import itertools
import threading
import time
from collections.abc import Iterator

from kafka import errors

from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.audit import INTERNAL, Audit
from stream_tme_connectors.kafka.client.cluster import Cluster
from stream_tme_connectors.kafka.options import KafkaOptions
from stream_tme_connectors.telemetry import Telemetry

_PATIENCE_SECONDS = 15.0
_REPEAT_SECONDS = 60.0
_MOST_FINDINGS = 5
_AUDIT_SECONDS = 15.0

Finding = tuple[str, str]
"""A cause, and advice."""

_NO_FAULT = (
    "the topics and brokers look well",
    "see the lines before for a long fit, a recovery, a quota, a registry or a moving stream",
)


@contextlib.contextmanager
def watchdog(options: KafkaOptions, telemetry: Telemetry, audit: Audit) -> Iterator[None]:
    done = threading.Event()
    threading.Thread(
        target=contextvars.copy_context().run,
        args=(_watch, options, telemetry, audit, done),
        name="watchdog",
        daemon=True,
    ).start()
    try:
        yield
    finally:
        done.set()


def _watch(
    options: KafkaOptions, telemetry: Telemetry, audit: Audit, done: threading.Event
) -> None:
    told_at, audited_at = None, time.monotonic()
    while not done.wait(1):
        is_due = time.monotonic() - audited_at > _AUDIT_SECONDS
        if is_due and telemetry.is_ready and telemetry.stalled_seconds < _AUDIT_SECONDS / 4:
            with (
                contextlib.suppress(errors.KafkaError, UserError),
                contextlib.closing(options.connection.admin()) as admin,
            ):
                audit.run(Cluster(admin))
            audited_at = time.monotonic()
        if (seconds := telemetry.stalled_seconds) < _PATIENCE_SECONDS:
            if told_at is not None:
                logs.info("input is being committed again")
            told_at = None
        elif told_at is None or time.monotonic() - told_at > _REPEAT_SECONDS:
            for cause, advice in _diagnose(options):
                logs.error(
                    "nothing is being committed", seconds=round(seconds), cause=cause, advice=advice
                )
            told_at = time.monotonic()


def _diagnose(options: KafkaOptions) -> list[Finding]:
    connection = options.connection
    try:
        with contextlib.closing(connection.admin()) as admin:
            found = list(itertools.islice(_findings(Cluster(admin), options), _MOST_FINDINGS))
    except (errors.KafkaError, UserError) as error:
        return [(connection.describe(error), "check the brokers, and the network to them")]
    return found or [_NO_FAULT]


def _findings(cluster: Cluster, options: KafkaOptions) -> Iterator[Finding]:
    topics = options.topics
    for topic in (topics.input, *topics.written, *INTERNAL):
        with contextlib.suppress(errors.AuthorizationError):
            # The service does without that of traces, where it may not create it.
            if topic != topics.output("traces") or cluster.layout(topic):
                yield from itertools.islice(_of_topic(cluster, topic), 1)
    for broker, address in cluster.brokers().items():
        if why := options.connection.failures.get(address):
            yield (
                f"broker {broker} does not answer at {address}: {why}",
                "start it, or check its advertised.listeners and any firewall",
            )
    for topic in (topics.input, topics.state, topics.claims):
        yield from _open_transactions(cluster, topic)


def _of_topic(cluster: Cluster, topic: str) -> Iterator[Finding]:
    if (layout := cluster.layout(topic)) is None:
        if topic not in INTERNAL:
            yield f"the topic {topic} does not exist", "create it, or restart the worker"
        return
    needed = int(cluster.configs(topic).get("min.insync.replicas") or 1)
    for number, replicas in sorted(layout.replicas.items()):
        name = f"partition {number} of {topic}"
        away = sorted(set(replicas.all) - set(replicas.in_sync)) or replicas.all
        bring_back = f"bring back broker {' or '.join(map(str, away))}"
        if replicas.leader is None:
            yield f"{name} has no leader", bring_back
        elif len(replicas.in_sync) < min(needed, len(replicas.all)):
            yield (
                f"{name} has {len(replicas.in_sync)} of the {needed} in-sync replicas it needs",
                f"{bring_back}, or lower the topic's min.insync.replicas",
            )


def _open_transactions(cluster: Cluster, topic: str) -> Iterator[Finding]:
    """One that is still open a moment later is no commit of the usual kind."""
    if (layout := cluster.layout(topic)) is None:
        return
    ends = cluster.known_ends(topic, layout.replicas, settled=False)
    time.sleep(1)
    for number, settled in cluster.known_ends(topic, ends, settled=True).items():
        if settled < ends[number]:
            yield (
                f"a transaction is open at offset {settled} in partition {number} of {topic}",
                "wait for its producer or its timeout, or end it with kafka-transactions.sh",
            )
            return
