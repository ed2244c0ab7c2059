"""`stream-tme serve`."""

import gc
import os
import signal
import threading
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.cli.kafka_options import access_flags, kafka_options, option, seconds
from stream_tme_connectors.cli.options import Command, shared_settings

if TYPE_CHECKING:
    from stream_tme_connectors.kafka.client.connection import Connection


def _choice(name: str, help: str, *choices: str) -> Callable[[Command], Command]:
    return option(name, help, type=click.Choice(choices), default=choices[0])


@click.command()
@kafka_options
@option("--group", "Workers of one group share the streams.  [default: stream-tme.TOPIC]")
@option(
    "--listen",
    "Where the metrics, probes and live page are; port 0 picks one.",
    metavar="HOST:PORT",
    default="127.0.0.1:9464",
)
@_choice("--verdicts", "Which rows get a verdict published.", "all", "outliers")
@_choice("--guarantee", "At least once needs no transactions.", "exactly-once", "at-least-once")
@_choice("--start", "Where a new group starts to read.", "earliest", "latest")
@option(
    "--merge-wait",
    "How long merged partitions wait for one that has gone quiet.",
    metavar="DURATION",
    default="2s",
    callback=seconds,
)
@option(
    "--state",
    "Streams with no state in Kafka start from this file of `replay --save-state`.",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
)
@option("--allow-reset", "If the saved state has other settings, warm up anew.", is_flag=True)
@option("--log-format", "By default, text on a terminal.", type=click.Choice(["json", "text"]))
@_choice("--log-level", "Debug adds the Kafka client's log.", "info", "debug", "warning", "error")
@shared_settings
def serve(
    settings: Settings,
    connection: "Connection",
    topic: str,
    group: str | None,
    listen: str,
    state: Path | None,
    log_format: str | None,
    log_level: str,
    **choices: Any,
) -> None:
    """Watch a Kafka topic, and write TOPIC.verdicts, .shapes, .events and .rejects.

    Run more of the same command to share the streams. SIGTERM or Ctrl-C stops it cleanly.
    """
    stop = _stop_on_signal()

    from stream_tme_connectors import web
    from stream_tme_connectors.kafka import service
    from stream_tme_connectors.kafka.group_view import GroupView
    from stream_tme_connectors.kafka.options import Options
    from stream_tme_connectors.kafka.topics import Topics, default_group
    from stream_tme_connectors.telemetry import Telemetry

    logs.configure(log_format, log_level, connection.secrets)
    if state:
        choices["starting_states"] = _starting_states(state, settings, choices["allow_reset"])
    has_risk = any(each.portfolio for each in settings.variants())
    topics = Topics(topic, group or default_group(topic), has_risk)
    options = Options(connection, topics, **choices)
    telemetry = Telemetry(settings)
    # Records come and go by the thousand and hold no cycles, so frequent collections find nothing.
    gc.freeze()
    gc.set_threshold(20_000)
    view = GroupView(connection, topics, access_flags())
    with web.listen(telemetry, listen, view) as server:
        logs.info(
            "starting",
            url=server.url,
            version=version("stream-tme"),
            bootstrap=connection.bootstrap,
            topic=topic,
            group=options.topics.group,
            guarantee=options.guarantee,
        )
        service.run(settings, options, telemetry, stop)
    logs.info("stopped", **telemetry.record_counts)


def _starting_states(path: Path, settings: Settings, allow_reset: bool) -> dict[str, bytes]:
    from stream_tme_connectors.files.state import read_state

    found = read_state(path, settings, allow_reset=allow_reset)
    for key, why in found.reset.items():
        logs.warning("a stream of the state file is left out", stream=key, reason=why)
    return found.streams


def _stop_on_signal() -> threading.Event:
    """A second signal ends the process at once, which is as safe as any crash."""
    stop = threading.Event()

    def end_now(number: int, frame: Any) -> None:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
        # The kernel spares process 1, as in a container, any signal that it does not handle.
        os._exit(128 + number)

    def on_signal(number: int, frame: Any) -> None:
        signal.signal(number, end_now)
        # The interrupted thread may hold the event's lock.
        threading.Thread(target=stop.set).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    return stop
