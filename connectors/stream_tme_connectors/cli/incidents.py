"""`stream-tme incidents`"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from stream_tme.messages import Event, Precedent, Trace, Verdict
from stream_tme_connectors.cli.kafka_options import DATA_DIR, kafka_options
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.incidents import Incident, IncidentLog

if TYPE_CHECKING:
    from stream_tme_connectors.kafka.client.connection import Connection

# Scripts may count columns, so new ones go last.
_COLUMNS = (
    *("KEY", "INCIDENT", "ROWS", "OPENED", "STATUS", "PEAK", "ANSWER", "VARIABLES"),
    *("SEVERITY", "ADOPTED", "LIKE", "NOTE"),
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
@DATA_DIR
@partial(kafka_options, required=False)
def incidents(
    folder: Path | None,
    keys: tuple[str, ...],
    as_json: bool,
    data_dir: Path | None,
    connection: "Connection | None",
    topic: str | None,
    replication_factor: int | None,
) -> None:
    """List the incidents of a replay's results in DIR, or of a service, worst first."""
    read = _reader(folder or data_dir, connection, topic)
    log = IncidentLog(each for each in read("events", Event) if not keys or each.key in keys)
    if log.open:
        # No event tells how an open incident has gone on. A service may publish no clean verdicts.
        try:
            if read.func is _in_results:
                log.follow_verdicts(read("verdicts", Verdict))
            else:
                log.follow_traces(read("traces", Trace))
        except UserError as error:
            click.echo(f"Warning: open incidents are as of their last event: {error}", err=True)
    found = log.worst_first()
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode(found)))
    else:
        click.echo(_table(found) if found else "No incidents.")


def _reader(
    folder: Path | None, connection: "Connection | None", topic: str | None
) -> partial[Iterator[Any]]:
    """It takes a kind of message and its type."""
    if folder:
        from stream_tme_connectors.embedded import client
        from stream_tme_connectors.files.results import why_unfinished

        if client.is_store(folder):
            return partial(client.read_all, folder)
        if why := why_unfinished(folder):
            click.echo(f"Warning: {why}", err=True)
        return partial(_in_results, folder)
    if connection and topic:
        from stream_tme_connectors.kafka.events import read_all

        return partial(read_all, connection, topic)
    raise click.UsageError("give a folder of results, --data-dir, or --bootstrap and --topic")


def _in_results(folder: Path, kind: str, type: Any) -> Iterator[Any]:
    from stream_tme_connectors.files.results import file_of, read_batches

    if not (path := file_of(folder, kind)).is_file():
        raise UserError(
            f"{folder} has no {path.name}; "
            "give the --out of `stream-tme replay`, or the --data-dir of `stream-tme serve`"
        )
    for batch in read_batches(path, type):
        yield from batch


def _table(found: list[Incident]) -> str:
    rows = [_COLUMNS, *map(_cells, found)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _cells(incident: Incident) -> tuple[str, ...]:
    cells = (
        incident.key,
        str(incident.start),
        incident.rows,
        incident.opened,
        incident.status,
        incident.peak and f"{incident.peak:.1f}",
        incident.answer,
        ", ".join(each.name for each in incident.contributors[:3]),
        incident.severity,
        incident.detail,
        ", ".join(map(_precedent, incident.similar)),
        incident.note,
    )
    texts = [str(cell or "-") for cell in cells]
    return tuple(text if text.isprintable() else repr(text) for text in texts)


def _precedent(earlier: Precedent) -> str:
    said = ": ".join(filter(None, (earlier.answer, earlier.note)))
    return f"{earlier.start} ({said})" if said else str(earlier.start)
