"""The variables that only their stream can tell: of a series, with a unit, or ignored."""

from collections.abc import Container, Mapping, Sequence
from itertools import compress

import numpy as np
from msgspec.structs import replace

from stream_tme.rows import names as naming
from stream_tme.rows.block import Readings, Rows, Run
from stream_tme.rows.numbers import Numbers
from stream_tme.rows.records import most_fields
from stream_tme.rows.units import TWO_STATES, unit_of
from stream_tme.settings import Settings


def without(ignored: Sequence[str], run: Run) -> Run:
    positions, content = run
    texts = {} if isinstance(content, Readings) else content.texts
    found = naming.find_all(ignored, list(dict.fromkeys([*content.names, *texts])))
    kept = np.array([name not in found for name in content.names], bool)
    names = tuple(compress(content.names, kept))
    if isinstance(content, Readings):
        readings = Readings(content.key, names, content.values[kept], content.times[kept])
        return Run(positions[kept], readings)
    texts = {name: cells for name, cells in texts.items() if name not in found}
    values = content.values.compress(kept, axis=1)
    return Run(positions, replace(content, names=names, values=values, texts=texts))


def only(names: Container[str], rows: Rows) -> Rows:
    kept = [name in names for name in rows.names]
    values = rows.values.compress(kept, axis=1)
    return replace(rows, names=tuple(compress(rows.names, kept)), values=values)


def named_by_series(rows: Rows, owners: dict[str, str], settings: Settings) -> Rows:
    """Puts the measurement and tags before the names, as in "cpu.box.idle".

    Without an interval each record is a row, and a name stays plain for the first series that has
    it. `owners` remembers which that is.
    """

    def qualified(name: str) -> str:
        if not settings.interval:
            if len(owners) < most_fields(settings):
                owners.setdefault(name, rows.series)
            if owners.get(name) == rows.series:
                return name
        field = name.removeprefix("fields.")
        return rows.series if field == "value" else f"{rows.series}.{field}"

    names = tuple(map(qualified, rows.names))
    texts = {qualified(name): cells for name, cells in rows.texts.items()}
    ignored = naming.find_all(settings.ignore, [*names, *texts])
    last = {name: column for column, name in enumerate(names) if name not in ignored}
    kept = [last.get(name) == column for column, name in enumerate(names)]
    return Rows(
        rows.key,
        tuple(compress(names, kept)),
        rows.values if all(kept) else rows.values[:, kept],
        rows.times,
        {name: cells for name, cells in texts.items() if name not in ignored},
        rows.lengths,
    )


def first_units(rows: Rows, known: Mapping[str, str]) -> tuple[int, dict[str, str]]:
    """The first row in which text of no known unit is a reading, and the units of those cells."""
    first = len(rows.times)
    units: dict[str, str] = {}
    for name, cells in rows.texts.items():
        if name not in known and name not in rows.names:
            text = next((x for x in dict.fromkeys(cells) if x and unit_of(x)), None)
            if text is not None and (row := cells.index(text)) <= first:
                first, units = row, (units if row == first else {}) | {name: unit_of(text) or ""}
    return first, units


def with_units_read(rows: Rows, units: Mapping[str, str], settings: Settings) -> Rows:
    """The text of fields that have a unit, as numbers. A third state is no reading."""
    names = [name for name in rows.texts if name in units and name not in rows.names]
    if not names:
        return rows
    texts, columns = dict(rows.texts), []
    for name in names:
        cells = texts.pop(name)
        numbers = Numbers(settings.missing, unit=units[name])
        read = {text: numbers.read(text or "") for text in set(cells)}
        columns.append(np.array([read[text] for text in cells], np.float64))
        if None in read.values() and units[name] != TWO_STATES:
            texts[name] = [text if read[text] is None else None for text in cells]
    values = np.column_stack([rows.values, *columns])
    return replace(rows, names=(*rows.names, *names), values=values, texts=texts)
