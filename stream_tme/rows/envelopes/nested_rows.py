"""Rows that lie in a list somewhere inside an object, as web APIs answer."""

from collections.abc import Iterator
from typing import Any

from stream_tme.rows import names as naming
from stream_tme.rows.numbers import read_number
from stream_tme.rows.units import unit_of
from stream_tme.settings import Settings

Object = dict[str, Any]

_WORDS = {str, bool, type(None)}


def of_record(value: Object, settings: Settings) -> list[Any]:
    """A record that has readings and a time of its own is one row, whatever lists it holds."""
    lists = [name for name, each in value.items() if is_list_of_objects(each)]
    if len(lists) == 1:
        outer = {name: each for name, each in value.items() if name != lists[0]}
        if settings.fields and naming.find(settings.fields, lists):
            return [outer | {lists[0]: each} for each in value[lists[0]]]
        # An object that only wraps a list of records, as in {"type": "trade", "data": [...]}.
        if all(type(each) in _WORDS or naming.looks_like_epoch(each) for each in outer.values()):
            wrapped = value[lists[0]]
            return [row for each in wrapped for row in _dated_rows(outer | each) or [outer | each]]
    return _dated_rows(value) or [value]


def labels_of(value: Object) -> Object:
    """The text of an object, which its rows inherit so that `--key` can name it."""
    return {
        name: each
        for name, each in value.items()
        if type(each) is str and each and not naming.is_timelike(each) and not _is_reading(each)
    }


def is_list_of_objects(value: Any) -> bool:
    return type(value) is list and set(map(type, value)) == {dict}


def is_dated(value: Object) -> bool:
    return any(
        is_dated(each) if type(each) is dict else naming.is_time_field(name, each)
        for name, each in value.items()
    )


def _dated_rows(value: Object) -> list[Object]:
    if is_dated(value):
        return []
    found = [(labels, rows) for labels, rows in _lists_in(value) if is_dated(rows[0])]
    return [labels | row for labels, rows in found for row in rows] if len(found) == 1 else []


def _lists_in(value: Object) -> Iterator[tuple[Object, list[Any]]]:
    """Each list of objects, with the labels of the objects around it."""
    for each in value.values():
        if is_list_of_objects(each):
            yield labels_of(value), each
        elif type(each) is dict:
            yield from ((labels_of(value) | labels, rows) for labels, rows in _lists_in(each))


def _is_reading(text: str) -> bool:
    return read_number(text, ".") is not None or unit_of(text) is not None
