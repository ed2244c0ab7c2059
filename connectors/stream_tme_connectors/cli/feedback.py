"""`stream-tme feedback`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import click

from stream_tme.messages import LONGEST_NOTE, Answer
from stream_tme_connectors.cli.kafka_options import DATA_DIR, kafka_options, option, seconds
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
    "--as",
    "answer",
    required=True,
    type=click.Choice(get_args(Answer)),
    help="What it was, or only that you have seen it.",
)
@click.option("--note", metavar="TEXT", help="Shown with this incident, and later ones like it.")
@click.option(
    "--wait",
    metavar="DURATION",
    default="15s",
    show_default=True,
    callback=seconds,
    help="How long to wait for a worker to apply the answer.",
)
@DATA_DIR
@partial(kafka_options, required=False)
@option("--group", "That of `stream-tme serve`.  [default: stream-tme.TOPIC]")
def feedback(
    key: str,
    incident: int,
    answer: Answer,
    note: str | None,
    wait: float,
    data_dir: Path | None,
    connection: "Connection | None",
    topic: str | None,
    group: str | None,
    replication_factor: int | None,
) -> None:
    """Tell the service that an incident was normal, or a fault, or that you have seen it.

    The like of a normal one is not flagged again. A fault is flagged each time that it comes back.
    Having seen it changes no model.
    """
    from stream_tme_connectors.service.answers import Feedback

    if len(note or "") > LONGEST_NOTE:
        raise click.BadParameter(f"has over {LONGEST_NOTE:,} characters", param_hint="--note")
    record = Feedback(key, incident, answer, note and note.encode(errors="replace").decode())
    if data_dir:
        from stream_tme_connectors.embedded import client

        rejection = client.send(data_dir, record, wait)
        waiting = f"The answer is in {data_dir}; `stream-tme serve` will apply it."
    elif connection and topic:
        from stream_tme_connectors.kafka.feedback import send
        from stream_tme_connectors.service.topics import Topics, default_group

        topics = Topics(topic, group or default_group(topic))
        rejection = send(connection, topics, record, wait)
        waiting = f"The answer is in {topics.feedback}; {topics.output('events')} will show it."
    else:
        raise click.UsageError("give --data-dir, or --bootstrap and --topic")
    if rejection:
        raise UserError(f"the answer to incident {incident} of {key!r} was rejected: {rejection}")
    if rejection is None:
        click.echo(waiting)
    else:
        click.echo(f"Incident {incident} of {key!r} is answered: {answer}.")
