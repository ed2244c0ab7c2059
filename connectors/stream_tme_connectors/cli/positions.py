"""`stream-tme positions`: new holdings for a running service."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_tme.rows.roles.account import listed
from stream_tme.settings import Settings
from stream_tme_connectors.cli.kafka_options import DATA_DIR, kafka_options, option, seconds
from stream_tme_connectors.cli.options import variable
from stream_tme_connectors.errors import UserError

if TYPE_CHECKING:
    from stream_tme_connectors.kafka.client.connection import Connection


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--key", default="default", show_default=True, help="The stream of prices.")
@click.option("--timezone", envvar=variable("timezone"), metavar="ZONE", help="Of the dates.")
@click.option("--date-order", envvar=variable("date_order"), metavar="ORDER", help="As for prices.")
@click.option(
    "--wait",
    metavar="DURATION",
    default="15s",
    show_default=True,
    callback=seconds,
    help="How long to wait for a worker to take them.",
)
@partial(kafka_options, required=False)
@DATA_DIR
@option("--group", "That of `stream-tme serve`.  [default: stream-tme.TOPIC]")
def positions(
    file: Path,
    key: str,
    timezone: str | None,
    date_order: str | None,
    wait: float,
    connection: "Connection | None",
    topic: str | None,
    data_dir: Path | None,
    group: str | None,
    replication_factor: int | None,
) -> None:
    """Give the service new positions, with no restart.

    FILE is as for --positions. Each book in it replaces the one of that title, from its date or,
    if it has none, at once. Other books stay as they are.
    """
    from stream_tme._positions import rows_of
    from stream_tme_connectors.embedded import client
    from stream_tme_connectors.files.positions import read_positions
    from stream_tme_connectors.kafka.feedback import send
    from stream_tme_connectors.kafka.topics import Topics, default_group
    from stream_tme_connectors.service.answers import Positions

    books = read_positions(file, Settings(timezone=timezone, date_order=date_order))
    message = Positions(key, rows_of(books))
    if data_dir:
        rejection = client.send(data_dir, message, wait)
        waiting = f"They are in {data_dir}, for the service to take."
    elif connection and topic:
        topics = Topics(topic, group or default_group(topic))
        rejection = send(connection, topics, message, wait)
        waiting = f"They are in {topics.feedback}; {topics.output('events')} will show them."
    else:
        raise click.UsageError("give --bootstrap and --topic, or --data-dir")
    if rejection:
        raise UserError(f"the positions for {key!r} were rejected: {rejection}")
    if rejection is None:
        click.echo(waiting)
    else:
        click.echo(f"The stream {key!r} has the new positions of {listed(list(books))}.")
