"""What the service needs of a back end: partitioned logs, and a commit that spans them.

State needs nothing more, for a `Ledger` keeps it as keyed records in a compacted log.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol, TypeVar

from stream_tme.rows.block import Record
from stream_tme_connectors.service.buffer import Buffer
from stream_tme_connectors.service.schedule import Retention
from stream_tme_connectors.snapshots.envelope import Pair
from stream_tme_connectors.snapshots.ledger import Offsets

Result = TypeVar("Result")

SIGNATURE = "stream-tme "
"""Starts the metadata of every offset that a worker commits. Other offsets were set by hand."""


class Place(NamedTuple):
    topic: str
    partition: int


Outgoing = dict[Place, list[Pair]]


class Committed(NamedTuple):
    offset: int
    metadata: str | None


class Layout(Protocol):
    @property
    def id(self) -> str:
        """A topic that is deleted and made again gets a new one. Empty where there are none."""

    @property
    def partitions(self) -> int: ...


class Catalog(Protocol):
    """Which logs there are, and where they begin and end."""

    def layout(self, topic: str) -> Layout | None: ...

    def beginnings(self, topic: str, partitions: Iterable[int]) -> Offsets: ...

    def ends(self, topic: str, partitions: Iterable[int], *, settled: bool = True) -> Offsets:
        """The end of what can be read now or, if not `settled`, of open transactions too."""

    def known_ends(self, topic: str, partitions: Iterable[int], *, settled: bool) -> Offsets:
        """Like `ends`, but it leaves out the partitions that cannot be asked at once."""

    def end_of_epoch(self, topic: str, partition: int, epoch: int) -> int | None:
        """Where the records of that leader end, if the log has had leaders."""


class Log(Protocol):
    """Reads what is committed, for one thread at a time."""

    reached: dict[tuple[str, int], int]
    """Where the last whole scan of each partition ended."""

    def committed(self, topic: str, partition: int) -> Committed | None:
        """The service's position in its input."""

    def scan(self, topic: str, partition: int, start: int) -> Iterator[tuple[int, Record]]:
        """From an offset to the end, with each record's offset."""

    def buffer(self, topic: str, starts: Offsets) -> Buffer:
        """It replaces the one before."""

    def fill(self, buffer: Buffer, needed: int) -> None: ...

    def read(self, topic: str, partition: int, *, again: bool = True) -> Iterator[Pair]:
        """Keys and values. Unless `again`, only those that are new."""
        start = 0 if again else self.reached.get((topic, partition), 0)
        return ((record.key, record.value) for _, record in self.scan(topic, partition, start))


class Sink(Protocol):
    """It serves one assignment. After any failure, close it and recover afresh."""

    def largest_batch(self, topic: str) -> int: ...

    def partitions(self, topic: str) -> int: ...

    def open(self, gained: set[int]) -> None:
        """From now on, the earlier owners of these partitions can commit nothing."""

    def write(
        self, messages: Outgoing, state: Outgoing, receipts: Outgoing, positions: Mapping[int, int]
    ) -> None:
        """All of it or nothing. Under at least once, in this order but for the positions."""

    def release(self, positions: Mapping[int, int]) -> None:
        """No recovery will need the input before these offsets."""

    def close(self) -> None: ...


class Member(Protocol):
    """This worker, among those that share the input's partitions."""

    partitions: list[int]
    mark: str
    """The metadata of its offsets, by which it knows that no other worker has been there."""
    merged: bool
    """Whether streams span partitions, so that one worker must have them all."""

    @property
    def is_settled(self) -> bool: ...

    def check(self) -> object:
        """Raises if `partitions` are no longer its own."""

    def polled(self) -> None: ...

    def attend(self, work: Callable[[], Result], *, yielding: bool = False) -> Result:
        """Do the work, however long it takes. A rebalance waits, unless the work is `yielding`."""


class Backend(Protocol):
    survey_seconds: float
    """How often to ask where the input ends."""
    transient: tuple[type[Exception], ...]
    """What a question raises that may be asked again later."""
    denied: tuple[type[Exception], ...]
    """What a missing permission raises."""

    @property
    def catalog(self) -> Catalog: ...

    @property
    def log(self) -> Log: ...

    @property
    def member(self) -> Member: ...

    @property
    def retention(self) -> Retention: ...

    def prepare(self) -> tuple[Layout, Sink]:
        """Make all that the service writes to. Gives the input's layout."""

    def fetch(self, starts: Offsets) -> Buffer:
        """The input, as it comes."""

    def survey(self) -> Offsets | None:
        """Where the member's partitions end. None during an outage."""
