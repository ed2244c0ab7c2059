"""What delimited text and Parquet have in common: named columns that come in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from stream_tme.rows.block import Record, Unreadable
from stream_tme.rows.numbers import DecimalMark


@dataclass(frozen=True)
class Batch:
    """Rows as Arrow columns. A row in `faults` could not be split into cells, and is all null."""

    columns: Sequence[pa.Array]
    faults: Mapping[int, Unreadable]
    origin: Callable[[int], Record]

    def __len__(self) -> int:
        return len(self.columns[0])

    def reversed(self) -> "Batch":
        last = len(self) - 1
        return Batch(
            [column[::-1] for column in self.columns],
            {last - row: fault for row, fault in self.faults.items()},
            lambda row: self.origin(last - row),
        )


class Table(Protocol):
    names: list[str]
    """As the file has them: they may be blank or alike."""
    form: str
    """How it is laid out, for the user."""
    delimiter: str | None

    @property
    def progress(self) -> float | None: ...

    def look_ahead(self) -> Iterator[Batch]:
        """The batches from the start, without using them up."""

    def batches(self, numeric: Mapping[int, DecimalMark], *, backwards: bool) -> Iterator[Batch]:
        """Read once. The `numeric` columns may come as floats, if all their cells are plain."""
