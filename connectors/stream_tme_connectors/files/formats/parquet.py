"""Parquet, a batch at a time."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pyarrow as pa

from stream_tme.rows.numbers import DecimalMark
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.columns.table import Batch, Table
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.stream import PIECE, Source
from stream_tme_connectors.files.source.text import Text

_CELLS_A_BATCH = 2**17
_DAMAGE = (pa.ArrowException, OSError, ValueError)


def read(text: Text, settings: Settings, options: FileOptions) -> Table | None:
    head = text.source.head
    return ParquetTable(text.source) if head.startswith(b"PAR1") and b"\0" in head else None


class ParquetTable(Table):
    def __init__(self, source: Source) -> None:
        import pyarrow.parquet as pq

        super().__init__("Parquet", source, "row")
        try:
            self._file = pq.ParquetFile(source.seekable(), buffer_size=PIECE, pre_buffer=False)
            names = _flat(self._file.schema_arrow.empty_table()).column_names
        except _DAMAGE as error:
            raise UserError(f"it is a cut-off or damaged Parquet file: {error}") from error
        if not names or not self._file.metadata.num_rows:
            raise UserError("it has no rows")
        self.names = [_plain_name(name) for name in names]
        self._rows_read = 0

    @property
    def progress(self) -> float | None:
        return self._rows_read / self._file.metadata.num_rows

    def look_ahead(self) -> Iterator[Batch]:
        return self._read(range(self._file.num_row_groups), 1)

    def batches(self, numeric: Mapping[int, DecimalMark], *, backwards: bool) -> Iterator[Batch]:
        for batch in self._backwards() if backwards else self.look_ahead():
            self._rows_read += len(batch)
            yield batch

    def _backwards(self) -> Iterator[Batch]:
        first_row = self._file.metadata.num_rows + 1
        for group in reversed(range(self._file.num_row_groups)):
            first_row -= self._file.metadata.row_group(group).num_rows
            for batch in reversed(list(self._read([group], first_row))):
                yield batch.reversed()

    def _read(self, groups: Iterable[int], first_row: int) -> Iterator[Batch]:
        size = max(_CELLS_A_BATCH // len(self.names), 16)
        try:
            for rows in self._file.iter_batches(size, list(groups), use_threads=False):
                table = _flat(pa.Table.from_batches([rows]))
                columns = [_plain(column.combine_chunks()) for column in table.columns]
                yield self.described(columns, first_row + np.arange(len(rows)))
                first_row += len(rows)
        except _DAMAGE as error:
            raise UserError(f"{self.source.name} is a damaged Parquet file: {error}") from error


def _flat(table: pa.Table) -> pa.Table:
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _plain(column: pa.Array) -> pa.Array:
    """A column as numbers, timestamps or text."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind):
        return column
    if pa.types.is_duration(kind):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        return pa.array(column.view(pa.int64()).to_numpy(zero_copy_only=False) / per_second)
    try:
        text = column.cast(pa.string())
        text.validate(full=True)
    except pa.ArrowException:
        return pa.array([str(kind)] * len(column))
    return text


def _plain_name(name: str) -> str:
    """pandas writes an unnamed index as __index_level_0__, and stacked names as a tuple."""
    if name.startswith("__index_level_"):
        return ""
    if name.startswith("('") and name.endswith("')"):
        return ".".join(part for part in name[2:-2].split("', '") if part)
    return name.strip()
