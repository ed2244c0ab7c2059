"""Keeps a worker running. Whatever goes wrong with Kafka, the cure is the same: recover afresh."""

import contextlib
import gc
import math
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from kafka import errors

from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.kafka.audit import Audit
from stream_tme_connectors.kafka.client.cluster import BROKERS_DEFAULT, Cluster
from stream_tme_connectors.kafka.client.connection import GROUP_TIMEOUTS, Unreachable
from stream_tme_connectors.kafka.client.producer import TooLarge, TooSlow
from stream_tme_connectors.kafka.group.assignor import Subscription
from stream_tme_connectors.kafka.group.member import Abandoned, Starved
from stream_tme_connectors.kafka.options import KafkaOptions
from stream_tme_connectors.kafka.topics import prepare_outputs, why_no_traces
from stream_tme_connectors.kafka.watchdog import watchdog
from stream_tme_connectors.kafka.worker import Worker
from stream_tme_connectors.service.group.claims import MustMerge, announce_merge
from stream_tme_connectors.service.notices import Notices
from stream_tme_connectors.telemetry import Telemetry

_MARGIN = 4
# The brokers' usual transaction.max.timeout.ms.
_LONGEST_TRANSACTION_SECONDS = 900
_SMALLEST_BATCH = 2**10
_RETRY_SECONDS = 1.0
_TOPIC_SECONDS = 0.25


def run_all(
    settings: Settings,
    services: Sequence[KafkaOptions],
    telemetry: Telemetry,
    stop: threading.Event,
) -> None:
    """Each input topic has a worker of its own. If one gives up, the others stop cleanly."""
    if len(services) == 1:
        run(settings, services[0], telemetry, stop)
        return
    parts = [telemetry.add_topic(options.topics.input) for options in services]

    def run_one(options: KafkaOptions, part: Telemetry) -> None:
        connection, topic = options.connection, options.topics.input
        if member := connection.settings.get("group_instance_id"):
            own = {**connection.settings, "group_instance_id": f"{member}.{topic}"}
            options = replace(options, connection=replace(connection, settings=own))
        logs.describe_thread(input=topic)
        try:
            run(settings, options, part, stop)
        except UserError as error:
            raise UserError(f"{topic}: {error}") from error
        finally:
            stop.set()

    with ThreadPoolExecutor(len(services)) as threads:
        list(threads.map(run_one, services, parts))


def run(
    settings: Settings, options: KafkaOptions, telemetry: Telemetry, stop: threading.Event
) -> None:
    """Serve until `stop` is set. Raises `UserError` for what no retry can mend."""
    connection, topic = options.connection, options.topics.input
    subscription = Subscription(topic, merged=settings.is_one_stream)
    has_connected = False
    audit, notices = Audit(options, telemetry), Notices(settings)
    with watchdog(options, telemetry, audit):
        while not stop.is_set():
            # A failed attempt leaves its sockets and windows in cycles of exceptions and futures.
            gc.collect()
            try:
                with contextlib.closing(connection.admin()) as admin:
                    has_connected = True
                    cluster = Cluster(admin, options.replication_factor)
                    options = _with_traces_if_allowed(cluster, options)
                    _await_input(cluster, options, telemetry, stop)
                    if not stop.is_set():
                        worker = Worker(settings, options, telemetry, stop, audit, notices)
                        worker.run(admin, subscription)
            except MustMerge as reason:
                subscription.merged = True
                announce_merge(reason)
            except (Starved, TooSlow, TooLarge) as lesson:
                options = _adapted(options, lesson)
            except Abandoned:
                logs.warning("stopping with work unfinished; the next owner will do it again")
            except (errors.KafkaError, Unreachable) as error:
                if isinstance(error, Unreachable) and not has_connected:
                    raise
                if verdict := connection.hopeless(error):
                    raise verdict from None
                logs.warning(
                    "starting again from the last commit", cause=connection.describe(error)
                )
                telemetry.interrupt()
                stop.wait(_RETRY_SECONDS)
            telemetry.interrupt()
            telemetry.heartbeat()


def _adapted(options: KafkaOptions, lesson: Starved | TooSlow | TooLarge) -> KafkaOptions:
    """Options under which the same work will succeed."""
    if isinstance(lesson, TooLarge):
        if lesson.size < _SMALLEST_BATCH:
            raise UserError(
                f"the topic {lesson.topic} refuses even {lesson.size} bytes: "
                "raise its max.message.bytes"
            )
        logs.warning("a batch was too large; sending smaller ones", **vars(lesson))
        return replace(options, refused_sizes={**options.refused_sizes, lesson.topic: lesson.size})
    seconds = math.ceil(_MARGIN * lesson.seconds)
    if isinstance(lesson, Starved):
        logs.warning("a fit held up the heartbeats; joining with a longer timeout", seconds=seconds)
        return replace(options, connection=options.connection.outlasting(seconds, *GROUP_TIMEOUTS))
    seconds = min(seconds, _LONGEST_TRANSACTION_SECONDS)
    logs.warning(
        "the brokers take records slowly; allowing commits more time",
        seconds=seconds,
        advice="raise this client's producer_byte_rate quota, or use --verdicts outliers",
    )
    longer = options.connection.outlasting(seconds, "transaction_timeout_ms")
    return replace(options, connection=longer)


def _with_traces_if_allowed(cluster: Cluster, options: KafkaOptions) -> KafkaOptions:
    if not (topics := options.topics).has_traces:
        return options
    layout = cluster.layout(topics.input)
    if not (
        why := why_no_traces(cluster, topics, layout.partitions if layout else BROKERS_DEFAULT)
    ):
        return options
    logs.warning("no traces of incidents are published", topic=topics.output("traces"), cause=why)
    return replace(options, topics=replace(topics, has_traces=False))


def _await_input(
    cluster: Cluster, options: KafkaOptions, telemetry: Telemetry, stop: threading.Event
) -> None:
    """The input topic is its producer's to create, with as many partitions as that needs."""
    if cluster.layout(topic := options.topics.input) is not None:
        return
    # A consumer that came first would have a stock broker make them, with one replica.
    prepare_outputs(cluster, options.topics, BROKERS_DEFAULT)
    logs.warning("the input topic does not exist; waiting for it", topic=topic)
    telemetry.waiting([])
    telemetry.ready(True)
    while cluster.layout(topic) is None and not stop.wait(_TOPIC_SECONDS):
        telemetry.heartbeat()
