"""The faults that are put into healthy streams, and how each fares."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple
from zlib import crc32

import numpy as np

from stream_tme._arrays import Floats, Mask
from stream_tme_connectors.evaluation.recording import Recording
from stream_tme_connectors.evaluation.tracks import Incident, Track

KINDS = ("gross", "bias 4", "bias 2", "drift", "noise", "decoupled")
STEPS = KINDS[:3]
"""The kinds that are as wrong in every row, so that their incident has to stay open."""
LENGTH = 500
PLACES = (0.4, 0.6, 0.8)
FEWEST_VALUES = 50


@dataclass(frozen=True)
class Fault:
    """`rows` take the place of a recording's own from row `at`. They differ in one variable."""

    kind: str
    variable: str
    at: int
    rows: Floats

    @property
    def span(self) -> slice:
        return slice(self.at, self.at + len(self.rows))


class Outcome(NamedTuple):
    kind: str
    found: bool
    blamed: bool
    held: bool


def places(usable: Mask) -> list[int]:
    """The rows at which faults begin."""
    rows = np.flatnonzero(usable)
    return sorted({int(rows[int(place * len(rows))]) for place in PLACES if len(rows)})


def distinct(readings: Floats) -> int:
    return len(np.unique(readings[~np.isnan(readings)]))


def draw(
    recording: Recording, seeds: int, usable: Mask | None = None, spared: Collection[str] = ()
) -> Iterator[Fault]:
    """Each kind at each place, once for each seed. More seeds add faults and change none.

    The `usable` rows, by default all, set the places and the sizes.
    """
    usable = np.ones(len(recording.rows), bool) if usable is None else usable
    for at in places(usable):
        pasts = recording.rows[:at][usable[:at]].T
        eligible = [
            column
            for column, name in enumerate(recording.variables)
            if name not in spared and distinct(pasts[column]) >= FEWEST_VALUES
        ]
        for seed, kind in product(range(seeds), KINDS) if eligible else ():
            rng = np.random.default_rng([seed, at, crc32(f"{recording.name} {kind}".encode())])
            column, rows = rng.choice(eligible), recording.rows[at : at + LENGTH].copy()
            rows[:, column] = _altered(kind, rows[:, column], pasts[column], rng)
            yield Fault(kind, recording.variables[column], at, rows)


def _altered(kind: str, readings: Floats, past: Floats, rng: np.random.Generator) -> Floats:
    n, deviation = len(readings), np.nanstd(past)
    if kind == "decoupled":
        return np.resize(past[rng.integers(max(len(past) - n, 0) + 1) :], n)
    added = {
        "gross": 3 * (np.nanmax(past) - np.nanmin(past)),
        "bias 4": 4 * deviation,
        "bias 2": 2 * deviation,
        "drift": np.linspace(0, 4 * deviation, n),
        "noise": rng.normal(0, deviation, n),
    }
    return readings + rng.choice([-1, 1]) * added[kind]


def incident_of(fault: Fault, altered: Track, untouched: Track) -> Incident | None:
    """The first that names its variable or, failing that, the first that it alone caused."""
    span = fault.span
    extra = fault.at + np.flatnonzero(altered.in_incident[span] & ~untouched.in_incident[span])
    named = [each for each in altered.incidents if _names(each, fault)]
    caused = (x for x in altered.incidents if any((x.opened <= extra) & (extra <= x.closed)))
    return named[0] if named else next(caused, None)


def outcome(fault: Fault, altered: Track, untouched: Track) -> Outcome:
    if (own := incident_of(fault, altered, untouched)) is None:
        return Outcome(fault.kind, found=False, blamed=False, held=False)
    return Outcome(fault.kind, True, _names(own, fault), own.closed >= fault.span.stop)


def _names(incident: Incident, fault: Fault) -> bool:
    return incident.opened >= fault.at and incident.leader == fault.variable
