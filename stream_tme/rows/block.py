"""What enters the pipeline, and what it hands to a monitor."""

import base64
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from stream_tme._arrays import Floats, Ints, Times
from stream_tme.messages import Reject, RejectCause

if TYPE_CHECKING:
    from stream_tme.rows.known import Known

DEFAULT_KEY = "default"
NO_TIME = -(2**63)
"""NaT, as a count of nanoseconds."""

_RAW_BYTES_KEPT = 4096


class Record(Struct):
    """One Kafka record or one line of JSON. `source` says where it came from, for a reject."""

    value: bytes | None
    key: bytes | None = None
    timestamp_ms: int | None = None
    source: str = ""
    fault: "Unreadable | None" = None
    """Why it is to be rejected, if a deserializer has already failed on it."""
    schema_ids: tuple[bytes | None, bytes | None] | None = None
    """What its headers hold to name the schemas of its key and of its value, if either."""


class Rows(Struct, frozen=True):
    """Consecutive rows of one stream: `values` is (m, p) with NaN for no reading, `times` (m,).

    `texts` has, for each field that held something other than a number, that text or None in each
    row. `lengths` has the length of each array that the values came in, and `series` the
    measurement and tags that they came under.
    """

    key: str
    names: tuple[str, ...]
    values: Floats
    times: Times
    texts: Mapping[str, Sequence[str | None]] = {}
    lengths: Mapping[str, int] = {}
    series: str = ""
    withdrawn: Sequence[str] = ()
    """Variables of the rows before these, which have proved to be none."""

    def __getitem__(self, rows: slice | Ints) -> "Rows":
        texts = {name: _picked(cells, rows) for name, cells in self.texts.items()}
        return replace(self, values=self.values[rows], times=self.times[rows], texts=texts)


class Readings(Struct, frozen=True):
    """Consecutive long records of one stream: a name, a value and a time each."""

    key: str
    names: Sequence[str]
    values: Floats
    times: Times

    def __getitem__(self, rows: slice | Ints) -> "Readings":
        return Readings(self.key, _picked(self.names, rows), self.values[rows], self.times[rows])


class Run(NamedTuple):
    """Records of one stream, and their rising positions in a block."""

    positions: Ints
    content: Rows | Readings

    def between(self, start: int, stop: int) -> "Run":
        return self.take(slice(*np.searchsorted(self.positions, [start, stop])))

    def take(self, rows: slice | Ints) -> "Run":
        return Run(self.positions[rows], self.content[rows])


class Refusal(NamedTuple):
    """Why the record at a position in a block could not be read."""

    position: int
    cause: RejectCause
    reason: str
    key: str | None = None


class Unreadable(ValueError):
    """Raised for one record, which then becomes a `Refusal`."""

    def __init__(self, cause: RejectCause, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


class Block(Struct, frozen=True):
    """Some records, read. Each position below `size` is in one run or one refusal."""

    size: int
    runs: Sequence[Run]
    refusals: Sequence[Refusal]
    origin: Callable[[int], Record]
    known: "dict[str, Known]" = {}
    """By key, what a file has made of its streams, for them to keep."""

    def times(self) -> Ints:
        """Nanoseconds at each position, or `NO_TIME`."""
        times = np.full(self.size, NO_TIME)
        for run in self.runs:
            times[run.positions] = run.content.times.view(np.int64)
        return times

    def only(self, positions: Ints) -> "Block":
        """These positions, which rise, numbered anew."""
        places = np.full(self.size, -1)
        places[positions] = np.arange(len(positions))
        kept = (run.take(np.flatnonzero(places[run.positions] >= 0)) for run in self.runs)
        runs = [Run(places[rows], content) for rows, content in kept if len(rows)]
        refusals = [x._replace(position=int(places[x.position])) for x in self.refusals]
        origin = lambda place: self.origin(int(positions[place]))  # noqa: E731
        return Block(
            len(positions), runs, [x for x in refusals if x.position >= 0], origin, self.known
        )

    def reject(self, refusal: Refusal, seq: int | None = None) -> Reject:
        record = self.origin(refusal.position)
        whole = record.value or b""
        start = whole[:_RAW_BYTES_KEPT]
        is_text = _is_utf8(whole)
        return Reject(
            key=refusal.key,
            seq=seq,
            source=record.source,
            cause=refusal.cause,
            reason=refusal.reason,
            raw=start.decode(errors="ignore") if is_text else base64.b64encode(start).decode(),
            raw_encoding="utf-8" if is_text else "base64",
            size=len(whole),
        )


def quoted(value: object) -> str:
    """Someone's text, made short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _picked(cells: Sequence[Any], rows: slice | Ints) -> Sequence[Any]:
    return cells[rows] if isinstance(rows, slice) else [cells[row] for row in rows.tolist()]


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
