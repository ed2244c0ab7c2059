"""What other threads and commands do with a store, whether or not a service holds it."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import msgspec

from stream_tme.messages import Event
from stream_tme.rows.block import Record
from stream_tme_connectors.embedded import database
from stream_tme_connectors.embedded.log import StoreLog
from stream_tme_connectors.embedded.store import TOPICS, Store
from stream_tme_connectors.service import answers
from stream_tme_connectors.service.answers import Feedback, Positions
from stream_tme_connectors.service.backend import Place
from stream_tme_connectors.service.committed import CommittedOutput, Followers, Kind, Session
from stream_tme_connectors.service.group.claims import Claims
from stream_tme_connectors.snapshots.envelope import Pair


def is_store(folder: Path) -> bool:
    return (folder / database.FILE).is_file()


def output_of(store: Store) -> CommittedOutput:
    def append(place: Place, pair: Pair) -> None:
        store.append({place: [Record(pair[1], pair[0])]})

    def connect() -> contextlib.nullcontext[Session]:
        return contextlib.nullcontext(Session(store, StoreLog(store), append))

    # There is no other worker to leave the named followers to.
    return CommittedOutput(store.name, TOPICS, connect, Followers(term=object()))


def read_all(folder: Path, kind: str, type: type[Kind]) -> Iterator[Kind]:
    """As far as they have not been pruned."""
    with Store.visit(folder) as store:
        follower = output_of(store).follow(kind, type)
        while messages := follower.poll():
            yield from messages


def read_events(folder: Path) -> Iterator[Event]:
    return read_all(folder, "events", Event)


@contextlib.contextmanager
def as_results(folder: Path) -> Iterator[Path]:
    """A temporary folder with the store's output, as a replay would have written it."""
    with Store.visit(folder) as store, tempfile.TemporaryDirectory() as temporary:
        (results := Path(temporary, folder.resolve().name)).mkdir()
        for kind, topic in TOPICS.outputs.items():
            if kind != "risk" or store.layout(topic):
                with (results / f"{kind}.jsonl").open("wb") as file:
                    file.writelines(b"%b\n" % x for _, x in StoreLog(store).read(topic, 0) if x)
        yield results


def send(folder: Path, feedback: Feedback | Positions, wait: float) -> str | None:
    """The `rejection`, or None if no receipt was seen in time."""
    place = Place(TOPICS.feedback, 0)
    record = Record(msgspec.json.encode(feedback), feedback.key.encode())
    with Store.visit(folder) as store, contextlib.suppress(TimeoutError):
        name = answers.receipt_of(store.id, 0, store.append({place: [record]})[place] - 1, record)
        claims = Claims(TOPICS.claims, StoreLog(store))
        return answers.await_receipt(claims, name, answers.for_at_most(wait))
    return None
