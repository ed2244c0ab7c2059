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
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from stream_tme.settings import Settings
from stream_tme_connectors import logs, memory
from stream_tme_connectors.cli.file_options import format_options
from stream_tme_connectors.cli.kafka_options import (
    DATA_DIR,
    FILE,
    access_flags,
    kafka_options,
    option,
    seconds,
    secret,
)
from stream_tme_connectors.cli.notify import notify_options
from stream_tme_connectors.cli.options import Command, shared_settings, within_system
from stream_tme_connectors.cli.source_options import Sources, retention, source_options
from stream_tme_connectors.files.options import FileOptions

if TYPE_CHECKING:
    from stream_tme_connectors.kafka.client.connection import Connection
    from stream_tme_connectors.notifications import Notifier
    from stream_tme_connectors.service.committed import CommittedOutput
    from stream_tme_connectors.service.topics import Topics
    from stream_tme_connectors.telemetry import Telemetry
    from stream_tme_connectors.web.group import Group

_SECRET = re.compile(r"password|secret|user\.info|token$")


class _Service(NamedTuple):
    """One that is ready to run, on either back end."""

    outputs: list["CommittedOutput"]
    view: "Group"
    description: dict[str, str]
    run: Callable[["Telemetry", threading.Event], None]


def _choice(name: str, help: str, *choices: str) -> Callable[[Command], Command]:
    return option(name, help, type=click.Choice(choices), default=choices[0])


@click.command()
@partial(kafka_options, required=False, several=True)
@source_options
@format_options
@DATA_DIR
@option(
    "--retention",
    "How much input and output the --data-dir keeps.",
    metavar="SIZE",
    default="1GiB",
    callback=retention,
)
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
    "New streams start from this file of `replay --save-state`, or from a stopped --data-dir.",
    type=click.Path(exists=True, path_type=Path),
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
@notify_options
@shared_settings
def serve(
    settings: Settings,
    connection: "Connection | None",
    topic: list[str],
    sources: Sources,
    data_dir: Path | None,
    retention: int,
    notifier: "Notifier",
    listen: str,
    state: Path | None,
    schema_registry_auth_file: Path | None,
    schema_registry_client: tuple[str, ...],
    log_format: str | None,
    log_level: str,
    options: FileOptions,
    **choices: Any,
) -> None:
    """Watch Kafka topics or, with --data-dir, files, an MQTT broker or Prometheus.

    On Kafka it writes TOPIC.verdicts, .shapes, .events and .rejects, and more of the same command
    share the streams. SIGTERM or Ctrl-C stops it cleanly.
    """
    _check_input(connection, topic, sources, data_dir)
    stop = _stop_on_signal()
    memory.keep_heap_small()

    from stream_tme_connectors import web
    from stream_tme_connectors.telemetry import Telemetry

    properties = _registry_properties(schema_registry_client, schema_registry_auth_file)
    secrets = [value for name, value in properties.items() if _SECRET.search(name) and value]
    secrets += connection.secrets if connection else sources.secrets
    logs.configure(log_format, log_level, secrets)
    if state:
        choices["starting_states"] = _starting_states(state, settings, choices["allow_reset"])
    # Each topic has a limit of its own, and together they must fit.
    settings = within_system(settings, len(topic) or 1)
    telemetry = Telemetry(settings)
    with contextlib.ExitStack() as stack:
        if connection is not None:
            service = _on_kafka(settings, connection, topic, properties, stack, **choices)
        elif data_dir is not None:
            service = _embedded(settings, data_dir, retention, sources, options, stack, **choices)
        # Records come and go by the thousand and hold no cycles, so frequent collections find none.
        gc.freeze()
        gc.set_threshold(20_000)
        server = stack.enter_context(web.listen(telemetry, listen, service.view))
        logs.info(
            "starting",
            url=server.url,
            version=version("stream-tme"),
            **service.description,
            max_memory_mib=settings.max_memory >> 20,
        )
        stack.enter_context(notifier.running(service.outputs, telemetry, server))
        service.run(telemetry, stop)
    logs.info("stopped", **telemetry.record_counts)


