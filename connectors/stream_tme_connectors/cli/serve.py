"""`stream-tme serve`."""

import contextlib
import gc
import os
import re
import signal
import threading
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stream_tme.settings import Settings
from stream_tme_connectors import logs, memory
from stream_tme_connectors.cli.kafka_options import (
    FILE,
    access_flags,
    kafka_options,
    option,
    seconds,
    secret,
)
from stream_tme_connectors.cli.options import Command, shared_settings, within_system

if TYPE_CHECKING:
    from stream_tme_connectors.kafka.client.connection import Connection
    from stream_tme_connectors.kafka.topics import Topics

_SECRET = re.compile(r"password|secret|user\.info|token$")


def _choice(name: str, help: str, *choices: str) -> Callable[[Command], Command]:
    return option(name, help, type=click.Choice(choices), default=choices[0])


@click.command()
@partial(kafka_options, several=True)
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
    type=FILE,
)
@option("--allow-reset", "If the saved state has other settings, warm up anew.", is_flag=True)
@option("--schema-registry", "Read Avro, Protobuf and JSON Schema records.", metavar="URL")
@option(
    "--schema-registry-auth-file",
    "It holds USER:PASSWORD. Or set STREAM_TME_SCHEMA_REGISTRY_AUTH.",
    type=FILE,
)
@option(
    "--schema-registry-client",
    "A setting of Confluent's registry client, such as ssl.ca.location=ca.pem. Repeatable.",
    metavar="NAME=VALUE",
    multiple=True,
)
@option("--log-format", "By default, text on a terminal.", type=click.Choice(["json", "text"]))
@_choice("--log-level", "Debug adds the Kafka client's log.", "info", "debug", "warning", "error")
@shared_settings
def serve(
    settings: Settings,
    connection: "Connection",
    topic: list[str],
    group: str | None,
    listen: str,
    state: Path | None,
    schema_registry: str | None,
    schema_registry_auth_file: Path | None,
    schema_registry_client: tuple[str, ...],
    log_format: str | None,
    log_level: str,
    **choices: Any,
) -> None:
    """Watch Kafka topics, and for each write TOPIC.verdicts, .shapes, .events and .rejects.

    Run more of the same command to share the streams. SIGTERM or Ctrl-C stops it cleanly.
    """
    stop = _stop_on_signal()
    memory.keep_heap_small()

    from stream_tme_connectors import web
    from stream_tme_connectors.kafka import service
    from stream_tme_connectors.kafka.group_view import view_of
    from stream_tme_connectors.kafka.options import KafkaOptions
    from stream_tme_connectors.kafka.topics import Topics, default_group
    from stream_tme_connectors.schema_registry import Deserializer
    from stream_tme_connectors.telemetry import Telemetry

    properties = _registry_properties(schema_registry_client, schema_registry_auth_file)
    secrets = [value for name, value in properties.items() if _SECRET.search(name) and value]
    logs.configure(log_format, log_level, [*connection.secrets, *secrets])
    if state:
        choices["starting_states"] = _starting_states(state, settings, choices["allow_reset"])
    # Each topic has a limit of its own, and together they must fit.
    settings = within_system(settings, len(topic))
    has_risk = any(each.schedules for each in settings.variants())
    inputs = [Topics(name, group or default_group(name), has_risk) for name in topic]
    _check_apart(inputs)
    telemetry = Telemetry(settings)
    with contextlib.ExitStack() as stack:
        services = []
        for topics in inputs:
            if schema_registry:
                choices["deserializer"] = Deserializer(schema_registry, settings, properties)
                stack.callback(choices["deserializer"].close)
            services.append(KafkaOptions(topics, connection=connection, **choices))
        # Records come and go by the thousand and hold no cycles, so frequent collections find none.
        gc.freeze()
        gc.set_threshold(20_000)
        view = view_of(connection, inputs, access_flags())
        server = stack.enter_context(web.listen(telemetry, listen, view))
        logs.info(
            "starting",
            url=server.url,
            version=version("stream-tme"),
            bootstrap=connection.bootstrap,
            topic=",".join(topic),
            group=group or ",".join(topics.group for topics in inputs),
            guarantee=choices["guarantee"],
            max_memory_mib=settings.max_memory >> 20,
        )
        service.run_all(settings, services, telemetry, stop)
    logs.info("stopped", **telemetry.record_counts)


def _check_apart(inputs: list["Topics"]) -> None:
    names = {topics.input for topics in inputs}
    for topics in inputs:
        for name in names & {*topics.written, topics.feedback}:
            raise click.BadParameter(f"{name} belongs to {topics.input}", param_hint="--topic")


def _registry_properties(pairs: tuple[str, ...], auth_file: Path | None) -> dict[str, Any]:
    properties: dict[str, Any] = {}
    for name, equals, value in (pair.partition("=") for pair in pairs):
        if not equals:
            raise click.BadParameter("must be NAME=VALUE", param_hint="--schema-registry-client")
        is_number = value.isdecimal() and not _SECRET.search(name) and not name.endswith(".id")
        properties[name] = int(value) if is_number else value
    if user_info := secret("schema_registry_auth", auth_file):
        properties["basic.auth.user.info"] = user_info
    return properties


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
