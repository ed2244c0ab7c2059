"""Keeps a worker running. Whatever goes wrong with Kafka, the cure is the same: recover afresh."""

import contextlib
import gc
import math
import threading
from dataclasses import replace

from kafka import errors

from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.kafka.client.connection import Unreachable
from stream_tme_connectors.kafka.group.assignor import Subscription
from stream_tme_connectors.kafka.group.claims import MustMerge
from stream_tme_connectors.kafka.group.member import Abandoned, Starved
from stream_tme_connectors.kafka.options import Options
from stream_tme_connectors.kafka.topics import Cluster
from stream_tme_connectors.kafka.worker import Worker
from stream_tme_connectors.telemetry import Telemetry

_MARGIN = 4
_RETRY_SECONDS = 1.0
_TOPIC_SECONDS = 0.25


def run(settings: Settings, options: Options, telemetry: Telemetry, stop: threading.Event) -> None:
    """Serve until `stop` is set. Raises `UserError` for what no retry can mend."""
    connection, topic = options.connection, options.topics.input
    # Long input without a key field is one stream, however the records are keyed.
    merged = settings.name is not None and settings.key is None
    has_connected = False
    while not stop.is_set():
        # A failed attempt leaves its sockets and windows in cycles of exceptions and futures.
        gc.collect()
        subscription = Subscription(topic, merged=merged)
        try:
            with contextlib.closing(connection.admin()) as admin:
                has_connected, cluster = True, Cluster(admin)
                _await_topic(cluster, topic, telemetry, stop)
                if not stop.is_set():
                    Worker(settings, options, telemetry, stop, cluster, subscription).run()
        except MustMerge as reason:
            merged = True
            logs.warning(
                "a stream spans partitions, so one worker merges them all by event time",
                reason=str(reason),
            )
        except Starved as starved:
            seconds = math.ceil(_MARGIN * starved.seconds)
            options = replace(options, connection=options.connection.outlasting(seconds))
            logs.warning(
                "a fit held up the heartbeats; joining with a longer timeout", seconds=seconds
            )
        except Abandoned:
            logs.warning("stopping with work unfinished; the next owner will do it again")
        except (errors.KafkaError, Unreachable) as error:
            if verdict := connection.hopeless(error):
                raise verdict from None
            if isinstance(error, Unreachable) and not has_connected:
                raise
            telemetry.ready(False)
            telemetry.heartbeat()
            logs.warning("starting again from the last commit", cause=connection.describe(error))
            stop.wait(_RETRY_SECONDS)
    telemetry.ready(False)


def _await_topic(cluster: Cluster, topic: str, telemetry: Telemetry, stop: threading.Event) -> None:
    """The input topic is its producer's to create, with as many partitions as that needs."""
    if cluster.layout(topic) is not None:
        return
    logs.warning("the input topic does not exist; waiting for it", topic=topic)
    telemetry.ready(True)
    while cluster.layout(topic) is None and not stop.wait(_TOPIC_SECONDS):
        telemetry.heartbeat()
