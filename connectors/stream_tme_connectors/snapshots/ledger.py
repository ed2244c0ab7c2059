"""One partition of the state topic: a checkpoint, and a journal of the input taken since.

A checkpoint writes the streams that changed, then its manifest, and only then deletes what the one
before it needed. So the log is consistent wherever writing stops, with or without transactions.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from stream_tme.messages import Answer
from stream_tme.pipeline.quota import Usage
from stream_tme.rows.block import Record
from stream_tme_connectors.snapshots.envelope import Damaged, Entry, Pair, seal, unseal

Content = TypeVar("Content")
Offsets = dict[int, int]
"""For each input partition, the offset of the next record."""
LastRead = dict[int, tuple[int, int]]
"""For each input partition, the offset and leader epoch of the last record taken."""
Log = Callable[[int], Iterable[tuple[int, Record]]]
"""Reads a partition from an offset on, and gives each record with its offset."""

_ARRIVAL = "arrival"
_FRAMING_OF_A_STEP = 170
"""Bytes of its batch, its transaction's marker and, later, its tombstone."""


class Manifest(Struct):
    """What a checkpoint reflects. `streams` names the checkpoint that holds each snapshot."""

    settings: dict[str, Any]
    topic_id: str
    merged: bool
    offsets: Offsets
    clock: bytes
    streams: dict[str, int] = {}
    last_read: LastRead = {}
    counts_all_memory: bool = False
    """Whether its journal was made under today's count of `--max-memory`."""


class Step(Struct, omit_defaults=True):
    """All that is needed to take the records of one commit again, with the same result.

    `runs` gives their order, as (partition, count). `elsewhere` is how much of the worker's limits
    its other partitions had used. `started_from` has the states that new streams took from a file,
    which the next owner may lack. `backlog` has the rows of each stream that were left to be worked
    off. `answers` and `positions` were given after all that, and `waited` came last.
    """

    runs: list[tuple[int, int]]
    offsets: Offsets
    elsewhere: Usage
    last_read: LastRead = {}
    started_from: dict[str, bytes] = {}
    answers: list[tuple[str, int, Answer]] = []
    backlog: dict[str, int] = {}
    positions: list[tuple[str, str]] = []
    """By key, each as its rows in JSON."""
    notes: list[str | None] = []
    """One for each answer, or none at all."""
    waited: float = 0.0
    """The seconds without any record at which streams were found silent."""


