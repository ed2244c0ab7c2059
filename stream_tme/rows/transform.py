"""Levels to steps: differences and log returns for each variable, across gaps.

A step that spans k rows is divided by √k, which gives it the variance of an ordinary one. A price
that stands still for longer than its tick size explains is stale, and counts as missing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stream_tme._arrays import Floats, Ints, Mask, Times
from stream_tme.settings import Settings

# Time is counted in beats. An ordinary row takes ten, and a closed market one for each row that
# it misses: prices move about a tenth as much overnight as they do while trading.
_BEATS = 10
_RECENT_ROWS = 15
_MOST_BEATS = 10**9
_LIVELY = 0.1
"""A price seldom stands still if its grid gives that less than this chance."""
_BEFORE_ANY_READING = {
    **dict.fromkeys(["first", "first_beat", "last", "last_beat", "last_move"], np.nan),
    **dict.fromkeys(["moves", "repeated_moves", "pauses", "unchanged"], 0.0),
}


def check_prices(values: Floats, names: Sequence[str], settings: Settings) -> None:
    """Raises `ValueError` if log returns are wanted and a price is zero or negative."""
    if settings.transform == "log-return" and (bad := values <= 0).any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"{names[column]!r} is {values[row, column]:g}, "
            "but a log return needs a price above zero"
        )


def _no_variables() -> Floats:
    return np.empty(0)


@dataclass(eq=False)
class Transform:
    """What a stream must remember of earlier rows to turn the next ones into steps."""

    beat: int = 0
    recent_times: Times = field(default_factory=lambda: np.empty(0, "datetime64[ns]"))
    first: Floats = field(default_factory=_no_variables)
    first_beat: Floats = field(default_factory=_no_variables)
    last: Floats = field(default_factory=_no_variables)
    last_beat: Floats = field(default_factory=_no_variables)
    last_move: Floats = field(default_factory=_no_variables)
    moves: Floats = field(default_factory=_no_variables)
    repeated_moves: Floats = field(default_factory=_no_variables)
    pauses: Floats = field(default_factory=_no_variables)
    unchanged: Floats = field(default_factory=_no_variables)

    def apply(self, values: Floats, times: Times, settings: Settings) -> tuple[Floats, Times]:
        """The steps of rows (m, p), NaN where nothing is known. A stream's first row has none."""
        if not len(values) or (settings.transform == "none" and settings.preset != "returns"):
            return values, times
        self._widen(values.shape[1])
        if settings.transform == "none":
            # These are returns already, and those of a stale price are zeros.
            return np.where(self._stale(values), np.nan, values), times
        skipped = 0 if len(self.recent_times) else 1
        known = ~np.isnan(values)
        before = self._levels_before(values, times)
        with np.errstate(over="ignore", invalid="ignore"):
            change = values - before
            if settings.transform == "log-return" or settings.preset == "returns":
                known &= ~self._stale(change)
                traded = (np.abs(change) > 0).any(axis=1)
                beats = np.maximum(np.where(traded, _BEATS, 1), self._rows_missed(times))
            else:
                missed = self._rows_missed(times)
                beats = _BEATS * np.where(missed > _BEATS, missed, 1)
            now = np.broadcast_to((self.beat + np.cumsum(beats))[:, None], values.shape)
            self.beat += int(beats.sum())
            then, self.last_beat = _previous(now, known, self.last_beat)
            span = np.maximum((now - then) // _BEATS, 1)
            if settings.transform == "log-return":
                steps = (np.log(values) - np.log(before)) / np.sqrt(span)
            else:
                # A counter grows with the span itself; only what is left grows with its root.
                trend = self._trend(values, now, known)
                steps = np.where(span > 1, trend + (change - span * trend) / np.sqrt(span), change)
        steps[~(known & np.isfinite(steps))] = np.nan
        return steps[skipped:], times[skipped:]

    def keep(self, columns: Ints) -> None:
        """Forget all variables but these, which become the first columns."""
        if len(self.last):
            self._widen(int(columns.max(initial=-1)) + 1)
            for name in _BEFORE_ANY_READING:
                setattr(self, name, getattr(self, name)[columns])

    def _levels_before(self, values: Floats, times: Times) -> Floats:
        """Each cell's last reading before it, unless time has stepped back since."""
        known = ~np.isnan(values)
        before, self.last = _previous(values, known, self.last)
        earlier = np.concatenate([self.recent_times[-1:], times[:-1]])
        if (is_back := times[len(times) - len(earlier) :] < earlier).any():
            returns = np.cumsum(np.pad(is_back, (len(times) - len(earlier), 0)))[:, None]
            now = np.broadcast_to(returns, values.shape)
            then, final = _previous(now, known, np.zeros(values.shape[1]))
            before[then < now] = np.nan
            self.last[final < now[-1]] = np.nan
        return before

    def _widen(self, width: int) -> None:
        if (extra := width - len(self.last)) > 0:
            for name, value in _BEFORE_ANY_READING.items():
                setattr(self, name, np.append(getattr(self, name), np.full(extra, value)))

    def _rows_missed(self, times: Times) -> Ints:
        """The time since the row before, in units of the median such time of late; else 0."""
        padding = np.full(_RECENT_ROWS + 1 - len(self.recent_times), "NaT", "datetime64[ns]")
        history = np.concatenate([padding, self.recent_times, times])
        self.recent_times = history[-_RECENT_ROWS - 1 :].copy()
        waits = np.diff(history) / np.timedelta64(1, "s")
        waits[~(waits > 0)] = np.inf
        usual = np.sort(sliding_window_view(waits[:-1], _RECENT_ROWS))[:, _RECENT_ROWS // 2]
        wait = np.where(np.isfinite(waits[_RECENT_ROWS:]), waits[_RECENT_ROWS:], 0)
        return np.minimum(np.rint(wait / usual), _MOST_BEATS).astype(np.int64)

    def _stale(self, change: Floats) -> Mask:
        """The unchanged prices that a grid of ticks does not explain.

        On a grid, a move is zero about as often as it has the size of the move before. With that
        chance z, j zeros in a row have chance zʲ. They are stale once this is small beside the
        share of moves that follow any pause at all. On a holiday all are stale at once: then most
        of the prices that seldom stand still do so.
        """
        size = np.abs(change)
        moved, still = size > 0, size == 0
        zeros = self.unchanged + np.cumsum(still, axis=0)
        zeros_at_last_move, final = _previous(zeros, moved, np.zeros_like(self.unchanged))
        run, self.unchanged = zeros - zeros_at_last_move, zeros[-1] - final
        size_before, self.last_move = _previous(size, moved, self.last_move)
        repeated = moved & (np.abs(size - size_before) < 1e-3 * size)

        moves = self.moves + np.cumsum(moved, axis=0)
        repeats = self.repeated_moves + np.cumsum(repeated, axis=0)
        pauses = self.pauses + np.cumsum(moved & (run > 0), axis=0)
        self.moves, self.repeated_moves, self.pauses = (
            counts[-1].copy() for counts in (moves, repeats, pauses)
        )
        chance = np.minimum((repeats + 0.5) / (moves + 2), 0.9)
        pause_rate = np.maximum(pauses[still] / (moves[still] + 2), 0.05)
        stale = np.zeros_like(still)
        stale[still] = chance[still] ** run[still] < 0.05 * pause_rate
        lively = (chance < _LIVELY) & (moved | still)
        halted = np.count_nonzero(lively & still, axis=1)
        is_holiday = (halted > 1) & (2 * halted > np.count_nonzero(lively, axis=1))
        return stale | still & is_holiday[:, None]

    def _trend(self, values: Floats, now: Ints, known: Mask) -> Floats:
        """Each variable's mean change per row, from its first reading to each of these."""
        new = np.flatnonzero(np.isnan(self.first) & known.any(axis=0))
        rows = known[:, new].argmax(axis=0)
        self.first[new], self.first_beat[new] = values[rows, new], now[rows, new]
        return (values - self.first) * _BEATS / np.maximum(now - self.first_beat, _BEATS)


def _previous(values: NDArray[Any], chosen: Mask, start: Floats) -> tuple[Floats, Floats]:
    """For each cell, the nearest chosen value above it, else `start`; and the same past the end."""
    stacked = np.vstack([start, values])
    if not chosen.all():
        rows = np.zeros(stacked.shape, np.intp)
        rows[1:] = chosen * np.arange(1, len(stacked))[:, None]
        stacked = np.take_along_axis(stacked, np.maximum.accumulate(rows, axis=0), axis=0)
    return stacked[:-1], stacked[-1].copy()
