"""The file that a command reads, and the flags that settle what it leaves open."""

import functools
from typing import Any

import click

from stream_tme_connectors.cli.options import Command
from stream_tme_connectors.files.options import FileOptions

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def file_options(command: Command) -> Command:
    """The command receives `file` and `options`."""
    return click.argument("file")(format_options(command))


def format_options(command: Command) -> Command:
    """The command receives `options`."""

    @click.option("--encoding", metavar="NAME", callback=_encoding, help="Such as cp1250.")
    @click.option("--delimiter", metavar="CHAR|tab|space", callback=_delimiter, help="Of cells.")
    @click.option("--decimal", metavar="point|comma", callback=_mark, help="The decimal mark.")
    @click.option(
        "--header", metavar="LINE", type=click.IntRange(0), help="The line of names; 0 for none."
    )
    @click.option("--sheet", metavar="NAME|N", help="The sheet of a workbook.")
    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        names = ("encoding", "delimiter", "decimal", "header", "sheet")
        given = {name: arguments.pop(name) for name in names}
        command(options=FileOptions(keep=(), **given), **arguments)

    return with_options


def _encoding(ctx: click.Context, option: click.Parameter, name: str | None) -> str | None:
    try:
        "a".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise click.BadParameter(f"there is no encoding named {name!r}") from None
    return name


def _delimiter(ctx: click.Context, option: click.Parameter, text: str | None) -> str | None:
    if text is None:
        return None
    delimiter = _DELIMITERS.get(text.lower(), text)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise click.BadParameter("give one character, or tab or space")
    return delimiter


def _mark(ctx: click.Context, option: click.Parameter, text: str | None) -> str | None:
    if text is not None and text.lower() not in _MARKS:
        raise click.BadParameter("give point or comma")
    return text and _MARKS[text.lower()]
