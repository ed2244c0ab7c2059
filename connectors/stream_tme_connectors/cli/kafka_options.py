"""The flags that say how to reach Kafka, which several commands share."""

import functools
import os
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from stream_tme._options import duration
from stream_tme_connectors.cli.options import Command, variable

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_GIVEN_ACCESS = f"{__name__}.access"
_MECHANISMS = click.Choice(
    ["plain", "scram-sha-256", "scram-sha-512", "oauthbearer", "aws-msk-iam"], case_sensitive=False
)


class _Names(click.types.StringParamType):
    """A config file may give them as a list."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def option(name: str, help: str, **details: Any) -> Callable[[Command], Command]:
    """A flag that is also a `STREAM_TME_*` variable."""
    envvar = variable(name.removeprefix("--").replace("-", "_"))
    shown = "default" in details and not details.get("is_flag")
    return click.option(name, envvar=envvar, help=help, show_default=shown, **details)


def seconds(ctx: click.Context, parameter: click.Parameter, value: str) -> float:
    kind = duration(zero=True)
    try:
        return kind.parse(value)
    except ValueError:
        raise click.BadParameter(f"must be {kind.expected}, not {value!r}") from None


DATA_DIR = option(
    "--data-dir",
    "The folder of a service that runs without Kafka.",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
)

_ACCESS = [
    option("--tls", "Encrypt, and trust the system's authorities.", is_flag=True),
    option("--tls-ca", "Encrypt, and trust the authorities in this PEM file.", type=FILE),
    option("--tls-cert", "This client's certificate, for mutual TLS.", type=FILE),
    option("--tls-key", "Its private key, unless that is in the same file.", type=FILE),
    option("--tls-key-password-file", "Or set STREAM_TME_TLS_KEY_PASSWORD.", type=FILE),
    option("--sasl-mechanism", "How to sign in.", type=_MECHANISMS),
    option("--sasl-username", "Who signs in; for OAuth, the client's id.", metavar="NAME"),
    option("--sasl-password-file", "Or set STREAM_TME_SASL_PASSWORD.", type=FILE),
    option("--oauth-token-url", "Where OAUTHBEARER gets its tokens.", metavar="URL"),
    option("--oauth-scope", "The scope to ask for.", metavar="TEXT"),
    option(
        "--oauth-extension",
        "Sent to the broker with the token. Repeatable.",
        metavar="NAME=VALUE",
        multiple=True,
    ),
    option("--aws-region", "For aws-msk-iam, if the brokers' names do not say.", metavar="NAME"),
    option(
        "--client",
        "A setting of kafka-python's, such as session_timeout_ms=20000. Repeatable.",
        metavar="NAME=VALUE",
        multiple=True,
    ),
]


def kafka_options(command: Command, *, required: bool = True, several: bool = False) -> Command:
    """The command receives `connection`, `topic` and `replication_factor`, None if not given.

    If it takes `several`, `topic` is a list.
    """

    @functools.wraps(command)
    def with_connection(bootstrap: str, topic: str, **arguments: Any) -> None:
        from stream_tme_connectors.kafka.access import Access
        from stream_tme_connectors.service.topics import LONGEST_NAME, is_legal

        names = [] if topic is None else [topic]
        if several and topic is not None:
            names = list(dict.fromkeys(name.strip() for name in topic.split(",")))
        for illegal in (name for name in names if bootstrap and not is_legal(name)):
            raise click.BadParameter(
                f"a topic's name has up to {LONGEST_NAME} letters, digits, '.', '_' and '-', "
                f"unlike {illegal!r}",
                param_hint="--topic",
            )
        for name in ("tls_key_password", "sasl_password"):
            arguments[name] = secret(name, arguments.pop(f"{name}_file"))
        access = Access(**{name: arguments.pop(name) for name in Access.__dataclass_fields__})
        click.get_current_context().meta[_GIVEN_ACCESS] = access
        connection = None if bootstrap is None else access.connection(bootstrap)
        command(connection=connection, topic=names if several else topic, **arguments)

    decorated: Command = with_connection
    for flag in reversed(
        [
            option(
                "--bootstrap",
                "Brokers, with commas between.",
                metavar="HOST:PORT",
                required=required,
            ),
            option(
                "--topic",
                "The topics of input records, with commas between."
                if several
                else "The topic of input records.",
                metavar="NAME",
                required=required,
                type=_Names(),
            ),
            option(
                "--replication-factor",
                "For topics that have to be created.  [default: 3, or one a broker]",
                metavar="N",
                type=click.IntRange(1, 100),
            ),
            *_ACCESS,
        ]
    ):
        decorated = flag(decorated)
    return decorated


def access_flags() -> list[str]:
    """How the running command reaches its brokers, as flags. Nothing that may lead to a secret."""
    from stream_tme_connectors.kafka.access import Access

    given, flags = click.get_current_context().params, []
    for name in ("bootstrap", *Access.__dataclass_fields__):
        if name != "client" and (value := given.get(name)):
            flag = f"--{name.replace('_', '-')}"
            for each in value if isinstance(value, tuple) else [value]:
                flags += [flag] if each is True else [flag, str(each)]
    return flags


def tls_context(*, is_needed: bool) -> ssl.SSLContext | None:
    """As the running command's --tls flags have it. None if there are none, and none is needed."""
    access = click.get_current_context().meta[_GIVEN_ACCESS]
    return access.tls_context() if is_needed or access.has_tls else None


def secret(name: str, file: Path | None) -> str | None:
    if file is None:
        return os.environ.get(variable(name)) or None
    try:
        return file.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError):
        raise click.UsageError(f"{file} is not a readable text file") from None