def _check_input(
    connection: "Connection | None", topics: list[str], sources: Sources, data_dir: Path | None
) -> None:
    if sources and (connection or topics):
        raise click.UsageError(
            "--bootstrap and --topic are for Kafka, and go with no other source. MQTT's topics"
            " follow its address, as in mqtt://host/plant/#"
        )
    if sources and not data_dir:
        raise click.UsageError("give --data-dir, the folder for the service's state and results")
    if not sources and (data_dir or not (connection and topics)):
        raise click.UsageError(
            "give --bootstrap and --topic, or --data-dir with --follow, --mqtt or --prometheus"
        )


def _on_kafka(
    settings: Settings,
    connection: "Connection",
    names: list[str],
    registry_properties: dict[str, Any],
    stack: contextlib.ExitStack,
    *,
    group: str | None,
    schema_registry: str | None,
    **choices: Any,
) -> _Service:
    from stream_tme_connectors.kafka import service
    from stream_tme_connectors.kafka.committed import output_of
    from stream_tme_connectors.kafka.group_view import view_of
    from stream_tme_connectors.kafka.options import KafkaOptions
    from stream_tme_connectors.schema_registry import Deserializer
    from stream_tme_connectors.service.topics import Topics, default_group

    has_risk = any(each.schedules for each in settings.variants())
    inputs = [Topics(name, group or default_group(name), has_risk) for name in names]
    _check_apart(inputs)
    outputs, services = [output_of(connection, topics) for topics in inputs], []
    for output in outputs:
        if schema_registry:
            choices["deserializer"] = Deserializer(schema_registry, settings, registry_properties)
            stack.callback(choices["deserializer"].close)
        choices["followers"] = output.followers
        services.append(KafkaOptions(output.topics, connection=connection, **choices))
    description = {
        "bootstrap": connection.bootstrap,
        "topic": ",".join(names),
        "group": group or ",".join(topics.group for topics in inputs),
        "guarantee": choices["guarantee"],
    }
    view = view_of(connection, inputs, access_flags())
    return _Service(outputs, view, description, partial(service.run_all, settings, services))


def _embedded(
    settings: Settings,
    folder: Path,
    retention: int,
    sources: Sources,
    file_options: FileOptions,
    stack: contextlib.ExitStack,
    **choices: Any,
) -> _Service:
    from stream_tme_connectors.embedded import service
    from stream_tme_connectors.embedded.client import output_of
    from stream_tme_connectors.embedded.store import TOPICS, Store
    from stream_tme_connectors.service.options import Options
    from stream_tme_connectors.web.followed import FollowedGroup

    for name in ("group", "schema_registry", "replication_factor"):
        if choices.pop(name):
            raise click.UsageError(f"--{name.replace('_', '-')} is for Kafka alone")
    if choices["start"] == "latest":
        raise click.UsageError("--start latest is for Kafka alone")
    del choices["guarantee"]
    if sources.follow and Path(sources.follow).resolve() == folder.resolve():
        raise click.UsageError("--data-dir must be another folder than that of --follow")
    store = stack.enter_context(Store.hold(folder))
    output = output_of(store)
    opened = sources.open(settings, file_options, output)
    options = Options(TOPICS, followers=output.followers, **choices)
    view = FollowedGroup(output, ["--data-dir", str(folder.resolve())])
    description = {"data_dir": str(folder), "sources": ",".join(each.name for each in opened)}
    run = partial(service.run, settings, options, store, opened, retention=retention)
    return _Service([output], view, description, run)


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
    from stream_tme_connectors.embedded.service import states_in
    from stream_tme_connectors.files.state import check_siblings, read_state

    if path.is_dir():
        check_siblings(states := states_in(path, settings, allow_reset=allow_reset), settings)
        return states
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
