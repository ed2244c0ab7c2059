"""What all tables have in common: named columns that come in batches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence

import msgspec
import pyarrow as pa
from msgspec import Struct

from stream_tme._arrays import Ints
from stream_tme.rows.block import Record, Unreadable
from stream_tme.rows.names import LONGEST_NAME, put
from stream_tme.rows.numbers import DecimalMark
from stream_tme_connectors.files.source.stream import Source


class Batch(Struct, frozen=True):
    """Rows as Arrow columns. A row in `faults` could not be split into cells, and is all null."""

    columns: Sequence[pa.Array]
    faults: Mapping[int, Unreadable]
    origin: Callable[[int], Record]
    lines: Ints
    """The number of each row's line or place, for `Table.place`."""

    def __len__(self) -> int:
        return len(self.columns[0])

    def reversed(self) -> "Batch":
        last = len(self) - 1
        return Batch(
            [column[::-1] for column in self.columns],
            {last - row: fault for row, fault in self.faults.items()},
            lambda row: self.origin(last - row),
            self.lines[::-1],
        )


class Table(ABC):
    def __init__(self, form: str, source: Source, unit: str = "line") -> None:
        self.form = form
        """How it is laid out, for the user."""
        self.source = source
        self.names: list[str] = []
        """As the file has them: they may be blank or alike."""
        self.preamble: list[list[str]] = []
        """The cells of the lines above the rows, the header among them."""
        self.units: list[str] = []
        """By column, if a line states them."""
        self.has_days_from_1904 = False
        self.delimiter: str | None = None
        self.notes: list[str] = []
        self.concerns: list[str] = []
        """What was left unread, added as it is found."""
        self._unit = unit

    def fields(self) -> tuple[str, ...]:
        """A blank name becomes x1, x2 and so on by its place, and a second "a" becomes "a (2)"."""
        places = {name[: LONGEST_NAME - 10]: i for i, name in reversed([*enumerate(self.names)])}
        places.pop("", None)
        for place in sorted({*range(len(self.names))} - {*places.values()}):
            put(places, self.names[place][: LONGEST_NAME - 10] or f"x{place + 1}", place)
        return tuple(sorted(places, key=places.__getitem__))

    def headings(self, columns: Sequence[int]) -> list[str]:
        """The names of these columns, and the other cells above them."""
        aligned = [cells for cells in self.preamble if len(cells) == len(self.names)]
        return [cells[column] for cells in [self.names, *aligned[-3:]] for column in columns]

    def place(self, number: int) -> str:
        return f"{self.source.name}, {self._unit} {number}"

    @property
    @abstractmethod
    def progress(self) -> float | None: ...

    @abstractmethod
    def look_ahead(self) -> Iterator[Batch]:
        """The batches from the start, without using them up."""

    @abstractmethod
    def batches(self, numeric: Mapping[int, DecimalMark], *, backwards: bool) -> Iterator[Batch]:
        """Read once. The `numeric` columns may come as floats, if all their cells are plain."""

    def described(self, columns: Sequence[pa.Array], lines: Ints) -> Batch:
        """A batch whose rows have no text of their own to show in a reject."""

        def origin(row: int) -> Record:
            cells = [column[row : row + 1].cast(pa.string())[0].as_py() for column in columns]
            value = msgspec.json.encode(dict(zip(self.names, cells, strict=True)))
            return Record(value, source=self.place(int(lines[row])))

        return Batch(columns, {}, origin, lines)
