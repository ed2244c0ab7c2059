# mypy: disable-error-code="valid-type, attr-defined, index, untyped-decorator"
"""Each variable's runs of gaps and of repeats, counted in Cython's pure Python mode."""

from typing import Any

import cython
from cython.cimports.libc.math import isnan

from stream_tme.preprocess import tuning

Index = cython.typedef(cython.Py_ssize_t)
Counts = cython.typedef(cython.longlong[::1])

_LONG_RUN = cython.declare(Index, tuning.LONG_RUN)
_FACTOR = cython.declare(Index, tuning.LONG_RUN_FACTOR)
_ORDER = "variable_joined", "variable_unstuck", "variable_left", "variable_stuck"


@cython.final
@cython.cclass
class _Runs:
    current: Counts
    longest: Counts
    reported: cython.uchar[::1]
    ended: set[int]
    """The variables whose reported run has."""

    def __init__(self, runs: Any) -> None:
        self.current, self.longest = runs.current, runs.longest
        self.reported, self.ended = runs.reported.view("u1"), set()

    @cython.cfunc
    def end(self, j: Index) -> cython.void:
        if self.reported[j]:
            # A run that was reported does not count as usual, but makes the next report slower.
            self.longest[j] = 2 * max(self.longest[j], _LONG_RUN // _FACTOR)
            self.ended.add(j)
        else:
            self.longest[j] = max(self.longest[j], self.current[j])
        self.current[j] = self.reported[j] = 0

    @cython.cfunc
    def is_unusual(self, j: Index) -> cython.bint:
        return self.current[j] >= max(_FACTOR * self.longest[j], _LONG_RUN)


def review(variables: Any, parts: list[Any], window: Index, held: list[int]) -> list[Any]:
    """Take these rows. Gives what has happened to which column. `held` ones may be silent."""
    last: cython.double[::1] = variables.last
    moves: Counts = variables.moves
    absences, repeats = _Runs(variables.absences), _Runs(variables.repeats)
    newcomers = {j for j in range(moves.shape[0]) if not moves[j]}
    column: Index
    for rows in parts:
        _count(rows, last, moves, absences, repeats)
    for column in held:
        absences.current[column] = repeats.current[column] = 0
    joined = absences.ended | (newcomers if len(newcomers) < moves.shape[0] else set())
    left, stuck = set(), set()
    for j in range(moves.shape[0]):
        if not absences.reported[j] and (absences.is_unusual(j) or absences.current[j] >= window):
            absences.reported[j] = True
            left.add(j)
        if not repeats.reported[j] and repeats.is_unusual(j) and moves[j] > _LONG_RUN:
            repeats.reported[j] = True
            stuck.add(j)
    changes = zip(_ORDER, (joined, repeats.ended, left, stuck), strict=True)
    return [(kind, column) for kind, columns in changes if columns for column in sorted(columns)]


@cython.cfunc
def _count(
    rows: cython.double[:, ::1],
    last: cython.double[::1],
    moves: Counts,
    absences: _Runs,
    repeats: _Runs,
) -> cython.void:
    for i in range(rows.shape[0]):
        first: Index = 0
        while first < rows.shape[1] and isnan(rows[i, first]):
            first += 1
        # A variable cannot be absent from a row with no readings, nor before its first reading.
        for j in range(rows.shape[1] if first < rows.shape[1] else 0):
            if isnan(rows[i, j]):
                absences.current[j] += not isnan(last[j])
                continue
            if absences.current[j] or absences.reported[j]:
                absences.end(j)
            if rows[i, j] == last[j]:
                repeats.current[j] += 1
                continue
            if repeats.current[j] or repeats.reported[j]:
                repeats.end(j)
            last[j] = rows[i, j]
            moves[j] += 1
