"""`stream-tme feedback`."""

from typing import TYPE_CHECKING, get_args

import click

from stream_tme.messages import Answer
from stream_tme_connectors.cli.kafka_options import kafka_options, option, seconds
from stream_tme_connectors.errors import UserError

if TYPE_CHECKING:
    from stream_tme_connectors.kafka.client.connection import Connection


@click.command()
@click.option("--key", required=True, metavar="KEY", help="The incident's stream.")
@click.option(
    "--incident",
    required=True,
    metavar="SEQ",
    type=click.IntRange(min=0),
    help="Its first row, as `stream-tme incidents` lists it.",
)
@click.option(
    "--as", "answer", required=True, type=click.Choice(get_args(Answer)), help="What it was."
)
@click.option(
    "--wait",
    metavar="DURATION",
    default="15s",
    show_default=True,
    callback=seconds,
    help="How long to wait for a worker to apply the answer.",
)
@kafka_options
@option("--group", "That of `stream-tme serve`.  [default: stream-tme.TOPIC]")
def feedback(
    key: str,
    incident: int,
    answer: Answer,
    wait: float,
    connection: "Connection",
    topic: str,
    group: str | None,
    replication_factor: int | None,
) -> None:
    """Tell the service that an incident was normal, or a fault.

    The like of a normal one is not flagged again. A fault is flagged each time that it comes back.
    """
    from stream_tme_connectors.kafka.feedback import Feedback, send
    from stream_tme_connectors.kafka.topics import Topics, default_group

    topics = Topics(topic, group or default_group(topic))
    rejection = send(connection, topics, Feedback(key, incident, answer), wait)
    if rejection:
        raise UserError(f"the answer to incident {incident} of {key!r} was rejected: {rejection}")
    if rejection is None:
        click.echo(f"The answer is in {topics.feedback}; {topics.output('events')} will show it.")
    else:
        click.echo(f"Incident {incident} of {key!r} is answered: {answer}.")
