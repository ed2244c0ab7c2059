"""Dated holdings, from the rows of a table of positions."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from stream_tme._options import EPOCH, Kind, Unusable, amount, is_blank, nanoseconds

_HEADINGS = {
    "time": ("date", "time", "timestamp", "datetime", "day", "as of", "asof", "as of date"),
    "portfolio": ("portfolio", "book", "account"),
    "name": ("name", "symbol", "ticker", "asset", "instrument", "security"),
    "shares": ("shares", "quantity", "qty", "units"),
    "money": ("money", "value", "market value", "amount", "notional", "exposure"),
}
_UNITS = ("shares", "money")


@dataclass(frozen=True)
class Position:
    """All that a book holds from `time` on, in nanoseconds since 1970; None is from the start.

    `shares` and `money` are bought and held. `weights` are rebalanced at every row.
    """

    time: int | None = None
    shares: Mapping[str, float] = field(default_factory=dict)
    money: Mapping[str, float] = field(default_factory=dict)
    weights: Mapping[str, float] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return sorted([*self.shares, *self.money, *self.weights])

    @property
    def start(self) -> int:
        return -(2**63) if self.time is None else self.time


Schedules = Mapping[str, tuple[Position, ...]]
"""Each book's positions, in order of time."""


def role_of(heading: object) -> str | None:
    words = " ".join(re.findall(r"[^\W_]+", str(heading).lower()))
    return next((role for role, spellings in _HEADINGS.items() if words in spellings), None)


def roles_of(headings: Iterable[Any]) -> dict[str, Any]:
    """The heading that plays each part. Others, such as a price, are not needed."""
    roles: dict[str, Any] = {}
    for heading in (headings := list(headings)):
        if (role := role_of(heading)) in roles:
            raise Unusable(f"both {roles[role]!r} and {heading!r} could be the {role}: keep one")
        if role:
            roles[role] = heading
    if "name" not in roles or roles.keys().isdisjoint(_UNITS):
        raise Unusable(
            "positions need a column 'name', and 'shares' or 'money' to say what the numbers are;"
            f" 'date' and 'portfolio' are optional. The columns are {str(headings[:8])[1:-1]}"
        )
    return roles


def schedules_of(rows: Iterable[tuple[str, Mapping[Any, Any]]]) -> Schedules:
    """Each row comes with its place, for a message. A book's rows of one time are all it holds."""
    books: dict[str, dict[int | None, dict[str, dict[str, float]]]] = defaultdict(dict)
    headings, roles = None, {}
    for place, row in rows:
        if row.keys() != headings:
            headings, roles = row.keys(), roles_of(row)
        cells = {role: row[heading] for role, heading in roles.items()}
        try:
            title, time, name, unit = _entry(cells)
            held = books[title].setdefault(time, {each: {} for each in _UNITS})
            if any(name in amounts for amounts in held.values()):
                raise Unusable(f"{name!r} is listed twice for one book and time")
            held[unit][name] = amount(cells[unit], f"the {unit} of {name!r}")
        except Unusable as error:
            raise Unusable(f"{place}: {error}") from None
    if not books:
        raise Unusable("there are no positions")
    return {
        title: _in_order(Position(time, **_without_zeros(held)) for time, held in dated.items())
        for title, dated in sorted(books.items())
    }


def rows_of(schedules: Schedules) -> list[dict[str, Any]]:
    """Plain rows from which `schedules_of` gives them back."""
    rows: list[dict[str, Any]] = []
    for title, schedule in schedules.items():
        for each in schedule:
            head = {"portfolio": title}
            if each.time is not None:
                head["time"] = (EPOCH + timedelta(microseconds=each.time // 1000)).isoformat()
            held = [{"name": x, unit: n} for unit in _UNITS for x, n in getattr(each, unit).items()]
            rows += [head | holding for holding in held or [{"name": "cash", "money": 0}]]
    return rows


def _entry(cells: dict[str, Any]) -> tuple[str, int | None, str, str]:
    given = {role for role, cell in cells.items() if not is_blank(cell)}
    if blank := cells.keys() - given - {*_UNITS}:
        raise Unusable(f"the {min(blank)} is blank")
    name = str(cells["name"])
    if len(units := given.intersection(_UNITS)) != 1:
        how = "both shares and money: keep one" if units else "neither shares nor money"
        raise Unusable(f"{name!r} has {how}")
    time = nanoseconds(cells["time"]) if "time" in cells else None
    return str(cells.get("portfolio", "book")), time, name, units.pop()


def _without_zeros(held: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    return {unit: {x: size for x, size in sorted(held[unit].items()) if size} for unit in held}


def _in_order(positions: Iterable[Position]) -> tuple[Position, ...]:
    return tuple(sorted(positions, key=lambda position: position.start))


def _parse(value: Any) -> Schedules:
    """From rows or a data frame, or from what this gave before, as it is or as it is stored."""
    try:
        if isinstance(value, Mapping):
            return {
                title: _in_order(x if isinstance(x, Position) else Position(**x) for x in schedule)
                for title, schedule in value.items()
            }
        if hasattr(value, "columns"):
            value = value.to_dicts() if hasattr(value, "to_dicts") else value.to_dict("records")
        return schedules_of((f"row {number}", row) for number, row in enumerate(value))
    except (TypeError, AttributeError):
        raise Unusable(f"they must be {POSITIONS.expected}") from None


POSITIONS = Kind("FILE", "rows such as {'date': '2024-03-01', 'name': 'A', 'shares': 5}", _parse)