@dataclass
class Saved:
    """What a ledger held. With `damage`, no stream in it can be rebuilt."""

    log: Log
    manifest: Manifest | None = None
    steps: list[Step] = field(default_factory=list)
    damage: str | None = None
    names: set[str] = field(default_factory=set)
    """Every stream that left a trace, readable or not."""
    places: dict[Entry, list[int]] = field(default_factory=dict)
    """The offsets of each snapshot's records."""

    def snapshots(self, wanted: Mapping[str, int]) -> Iterator[tuple[str, Callable[[], bytes]]]:
        """Of these streams and checkpoints, each as a call that gives it or raises `Damaged`.

        They are read again one by one, for together they are as large as the streams.
        """
        parts = {Entry("stream", n, key): dict[bytes, bytes]() for key, n in wanted.items()}
        owners = {offset: entry for entry in parts for offset in self.places.get(entry, ())}
        for offset, record in self.log(min(owners)) if owners else ():
            if (entry := owners.pop(offset, None)) and record.key and record.value is not None:
                parts[entry][record.key] = record.value
                if len(parts[entry]) == len(self.places[entry]):
                    yield entry.name, partial(_unsealed, entry, parts.pop(entry))
            if not owners:
                break
        yield from ((entry.name, partial(_unsealed, entry, parts[entry])) for entry in parts)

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
        self.written = 0
        """Bytes, since it was last set to zero."""
        self._max_bytes = max_bytes
        self._sizes: dict[str, int] = {}
        self._checkpoint = 0
        self._snapshots: dict[str, int] = {}
        self._keys: dict[Entry, list[bytes]] = {}
        self._arrivals: dict[str, dict[bytes, bytes]] = {}

    def load(self, log: Log) -> Saved:
        """Read the whole partition. A checkpoint must follow before the next step."""
        saved, (latest, records) = Saved(log), _index(log)
        self.receive(records.items())
        sizes = Counter[Entry]()
        for key, (offset, size) in latest.items():
            if (entry := Entry.of_key(key)) is not None and entry.kind != _ARRIVAL:
                self._keys.setdefault(entry, []).append(key)
                if entry.kind == "stream":
                    saved.places.setdefault(entry, []).append(offset)
                    sizes[entry] += size
        self._sizes = {entry.name: sizes[entry] for entry in sorted(sizes)}
        self._checkpoint = max((entry.checkpoint for entry in self._keys), default=0)
        saved.names = {entry.name for entry in self._keys if entry.kind == "stream"}
        # A manifest that was cut short has the one before it to fall back on.
        for entry in sorted((each for each in self._keys if each.kind == "manifest"), reverse=True):
            try:
                saved.manifest = _decode(entry, records, Manifest)
            except Damaged as error:
                saved.damage = f"the manifest is damaged: {error}"
            else:
                self._snapshots = dict(saved.manifest.streams)
                saved.damage = self._read_journal(entry.checkpoint, records, saved.steps)
                break
        if saved.names and saved.manifest is None:
            saved.damage = saved.damage or "the manifest is missing"
        return saved

    @property
    def arrivals(self) -> set[str]:
        """The streams that other partitions have left here, and that have not been taken."""
        return set(self._arrivals)

    def size_of(self, streams: Iterable[str]) -> int:
        """Of their last snapshots."""
        return sum(self._sizes.get(key, 0) for key in streams)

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
        self.written += _FRAMING_OF_A_STEP
        return list(self._write(entry, msgspec.msgpack.encode(step)))

    def checkpoint(
        self, manifest: Manifest, live: Iterable[str], changed: Iterable[tuple[str, bytes]]
    ) -> Iterator[Pair]:
        """`changed` has the state of each live stream that is not as it was last saved."""
        self._checkpoint += 1
        self.steps = 0
        for key, state in changed:
            self._snapshots[key], self._sizes[key] = self._checkpoint, len(state)
            yield from self._write(Entry("stream", self._checkpoint, key), state)
            # Or it would be held while the next is encoded.
            del state
        self._snapshots = {key: self._snapshots[key] for key in live}
        self._sizes = {key: self._sizes.get(key, 0) for key in self._snapshots}
        head = Entry("manifest", self._checkpoint)
        manifest = msgspec.structs.replace(manifest, streams=self._snapshots)
        yield from self._write(head, msgspec.msgpack.encode(manifest))
        needed = {head, *(Entry("stream", number, key) for key, number in self._snapshots.items())}
        # Old manifests go first, so that none outlives what it lists.
        for entry in sorted(self._keys.keys() - needed):
            yield from ((key, None) for key in self._keys.pop(entry))

    def _read_journal(
        self, checkpoint: int, records: dict[bytes, bytes], steps: list[Step]
    ) -> str | None:
        length = sum(entry[:2] == ("step", checkpoint) for entry in self._keys)
        for number in range(length):
            try:
                steps.append(_decode(Entry("step", checkpoint, str(number)), records, Step))
            except Damaged as error:
                return f"step {number} of the journal is damaged: {error}"
        return None

    def _write(self, entry: Entry, content: bytes) -> Iterator[Pair]:
        keys = self._keys[entry] = []
        for key, value in seal(entry, content, self._max_bytes):
            keys.append(key)
            self.written += len(key) + len(value)
            yield key, value


def _index(log: Log) -> tuple[dict[bytes, tuple[int, int]], dict[bytes, bytes]]:
    """The offset and size of each key's last record, and its value unless it is a snapshot's."""
    latest, values = dict[bytes, tuple[int, int]](), dict[bytes, bytes]()
    for offset, record in log(0):
        key = record.key or b""
        if record.value is None:
            latest.pop(key, None)
            values.pop(key, None)
            continue
        latest[key] = offset, len(record.value)
        if not key.startswith(b"stream/"):
            values[key] = record.value
    return latest, values


def _compacted(log: Iterable[Pair]) -> dict[bytes, bytes]:
    latest = {}
    for key, value in log:
        if key is not None and value is not None:
            latest[key] = value
        elif key is not None:
            latest.pop(key, None)
    return latest


def _unsealed(entry: Entry, parts: dict[bytes, bytes]) -> bytes:
    content = unseal(entry, parts)
    parts.clear()
    return content


def _decode(entry: Entry, records: dict[bytes, bytes], kind: type[Content]) -> Content:
    try:
        return msgspec.msgpack.decode(unseal(entry, records), type=kind)
    except msgspec.MsgspecError as error:
        raise Damaged(str(error)) from error
