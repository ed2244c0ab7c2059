"""Partitioned logs and named cursors in SQLite, which change together or not at all."""

import contextlib
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from stream_tme.rows.block import Record
from stream_tme_connectors.embedded import batch, database
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.service.backend import Place
from stream_tme_connectors.service.topics import Topics, default_group
from stream_tme_connectors.snapshots.ledger import Offsets

TOPICS = Topics("input", default_group("input"), has_risk=True)

_COMPACTED = (TOPICS.state, TOPICS.claims)
_BYTES_A_FETCH = 2**20
_AT = "topic = ? AND partition = ?"
_NOTHING: Mapping[str, bytes | None] = {}


class Layout(NamedTuple):
    id: str
    partitions: int


class Extent(NamedTuple):
    beginning: int = 0
    end: int = 0
    bytes: int = 0


class Fetched(NamedTuple):
    offsets: list[int]
    records: list[Record]
    end: int
    """Where to fetch from next."""


class Store:
    """Any thread may use it, and other processes may use its folder. Raises `UserError`.

    In the state and the claims, a record takes the place of the last with its key at once.
    """

    def __init__(self, connection: sqlite3.Connection, folder: Path | None = None) -> None:
        self.folder, self.name = folder, folder.resolve().name if folder else TOPICS.input
        self.appended = threading.Condition()
        """Notified after each append of this process. Holding it keeps other threads out."""
        self._connection = connection
        self._resources = contextlib.ExitStack()
        self.id = self.cursors("id")[""].decode()

    @classmethod
    def in_memory(cls) -> Self:
        return cls(database.in_memory())

    @classmethod
    def hold(cls, folder: Path, *, afresh: bool = False) -> Self:
        """For the one service of a folder. The store is made if there is none."""
        with database.explained(folder), contextlib.ExitStack() as stack:
            stack.callback(database.lock(folder).close)
            for file in folder.glob(f"{database.FILE}*") if afresh else ():
                file.unlink()
            if not (folder / database.FILE).exists():
                database.create(folder)
            store = cls(database.connect(folder, check=True), folder)
            store._resources = stack.pop_all()
            return store

    @classmethod
    def visit(cls, folder: Path) -> Self:
        """Whether or not a service holds it."""
        with database.explained(folder):
            if not (folder / database.FILE).is_file():
                raise UserError(f"{folder} has no store; give the --data-dir of `stream-tme serve`")
            return cls(database.connect(folder, check=False), folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        with self.appended, self._resources:
            self._connection.close()

    def append(
        self,
        records: Mapping[Place, Sequence[Record]],
        cursors: Mapping[str, bytes | None] = _NOTHING,
    ) -> dict[Place, int]:
        """It is on disk when this returns, with the logs' new ends. None deletes a cursor."""
        with self._transaction("IMMEDIATE") as sql:
            ends = {place: self._append(sql, place, each) for place, each in records.items()}
            for name, value in cursors.items():
                sql.execute("DELETE FROM cursors WHERE name = ?", [name])
                if value is not None:
                    sql.execute("INSERT INTO cursors VALUES (?, ?)", [name, value])
            self.appended.notify_all()
        return ends

    def fetch(self, place: Place, start: int) -> Fetched:
        """About a megabyte from that offset on, or from the oldest that is left."""
        offsets, records, size = list[int](), list[Record](), 0
        query = f"SELECT beginning, records FROM batches WHERE {_AT} AND ending > ? ORDER BY ending"
        with (
            self._transaction() as sql,
            contextlib.closing(sql.execute(query, [*place, start])) as rows,
        ):
            for first, packed in rows:
                records += (found := batch.unpack(packed))[max(start - first, 0) :]
                offsets += range(max(start, first), first + len(found))
                if (size := size + len(packed)) >= _BYTES_A_FETCH:
                    return Fetched(offsets, records, offsets[-1] + 1)
            return Fetched(offsets, records, max(start, _extent(sql, place).end))

    def cursors(self, prefix: str) -> dict[str, bytes]:
        """By the rest of their names."""
        query = "SELECT name, value FROM cursors WHERE name BETWEEN ? AND ?"
        with self._transaction() as sql:
            found = sql.execute(query, [prefix, f"{prefix}\U0010ffff"])
            return {name.removeprefix(prefix): value for name, value in found}

    def extents(self) -> dict[Place, Extent]:
        with self._transaction() as sql:
            return {Place(*row[:2]): Extent(*row[2:]) for row in sql.execute("SELECT * FROM logs")}

    def size(self, place: Place, start: int) -> int:
        """The bytes from about that offset on."""
        query = f"SELECT total(length(records)) FROM batches WHERE {_AT} AND ending > ?"
        with self._transaction() as sql:
            return int(sql.execute(query, [*place, start]).fetchone()[0])

    def delete(self, place: Place, size: int, before: int) -> int:
        """The oldest batches, of about so many bytes, but none from that offset on. Gives bytes."""
        query = f"SELECT ending, length(records) FROM batches WHERE {_AT} AND ending <= ?"
        with self._transaction("IMMEDIATE") as sql:
            freed = end = 0
            for ending, length in sql.execute(f"{query} ORDER BY ending", [*place, before]):
                if freed >= size:
                    break
                end, freed = ending, freed + length
            if freed:
                sql.execute(f"DELETE FROM batches WHERE {_AT} AND ending <= ?", [*place, end])
                change = "beginning = ?, bytes = bytes - ?"
                sql.execute(f"UPDATE logs SET {change} WHERE {_AT}", [end, freed, *place])
            return freed

    def shrink(self) -> None:
        """Give the room that deletions have left back to the system, a little at a time."""
        with self.appended, database.explained(self.folder):
            while self._connection.execute("PRAGMA freelist_count").fetchone()[0]:
                self._connection.executescript("PRAGMA incremental_vacuum(256)")

    def layout(self, topic: str) -> Layout | None:
        partitions = [place.partition for place in self.extents() if place.topic == topic]
        return Layout(self.id, max(partitions) + 1) if partitions else None

    def beginnings(self, topic: str, partitions: Iterable[int]) -> Offsets:
        with self._transaction() as sql:
            return {number: _extent(sql, Place(topic, number)).beginning for number in partitions}

    def ends(self, topic: str, partitions: Iterable[int], *, settled: bool = True) -> Offsets:
        with self._transaction() as sql:
            return {number: _extent(sql, Place(topic, number)).end for number in partitions}

    known_ends = ends

    def end_of_epoch(self, topic: str, partition: int, epoch: int) -> None:
        """It has no leaders."""

    @contextlib.contextmanager
    def _transaction(self, kind: str = "DEFERRED") -> Iterator[sqlite3.Connection]:
        with self.appended, database.explained(self.folder), self._connection as sql:
            sql.execute(f"BEGIN {kind}")
            yield sql

    def _append(self, sql: sqlite3.Connection, place: Place, records: Sequence[Record]) -> int:
        beginning, end, size = _extent(sql, place)
        is_compacted = place.topic in _COMPACTED
        for part in ([x] for x in records) if is_compacted else batch.in_batches(records):
            first, end, key = end, end + len(part), part[0].key if is_compacted else None
            if is_compacted:
                sql.execute(f"DELETE FROM batches WHERE {_AT} AND key = ?", [*place, key])
                if part[0].value is None:
                    continue
            row = [*place, first, end, key, packed := batch.pack(part)]
            sql.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)", row)
            size += 0 if is_compacted else len(packed)
        sql.execute("REPLACE INTO logs VALUES (?, ?, ?, ?, ?)", [*place, beginning, end, size])
        return end


def _extent(sql: sqlite3.Connection, place: Place) -> Extent:
    query = f"SELECT beginning, ending, bytes FROM logs WHERE {_AT}"
    return Extent(*sql.execute(query, place).fetchone() or ())
