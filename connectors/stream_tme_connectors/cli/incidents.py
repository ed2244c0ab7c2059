"""`stream-tme incidents`"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click
import msgspec

from stream_tme.messages import Event
from stream_tme_connectors.cli.kafka_options import kafka_options
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.incidents import Incident, IncidentLog

if TYPE_CHECKING:
    from stream_tme_connectors.kafka.client.connection import Connection

# Scripts may count columns, so new ones go last.
_COLUMNS = (
    *("KEY", "INCIDENT", "ROWS", "OPENED", "STATUS", "PEAK", "ANSWER", "VARIABLES"),
    *("SEVERITY", "ADOPTED"),
)


@click.command()
@click.argument(
    "folder",
    metavar="[DIR]",
    required=False,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
)
@click.option("--key", "keys", multiple=True, metavar="KEY", help="Only this stream. Repeatable.")
@click.option("--json", "as_json", is_flag=True, help="A JSON array, in place of the table.")
@partial(kafka_options, required=False)
def incidents(
    folder: Path | None,
    keys: tuple[str, ...],
    as_json: bool,
    connection: "Connection | None",
    topic: str | None,
    replication_factor: int | None,
) -> None:
    """List the incidents of a replay's results in DIR, or of a topic, worst first."""
    if folder:
        events = _events_in_folder(folder)
    elif connection and topic:
        from stream_tme_connectors.kafka.events import read_events

        events = read_events(connection, topic)
    else:
        raise click.UsageError("give a folder of results, or --bootstrap and --topic")
    found = IncidentLog(event for event in events if not keys or event.key in keys).worst_first()
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode(found)))
    else:
        click.echo(_table(found) if found else "No incidents.")


def _events_in_folder(folder: Path) -> Iterator[Event]:
    from stream_tme_connectors.files.results import file_of, read_batches, why_unfinished

    if why := why_unfinished(folder):
        click.echo(f"Warning: {why}", err=True)
    if not (path := file_of(folder, "events")).is_file():
        raise UserError(f"{folder} has no {path.name}; give the --out of `stream-tme replay`")
    for batch in read_batches(path, Event):
        yield from batch


def _table(found: list[Incident]) -> str:
    rows = [_COLUMNS, *map(_cells, found)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _cells(incident: Incident) -> tuple[str, ...]:
    cells = (
        incident.key,
        str(incident.start),
        incident.end and str(incident.end - incident.start + 1),
        incident.opened,
        incident.status,
        incident.peak and f"{incident.peak:.1f}",
        incident.answer,
        ", ".join(each.name for each in incident.contributors[:3]),
        incident.severity,
        incident.detail,
    )
    texts = [str(cell or "-") for cell in cells]
    return tuple(text if text.isprintable() else repr(text) for text in texts)
