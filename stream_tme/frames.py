"""Messages as Arrow tables, whose columns follow from the messages' own types."""

import io
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.json
from msgspec import inspect

from stream_tme.messages import Event, Message, Output, Reject, Risk, Shape, Verdict

KINDS: dict[str, type[Message]] = {
    "verdicts": Verdict,
    "shapes": Shape,
    "events": Event,
    "rejects": Reject,
    "risks": Risk,
}
LISTS_OF_A_RISK = ("forecasts", "holdings")

_PLAIN = {
    inspect.BoolType: pa.bool_(),
    inspect.IntType: pa.int64(),
    inspect.FloatType: pa.float64(),
}
_TIME = pa.timestamp("ns", "UTC")


def frames_of(output: Output) -> dict[str, Any]:
    try:
        import pandas  # noqa: F401
    except ImportError as error:
        raise ImportError("data frames need pandas: pip install 'stream-tme[pandas]'") from error
    encode = msgspec.json.Encoder().encode_lines
    tables = {name: table_of(kind, encode(getattr(output, name))) for name, kind in KINDS.items()}
    tables |= {name: unnested(tables["risks"], name) for name in LISTS_OF_A_RISK}
    tables["risks"] = tables["risks"].drop_columns(list(LISTS_OF_A_RISK))
    return {name: table.to_pandas() for name, table in tables.items()}


def table_of(kind: type[Message], lines: bytes) -> pa.Table:
    """From JSON Lines. A field that a message leaves out is null."""
    schema = pa.schema(_arrow_type(inspect.type_info(kind)))
    if not lines:
        return schema.empty_table()
    longest = max(map(len, io.BytesIO(lines)))
    return pyarrow.json.read_json(
        io.BytesIO(lines),
        pyarrow.json.ReadOptions(use_threads=False, block_size=max(2 * longest, 2**22)),
        pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
    )


def unnested(risks: pa.Table, name: str) -> pa.Table:
    """A row for each item of one list of these risk messages, under its row and portfolio."""
    lists = risks[name].combine_chunks()
    owners = risks.select(["key", "seq", "time", "portfolio"]).take(lists.value_parent_indices())
    items = pa.Table.from_struct_array(lists.flatten()).flatten()
    columns = [column.fill_null(False) if column.type == pa.bool_() else column for column in items]
    names = [each.rpartition(".")[2] for each in items.column_names]
    return pa.table([*owners.columns, *columns], [*owners.column_names, *names])


def _arrow_type(kind: inspect.Type) -> pa.DataType:
    match kind:
        case inspect.UnionType(types=(optional, inspect.NoneType())):
            return _arrow_type(optional)
        case inspect.ListType(item_type=item) | inspect.VarTupleType(item_type=item):
            return pa.list_(_arrow_type(item))
        case inspect.StructType(fields=fields):
            return pa.struct(
                {x.name: _TIME if x.name == "time" else _arrow_type(x.type) for x in fields}
            )
    return _PLAIN.get(type(kind), pa.string())
