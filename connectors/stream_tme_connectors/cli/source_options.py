"""The flags of `serve` that say where records come from, without Kafka."""

import functools
import ssl
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import click

from stream_tme._options import SIZE
from stream_tme.settings import Settings
from stream_tme_connectors.cli.kafka_options import FILE, option, seconds, secret, tls_context
from stream_tme_connectors.cli.options import Command
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.sources.address import Address

if TYPE_CHECKING:
    from stream_tme_connectors.service.committed import CommittedOutput
    from stream_tme_connectors.sources.source import Source

_LEAST_RETENTION = 2**22


class _Whole(click.types.StringParamType):
    """A variable holds one value, spaces and all."""

    def split_envvar_value(self, rv: str) -> list[str]:
        return [rv]


class _OneOrMore(click.Option):
    """A config file may give a list, or one value."""

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        return super().type_cast_value(ctx, [value] if isinstance(value, str) else value)


def retention(ctx: click.Context, parameter: click.Parameter, value: str) -> int:
    try:
        size: int = SIZE.parse(value)
    except ValueError:
        raise click.BadParameter(f"must be {SIZE.expected}, not {value!r}") from None
    if size < _LEAST_RETENTION:
        raise click.BadParameter("must be at least 4MiB")
    return size


_FLAGS = [
    option(
        "--follow", "A growing file, a folder of files, or - for standard input.", metavar="PATH"
    ),
    option(
        "--mqtt",
        "A broker and its topics, such as mqtt://host/plant/{key}/{name}.",
        metavar="URL",
    ),
    option("--mqtt-publish", "Publish results to PREFIX/events/KEY and so on.", metavar="PREFIX"),
    option("--prometheus", "A Prometheus to ask for each --query.", metavar="URL"),
    option(
        "--query",
        "In PromQL; each series is a variable. Repeatable.",
        metavar="EXPR",
        multiple=True,
        type=_Whole(),
        cls=_OneOrMore,
    ),
    option(
        "--backfill",
        "How much of Prometheus's past a new service learns from.  [default: 10,000 steps]",
        metavar="DURATION",
        callback=lambda ctx, flag, value: None if value is None else seconds(ctx, flag, value),
    ),
    option(
        "--source-password-file",
        "For the user in the URL; with none, a bearer token. Or set STREAM_TME_SOURCE_PASSWORD.",
        type=FILE,
    ),
]


@dataclass
class Sources:
    follow: str | None
    mqtt: str | None = field(repr=False)
    mqtt_publish: str | None
    prometheus: str | None = field(repr=False)
    query: tuple[str, ...]
    backfill: float | None
    source_password_file: Path | None

    def __post_init__(self) -> None:
        if bool(self.prometheus) != bool(self.query):
            raise click.UsageError("--prometheus and --query need each other")
        if self.mqtt_publish is not None:
            if not self.mqtt:
                raise click.UsageError("--mqtt-publish also needs --mqtt")
            self.mqtt_publish = self.mqtt_publish.rstrip("/")
            if not self.mqtt_publish.isprintable() or set(self.mqtt_publish or "#") & set("+#"):
                raise click.UsageError("--mqtt-publish must be a topic, with no + or #")
        password = secret("source_password", self.source_password_file)
        self._addresses = {
            flag: Address.parse(url, flag, (scheme, f"{scheme}s"), password)
            for flag, url, scheme in [
                ("--mqtt", self.mqtt, "mqtt"),
                ("--prometheus", self.prometheus, "http"),
            ]
            if url
        }

    def __bool__(self) -> bool:
        return bool(self.follow or self._addresses)

    @property
    def secrets(self) -> list[str]:
        return [each.password for each in self._addresses.values() if each.password]

    def open(
        self, settings: Settings, options: FileOptions, output: "CommittedOutput"
    ) -> list["Source"]:
        sources = [_followed(self.follow, settings, options)] if self.follow else []
        if address := self._addresses.get("--mqtt"):
            sources += self._of_mqtt(address, settings, output)
        if address := self._addresses.get("--prometheus"):
            from stream_tme_connectors.sources.prometheus import PrometheusSource

            tls = _tls(address, "https")
            sources.append(PrometheusSource(address, self.query, self.backfill, settings, tls))
        return sources

    def _of_mqtt(
        self, address: Address, settings: Settings, output: "CommittedOutput"
    ) -> list["Source"]:
        from stream_tme_connectors.sources.mqtt.connection import VERSIONS, Broker
        from stream_tme_connectors.sources.mqtt.publisher import MqttPublisher
        from stream_tme_connectors.sources.mqtt.subscriber import MqttSource
        from stream_tme_connectors.sources.mqtt.topics import Pattern, Topics

        path, has_version, version = address.path.removeprefix("/").partition("?version=")
        if has_version and version not in VERSIONS:
            raise click.UsageError(f"--mqtt: the version must be {' or '.join(VERSIONS)}")
        topics = Topics([Pattern(unquote(each)) for each in (path or "#").split(",")], settings)
        broker, prefix = Broker(address, version or None, _tls(address, "mqtts")), self.mqtt_publish
        subscriber = MqttSource(broker, topics, settings, prefix)
        return [subscriber, MqttPublisher(broker, prefix, output)] if prefix else [subscriber]


def source_options(command: Command) -> Command:
    """The command receives `sources`."""

    @functools.wraps(command)
    def with_sources(**arguments: Any) -> None:
        given = {each.name: arguments.pop(each.name) for each in fields(Sources)}
        command(sources=Sources(**given), **arguments)

    decorated: Command = with_sources
    for flag in reversed(_FLAGS):
        decorated = flag(decorated)
    return decorated


def _followed(name: str, settings: Settings, options: FileOptions) -> "Source":
    from stream_tme_connectors.sources.follow import FileSource
    from stream_tme_connectors.sources.pipe import PipeSource

    if name == "-" or Path(name).is_fifo():
        return PipeSource(name, settings, options)
    return FileSource(Path(name), settings, options)


def _tls(address: Address, secure_scheme: str) -> ssl.SSLContext | None:
    context = tls_context(is_needed=address.scheme == secure_scheme)
    if context is not None and address.scheme != secure_scheme:
        raise click.UsageError(f"with the --tls flags, the URL must begin with {secure_scheme}://")
    return context
