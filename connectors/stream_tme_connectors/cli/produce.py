"""`stream-tme produce`: a file into a topic."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import click

from stream_tme.messages import Reject
from stream_tme.settings import Settings
from stream_tme_connectors.cli.file_options import format_options
from stream_tme_connectors.cli.kafka_options import kafka_options, option
from stream_tme_connectors.cli.options import shared_settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.options import FileOptions

if TYPE_CHECKING:
    from stream_tme.rows.block import Record
    from stream_tme_connectors.kafka.client.connection import Connection

_REJECTS_SHOWN = 10


@click.command()
@option(
    "--rate",
    "Records a second; by default as fast as Kafka takes them.",
    metavar="N",
    type=click.FloatRange(1e-6, 1e12),
)
@option(
    "--partitions",
    "For a topic that has to be created.",
    metavar="N",
    type=click.IntRange(1, 10_000),
    default=1,
)
@kafka_options
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@format_options
@shared_settings
def produce(
    files: tuple[str, ...],
    options: FileOptions,
    settings: Settings,
    connection: "Connection",
    topic: str,
    rate: float | None,
    partitions: int,
    replication_factor: int | None,
) -> None:
    """Send a file to a topic as JSON records, keyed by stream or, for ticks, by name.

    FILE is anything that replay reads. Give it the same settings as serve, and the output is
    that of replay.
    """
    from stream_tme_connectors.files.reader import open_input
    from stream_tme_connectors.kafka.feed import feed, paced

    with open_input(files, settings, options) as source:
        click.echo("\n".join(source.account), err=True)
        told = len(source.account)
        records = _readable(source.records())
        if settings.name is not None and settings.is_one_stream:
            records = _keyed_by_name(records, settings)
        records = paced(records, rate) if rate else records
        sent = feed(connection, topic, records, partitions, replication_factor)
        for warning in source.account[told:]:
            click.echo(warning, err=True)
    if not sent:
        raise UserError("no record could be sent")
    click.echo(f"Sent {sent:,} {'record' if sent == 1 else 'records'} to {topic}.")


def _readable(items: Iterable["Record | Reject"]) -> Iterator["Record"]:
    unreadable = 0
    for item in items:
        if not isinstance(item, Reject):
            yield item
        elif (unreadable := unreadable + 1) <= _REJECTS_SHOWN:
            click.echo(f"Not sent: {item.source}: {item.reason}", err=True)
    if unreadable > _REJECTS_SHOWN:
        click.echo(f"Not sent: {unreadable - _REJECTS_SHOWN:,} more; replay lists all.", err=True)


def _keyed_by_name(records: Iterable["Record"], settings: Settings) -> Iterator["Record"]:
    from stream_tme.rows.records import RecordDecoder

    decoder = RecordDecoder(settings)
    for record in records:
        for _, content in decoder.decode([record]).runs[:1]:
            if content.layout.name:
                record.key = content.labels(content.layout.name)[0].encode()
        yield record
