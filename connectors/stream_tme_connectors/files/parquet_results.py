"""A replay's results as Parquet. They are converted at the end, for it cannot be appended to."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq
from msgspec import inspect
from msgspec.structs import replace

from stream_tme import frames
from stream_tme.messages import Message, Risk, Trace
from stream_tme.rows.tables import as_text
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.encoded import as_lines

Kind = TypeVar("Kind", bound=Message)

_BYTES_OF_A_ROW_GROUP = 2**24
_ROWS_READ_AT_ONCE = 256


def convert(path: Path, kind: type[Message]) -> None:
    """Replace a file of JSON Lines. The lists in risk messages also get tables of their own."""
    with ExitStack() as stack:
        writers: dict[str, pq.ParquetWriter] = {}
        source = stack.enter_context(path.open("rb"))
        while (lines := source.readlines(_BYTES_OF_A_ROW_GROUP)) or not writers:
            whole = _traces(lines) if kind is Trace else frames.table_of(kind, b"".join(lines))
            tables = {path.stem: whole}
            if kind is Risk:
                tables |= {name: frames.unnested(whole, name) for name in frames.LISTS_OF_A_RISK}
            for name, table in tables.items():
                if name not in writers:
                    target = path.with_name(f"{name}.parquet")
                    writers[name] = stack.enter_context(pq.ParquetWriter(target, table.schema))
                writers[name].write_table(table)
    path.unlink()


def _traces(lines: list[bytes]) -> pa.Table:
    """Arrow reads no map from JSON, so the units go in by themselves."""
    pieces = [msgspec.json.decode(line, type=Trace) for line in lines]
    units = pa.array([each.units for each in pieces], pa.map_(pa.string(), pa.string()))
    table = frames.table_of(Trace, as_lines([replace(each, units={}) for each in pieces]))
    return table.set_column(table.column_names.index("units"), "units", units)


def read_batches(path: Path, kind: type[Kind]) -> Iterator[list[Kind]]:
    form = inspect.type_info(kind)
    try:
        for batch in pq.ParquetFile(path).iter_batches(_ROWS_READ_AT_ONCE):
            names = batch.schema.names
            rows = zip(*(_cells(batch[name]) for name in names), strict=True)
            messages = (dict(zip(names, cells, strict=True)) for cells in rows)
            yield [msgspec.convert(_given(each, form), kind) for each in messages]
    except (OSError, pa.ArrowException, msgspec.ValidationError) as error:
        raise UserError(f"{path} holds no {kind.__name__.lower()} messages: {error}") from error


def _cells(column: pa.Array) -> list[Any]:
    if pa.types.is_timestamp(column.type):
        return as_text(column.to_numpy(zero_copy_only=False))
    if pa.types.is_map(column.type):
        return [dict(pairs or ()) for pairs in column.to_pylist()]
    if pa.types.is_list(column.type) and _has_time(column.type.value_type):
        items = pa.Table.from_struct_array(column.flatten())
        times = _cells(items["time"])
        rest = items.drop_columns("time").to_pylist()
        whole = (item | {"time": time} for item, time in zip(rest, times, strict=True))
        return [list(islice(whole, x or 0)) for x in column.value_lengths().to_pylist()]
    return list(column.to_pylist())


def _has_time(kind: pa.DataType) -> bool:
    return bool(pa.types.is_struct(kind) and kind.get_field_index("time") >= 0)


def _given(cell: Any, form: inspect.Type) -> Any:
    """Where a field has a default, null stands for its having been left out."""
    if isinstance(form, inspect.StructType) and isinstance(cell, dict):
        return {
            field.name: _given(value, field.type) if isinstance(value, list) else value
            for field in form.fields
            if (value := cell.get(field.name)) is not None
            or (field.required and field.name in cell)
        }
    if isinstance(form, inspect.CollectionType) and cell and isinstance(cell[0], dict):
        return [_given(item, form.item_type) for item in cell]
    return cell
