"""One JSON document whose rows lie somewhere inside it, as web APIs answer."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import msgspec

from stream_tme.rows import names as naming
from stream_tme.rows.block import Unreadable, quoted
from stream_tme.rows.documents import parse_json
from stream_tme.rows.envelopes import nested_rows, senml
from stream_tme.rows.roles.account import listed
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.columns.table import Table
from stream_tme_connectors.files.formats import delimited, json_series, prometheus
from stream_tme_connectors.files.formats.json_records import end_of_first_value
from stream_tme_connectors.files.formats.json_series import RowList
from stream_tme_connectors.files.formats.records import Records
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.text import Text

_MOST_BYTES = 64 * 2**20
_MOST_VALUES = 8_000_000
_START = re.compile(rb'\s*(?:\{\s*"|\[\s*\{[^{}]*"(?:(?:b[nt]|target|datapoints)"\s*:|n"\s*:\s*"))')
_PREAMBLE = re.compile(rb"(?:\s*+(?:#|//|```).*+\n)++(?=\s*+(?:[{\[]\s*?\n|[{\[].*+[\s`]*+\Z))")
_TRAILING = b" \t\n`"
_HEADERS = ("columns", "column_names", "fields", "header", "headers")
_ZONES = ("timezone", "time_zone", "tz")
_RECORDS_A_PIECE = 5000
_CURE = "save its rows as JSON Lines or CSV"

_Rows = tuple[list[Any], list[Any] | None]


def read(text: Text, settings: Settings, options: FileOptions) -> Table | Records | None:
    if (document := _document(text, settings)) is None:
        return None
    if (answer := prometheus.table_of(document, text.source, settings)) is not None:
        return answer
    if (pack := senml.pack_of(document, settings)) is not None:
        try:
            return _records("a SenML pack", senml.resolve(pack, settings, None), text)
        except Unreadable as error:
            raise UserError(str(error)) from error
    if isinstance(document, list) and all(type(x) is dict and "datapoints" in x for x in document):
        document = {"series": document}
    return _nested(document, text, settings, options) if isinstance(document, dict) else None


def _nested(
    document: dict[str, Any], text: Text, settings: Settings, options: FileOptions
) -> Table | Records | None:
    """The longest list, or the one that `--fields` names, and any others like it."""
    lists = list(_candidates(document, "", {}, {}, settings.max_depth))
    sizes: Counter[str] = Counter()
    for each in lists:
        sizes[each.path] += len(each.rows)
    wanted = naming.find(settings.fields, list(sizes)) if settings.fields else None
    path = wanted or max(sizes, key=sizes.__getitem__, default="")
    if sizes[path] < 2:
        return None
    chosen = [each for each in lists if each.path == path]
    others = [] if wanted else [x for x in lists if x.path != path and x.time_field]
    alike = [each for each in others if each.names == chosen[0].names]
    # Its --fields names an object of each row, which the rows side by side would not have.
    parts = [] if settings.fields else [*chosen, *alike]
    content: Table | Records | None = json_series.table_of(parts, text.source, settings)
    if content is None:
        alike, content = [], _joined(chosen, bool(wanted), text, settings, options)
    unread = {x.path: None for x in others if len(x.rows) > 1 and x not in alike}
    if unread:
        content.concerns.append(
            f"its rows in {listed(list(unread))} were left out; to read those, add --fields"
        )
    return content


def _joined(
    lists: list[RowList], is_named: bool, text: Text, settings: Settings, options: FileOptions
) -> Table | Records:
    """Lists one after another. If `--fields` named them, that name stays before their fields."""
    path, _, _, header = lists[0]
    lists = [each for each in lists if each.header == header]
    form = f"JSON, with its rows in {quoted(path)}" if path else "JSON"
    if header is None:
        rows = [each.labels | row for each in lists for row in each.rows]
        return _records(form, [{settings.fields: x} for x in rows] if is_named else rows, text)
    header = [f"{settings.fields}.{name}" for name in header] if is_named else header
    zones = [[f"# time zone: {x}"] for name, x in lists[0].labels.items() if name in _ZONES]
    cells = (row for each in lists for row in each.rows)
    table = delimited.table_of([*zones, header, *cells], text, settings, options)
    table.form = form
    return table


def _document(text: Text, settings: Settings) -> Any:
    """None if the text is anything but one object or one SenML pack."""
    if preamble := _PREAMBLE.match(text.head):
        text.skip(preamble.end())
    if text.source.is_live or not _START.match(text.head):
        return None
    if (end := end_of_first_value(text.head)) is not None and text.head[end:].strip(_TRAILING):
        return None
    data = text.whole(_MOST_BYTES)
    if data is None or sum(map(data.count, b",[{")) > _MOST_VALUES:
        if end is not None or text.head.lstrip().startswith(b"["):
            return None
        raise UserError(
            f"it is one JSON document of over {_MOST_BYTES >> 20} MiB or"
            f" {_MOST_VALUES:,} values: {_CURE}"
        )
    try:
        return parse_json(data.rstrip(_TRAILING))
    except Unreadable:
        return None
    except RecursionError:
        raise UserError(f"it is nested more than {settings.max_depth} deep (--max-depth)") from None


def _candidates(
    value: dict[str, Any], path: str, labels: dict[str, str], times: dict[str, Any], depth: int
) -> Iterator[RowList]:
    """Whatever could be the rows. `labels` and lists of `times` come from the objects around."""
    if not depth:
        return
    labels = labels | nested_rows.labels_of(value)
    if type(tags := value.get("tags")) is dict:
        labels |= {name: str(each) for name, each in tags.items()}
    if whole := _as_split(value) or _as_columns(value, times) or _as_keyed_by_time(value):
        yield RowList(path, labels, *whole)
        return
    dated = naming.named_as_time(value)[:1]
    times = {x: value[x] for x in dated if type(value[x]) is list and _is_plain(value[x])} or times
    for name, each in value.items():
        inner = f"{path}.{name}" if path else name
        if isinstance(each, dict):
            yield from _candidates(each, inner, labels, times, depth - 1)
        elif nested_rows.is_list_of_objects(each):
            yield RowList(inner, labels, each)
            if not nested_rows.is_dated(each[0]):
                for group in each:
                    yield from _candidates(group, inner + "[]", labels, times, depth - 1)
        elif _is_list_of_arrays(each):
            yield RowList(inner, labels, each, [])


def _as_split(value: dict[str, Any]) -> _Rows | None:
    """The names in one list and the rows in another, as from pandas and InfluxDB 1."""
    header = next((value[x] for x in _HEADERS if isinstance(value.get(x), list)), None)
    rows = next((x for x in value.values() if x is not header and _is_list_of_arrays(x)), None)
    if not header or not rows:
        return None
    header = [x.get("name", x.get("text")) if isinstance(x, dict) else x for x in header]
    if isinstance(index := value.get("index"), list) and len(index) == len(rows):
        return [[x, *row] for x, row in zip(index, rows, strict=True)], ["", *header]
    return rows, header


def _as_columns(value: dict[str, Any], times: dict[str, Any]) -> _Rows | None:
    """A list for each column; or as pandas writes by default, an object with the same keys."""
    lists = {name: x for name, x in value.items() if isinstance(x, list) and _is_plain(x)}
    if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
        count = len(next(iter(lists.values())))
        lists = {name: x for name, x in times.items() if len(x) == count} | lists
        return list(zip(*lists.values(), strict=True)), list(lists)
    columns = list(value.values())
    if not columns or not all(isinstance(x, dict) and _is_plain(x.values()) for x in columns):
        return None
    index = list(columns[0])
    is_index = index[0] == "0" or naming.is_timelike(index[0])
    if not is_index or any(list(column) != index for column in columns):
        return None
    return list(zip(index, *(x.values() for x in columns), strict=True)), ["", *value]


def _as_keyed_by_time(value: dict[str, Any]) -> _Rows | None:
    if len(value) > 1 and all(naming.is_timelike(x) and type(value[x]) is dict for x in value):
        return [{"time": time} | row for time, row in value.items()], None
    return None


def _is_plain(cells: Any) -> bool:
    return bool(cells) and {dict, list}.isdisjoint(map(type, cells))


def _is_list_of_arrays(value: Any) -> bool:
    return isinstance(value, list) and set(map(type, value)) == {list} and _is_plain(value[0])


def _records(form: str, rows: list[Any], text: Text) -> Records:
    encode = msgspec.json.Encoder().encode_lines
    starts = range(0, len(rows), _RECORDS_A_PIECE)
    pieces = (encode(rows[start : start + _RECORDS_A_PIECE]) for start in starts)
    return Records(form, text.chunks(pieces), "record")
