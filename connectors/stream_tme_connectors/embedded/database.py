"""The file of a store: its tables, its format, its lock, and what its failures mean."""

import contextlib
import os
import sqlite3
import uuid
from collections.abc import Iterator
from pathlib import Path

from stream_tme_connectors.errors import UserError

FORMAT_VERSION = 1
FILE = "store.sqlite"

_LOCK = "lock"
_APPLICATION_ID = int.from_bytes(b"STME")
_BUSY_SECONDS = 60
_WAL_BYTES = 2**23
_TABLES = f"""
    PRAGMA page_size = 8192;
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE logs (
        topic TEXT, partition INTEGER, beginning INTEGER, ending INTEGER, bytes INTEGER,
        PRIMARY KEY (topic, partition)
    );
    CREATE TABLE batches (
        topic TEXT, partition INTEGER, beginning INTEGER, ending INTEGER, key BLOB, records BLOB
    );
    CREATE UNIQUE INDEX by_offset ON batches (topic, partition, ending);
    CREATE INDEX by_key ON batches (topic, partition, key) WHERE key IS NOT NULL;
    CREATE TABLE cursors (name TEXT PRIMARY KEY, value BLOB) WITHOUT ROWID;
"""


class Damaged(Exception):
    """The message says how."""


def in_memory() -> sqlite3.Connection:
    database = _connect(":memory:")
    _define(database)
    return database


def lock(folder: Path) -> sqlite3.Connection:
    """It is held until it is closed, or its process ends in whatever way."""
    # The state holds the readings, so the folder is its owner's alone.
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    holder = sqlite3.connect(folder / _LOCK, 0, isolation_level=None, check_same_thread=False)
    try:
        holder.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        holder.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise UserError(
            f"{folder} is in use by another stream-tme: stop that, or give this one another"
            " --data-dir"
        ) from None
    return holder


def create(folder: Path) -> None:
    """It appears whole, so a file with less in it is known to be damaged."""
    if (folder / f"{FILE}-wal").exists():
        raise Damaged(f"{FILE} is missing, and its journal is not")
    (partial := folder / f"{FILE}.partial").unlink(missing_ok=True)
    with contextlib.closing(_connect(partial)) as database:
        _define(database)
        database.execute("PRAGMA journal_mode = WAL")
    partial.replace(folder / FILE)
    if os.name == "posix":
        os.fsync(descriptor := os.open(folder, os.O_RDONLY))
        os.close(descriptor)


def connect(folder: Path, *, check: bool) -> sqlite3.Connection:
    """With `check`, every page is read first, so that nothing is written over damage."""
    with contextlib.ExitStack() as on_failure:
        database = on_failure.enter_context(contextlib.closing(_connect(folder / FILE)))
        if _pragma(database, "application_id") != _APPLICATION_ID:
            raise Damaged(f"{FILE} is empty, or is another program's")
        if (version := _pragma(database, "user_version")) != FORMAT_VERSION:
            raise UserError(
                f"the store in {folder} has format {version}, and this release reads up to"
                f" {FORMAT_VERSION}. It was left untouched: run the later release again"
            )
        if check and (finding := _pragma(database, "quick_check(1)")) != "ok":
            raise Damaged(str(finding).splitlines()[-1])
        database.execute("PRAGMA synchronous = FULL")
        database.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES}")
        on_failure.pop_all()
    return database


@contextlib.contextmanager
def explained(folder: object) -> Iterator[None]:
    """Turn any failure of the file into a message."""
    try:
        yield
    except (sqlite3.DatabaseError, Damaged) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if isinstance(error, sqlite3.ProgrammingError):
            raise
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise UserError(
                f"the store in {folder} is damaged ({error}). It was left as it is: restore the"
                " folder from a copy, or move it away to start afresh"
            ) from error
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            state = "is full" if code == sqlite3.SQLITE_FULL else "is full, or has failed"
            raise UserError(
                f"the disk of {folder} {state} ({error}). Nothing that was acknowledged is lost:"
                " make room and start again. A lower --retention keeps the store smaller"
            ) from error
        raise UserError(f"cannot use the store in {folder}: {error}") from error
    except OSError as error:
        raise UserError(f"cannot use the store in {folder}: {error.strerror}") from error


def _connect(path: Path | str) -> sqlite3.Connection:
    return sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False)


def _define(database: sqlite3.Connection) -> None:
    database.executescript(_TABLES)
    database.execute("INSERT INTO cursors VALUES ('id', ?)", [uuid.uuid4().hex.encode()])


def _pragma(database: sqlite3.Connection, name: str) -> object:
    return database.execute(f"PRAGMA {name}").fetchone()[0]
