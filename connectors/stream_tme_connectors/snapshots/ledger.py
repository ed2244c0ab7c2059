"""One partition of the state topic: a checkpoint, and a journal of the input taken since.

A checkpoint writes the streams that changed, then its manifest, and only then deletes what the one
before it needed. So the log is consistent wherever writing stops, with or without transactions.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from stream_tme.messages import Answer
from stream_tme_connectors.snapshots.envelope import Damaged, Entry, Pair, seal, unseal

Content = TypeVar("Content")
Offsets = dict[int, int]
"""For each input partition, the offset of the next record."""
LastRead = dict[int, tuple[int, int]]
"""For each input partition, the offset and leader epoch of the last record taken."""

_ARRIVAL = "arrival"


class Manifest(Struct):
    """What a checkpoint reflects. `streams` names the checkpoint that holds each snapshot."""

    settings: dict[str, Any]
    topic_id: str
    merged: bool
    offsets: Offsets
    clock: bytes
    streams: dict[str, int] = {}
    last_read: LastRead = {}


class Step(Struct, omit_defaults=True):
    """All that is needed to take the records of one commit again, with the same result.

    `runs` gives their order, as (partition, count). `elsewhere` is how much of the worker's limits
    its other partitions had used. `started_from` has the states that new streams took from a file,
    which the next owner may lack. `answers` were given after the records.
    """

    runs: list[tuple[int, int]]
    offsets: Offsets
    elsewhere: tuple[int, int]
    last_read: LastRead = {}
    started_from: dict[str, bytes] = {}
    answers: list[tuple[str, int, Answer]] = []


@dataclass
class Saved:
    """What a ledger held. With `damage`, no stream in it can be rebuilt."""

    manifest: Manifest | None = None
    steps: list[Step] = field(default_factory=list)
    damage: str | None = None
    names: set[str] = field(default_factory=set)
    """Every stream that left a trace, readable or not."""
    records: dict[bytes, bytes] = field(default_factory=dict)

    def snapshot(self, key: str, checkpoint: int) -> bytes:
        return unseal(Entry("stream", checkpoint, key), self.records)

    @property
    def offsets(self) -> Offsets:
        """Where the journal ends."""
        if self.manifest is None or self.damage:
            return {}
        return self.steps[-1].offsets if self.steps else self.manifest.offsets

    @property
    def last_read(self) -> LastRead:
        if self.manifest is None or self.damage:
            return {}
        return self.steps[-1].last_read if self.steps else self.manifest.last_read


class Ledger:
    """Says which records to append. Discard it if any of them may not have arrived."""

    def __init__(self, max_bytes: int) -> None:
        self.steps = 0
        self._max_bytes = max_bytes
        self._checkpoint = 0
        self._snapshots: dict[str, int] = {}
        self._keys: dict[Entry, list[bytes]] = {}
        self._arrivals: dict[str, dict[bytes, bytes]] = {}

    def load(self, log: Iterable[Pair]) -> Saved:
        """Read the whole partition. A checkpoint must follow before the next step."""
        saved = Saved(records=_compacted(log))
        self.receive(saved.records.items())
        for key in saved.records:
            if (entry := Entry.of_key(key)) is not None and entry.kind != _ARRIVAL:
                self._keys.setdefault(entry, []).append(key)
        self._checkpoint = max((entry.checkpoint for entry in self._keys), default=0)
        saved.names = {entry.name for entry in self._keys if entry.kind == "stream"}
        # A manifest that was cut short has the one before it to fall back on.
        for entry in sorted((each for each in self._keys if each.kind == "manifest"), reverse=True):
            try:
                saved.manifest = _decode(entry, saved.records, Manifest)
            except Damaged as error:
                saved.damage = f"the manifest is damaged: {error}"
            else:
                self._snapshots = dict(saved.manifest.streams)
                saved.damage = self._read_journal(entry.checkpoint, saved)
                break
        if saved.names and saved.manifest is None:
            saved.damage = saved.damage or "the manifest is missing"
        return saved

    @property
    def arrivals(self) -> set[str]:
        """The streams that other partitions have left here, and that have not been taken."""
        return set(self._arrivals)

    def departure(self, key: str, state: bytes) -> Iterator[Pair]:
        """Records for another partition of the topic, in whose ledger the stream arrives."""
        return seal(Entry(_ARRIVAL, 0, key), state, self._max_bytes)

    def receive(self, log: Iterable[Pair]) -> None:
        """Look for arrivals in records that were appended since the last look."""
        arrived = (pair for pair in log if (pair[0] or b"").startswith(_ARRIVAL.encode()))
        for key, value in _compacted(arrived).items():
            if (entry := Entry.of_key(key)) is not None:
                self._arrivals.setdefault(entry.name, {})[key] = value

    def take_arrival(self, key: str) -> bytes:
        """Raises `Damaged`. The next checkpoint deletes its records."""
        entry, records = Entry(_ARRIVAL, 0, key), self._arrivals.pop(key)
        self._keys[entry] = list(records)
        return unseal(entry, records)

    def step(self, step: Step) -> list[Pair]:
        entry = Entry("step", self._checkpoint, str(self.steps))
        self.steps += 1
        return list(self._write(entry, msgspec.msgpack.encode(step)))

    def checkpoint(
        self, manifest: Manifest, live: Iterable[str], changed: Iterable[tuple[str, bytes]]
    ) -> Iterator[Pair]:
        """`changed` has the state of each live stream that is not as it was last saved."""
        self._checkpoint += 1
        self.steps = 0
        for key, state in changed:
            self._snapshots[key] = self._checkpoint
            yield from self._write(Entry("stream", self._checkpoint, key), state)
        self._snapshots = {key: self._snapshots[key] for key in live}
        head = Entry("manifest", self._checkpoint)
        manifest = msgspec.structs.replace(manifest, streams=self._snapshots)
        yield from self._write(head, msgspec.msgpack.encode(manifest))
        needed = {head, *(Entry("stream", number, key) for key, number in self._snapshots.items())}
        # Old manifests go first, so that none outlives what it lists.
        for entry in sorted(self._keys.keys() - needed):
            yield from ((key, None) for key in self._keys.pop(entry))

    def _read_journal(self, checkpoint: int, saved: Saved) -> str | None:
        length = sum(entry[:2] == ("step", checkpoint) for entry in self._keys)
        for number in range(length):
            try:
                saved.steps.append(
                    _decode(Entry("step", checkpoint, str(number)), saved.records, Step)
                )
            except Damaged as error:
                return f"step {number} of the journal is damaged: {error}"
        return None

    def _write(self, entry: Entry, content: bytes) -> Iterator[Pair]:
        keys = self._keys[entry] = []
        for key, value in seal(entry, content, self._max_bytes):
            keys.append(key)
            yield key, value


def _compacted(log: Iterable[Pair]) -> dict[bytes, bytes]:
    latest = {}
    for key, value in log:
        if key is not None and value is not None:
            latest[key] = value
        elif key is not None:
            latest.pop(key, None)
    return latest


def _decode(entry: Entry, records: dict[bytes, bytes], kind: type[Content]) -> Content:
    try:
        return msgspec.msgpack.decode(unseal(entry, records), type=kind)
    except msgspec.MsgspecError as error:
        raise Damaged(str(error)) from error
