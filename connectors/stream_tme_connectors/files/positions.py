"""A table of dated holdings: a line for each book, date and name, in shares or in money."""

from pathlib import Path

import numpy as np

from stream_tme._options import Unusable
from stream_tme._positions import Schedules, roles_of, schedules_of
from stream_tme.rows.block import Unreadable
from stream_tme.rows.times import TimeReader, order_of
from stream_tme.settings import Settings, SettingsError
from stream_tme_connectors.files.weights import read_rows


def read_positions(path: Path, settings: Settings) -> Schedules:
    """Dates are read as those of prices are. Raises `SettingsError`, naming the line at fault."""
    ((_, header), *lines), delimiter = read_rows(path)
    try:
        roles = roles_of(header)
        for line, cells in lines:
            if any(cells[len(header) :]):
                raise Unusable(f"line {line}: it has more cells than the header")
        rows = {
            f"line {line}": dict(zip(header, cells + [""] * len(header), strict=False))
            for line, cells in lines
        }
        if "time" in roles:
            _read_times(rows, roles["time"], settings)
        if delimiter == ";":
            for row in rows.values():
                row |= {
                    roles[x]: row[roles[x]].replace(",", ".")
                    for x in {"shares", "money"} & {*roles}
                }
        return schedules_of(rows.items())
    except Unusable as error:
        raise SettingsError(f"{path}: {error}") from None


def _read_times(rows: dict[str, dict[str, str]], heading: str, settings: Settings) -> None:
    texts = dict.fromkeys(row[heading] for row in rows.values())
    order = settings.date_order or next(filter(None, map(order_of, texts)), None)
    reader, read = TimeReader(settings.timezone, order), {"": ""}
    for place, row in rows.items():
        if (text := row[heading]) not in read:
            try:
                read[text] = str(np.datetime64(reader.read(text, heading), "ns"))
            except Unreadable as error:
                raise Unusable(f"{place}: {error}") from None
        row[heading] = read[text]
