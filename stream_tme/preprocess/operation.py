"""Whether the machine is on, by `--running` and `--settle`."""

from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Floats, Mask, Times, forward_filled, rearranged
from stream_tme._options import duration
from stream_tme.plant.condition import parse_condition
from stream_tme.settings import Settings


@dataclass
class Operation:
    """A stream that begins with the machine on has seen no start, so it need not settle."""

    readings: dict[str, float] = field(default_factory=dict)
    """The last of each variable in the condition. It stands until the next."""
    is_on: bool = True
    rows_on: float = np.inf
    started: float = np.nan
    """In seconds since 1970."""
    is_off: bool = False
    """Whether the last row was, if only to settle."""

    def off_rows(
        self, rows: Floats, names: tuple[str, ...], times: Times, settings: Settings
    ) -> Mask:
        if not settings.running:
            self.is_off = False
            return np.zeros(len(rows), bool)
        is_on = self._is_on(rows, names, settings.running)
        starts = is_on & ~np.append(self.is_on, is_on[:-1])
        clocks = np.column_stack([np.arange(len(rows)), times.view(np.int64) / 1e9])
        clocks[np.isnat(times), 1] = np.nan
        before = np.array([-self.rows_on, self.started])
        at_start = forward_filled(before, np.where(starts[:, None], clocks, np.nan))[1:]
        rows_on, seconds_on = (clocks - at_start).T
        if isinstance(settings.settle, int):
            is_settling = rows_on < settings.settle
        else:
            seconds = duration(zero=True).parse(settings.settle)
            is_settling = (seconds_on >= 0) & (seconds_on < seconds)
        is_off: Mask = ~is_on | is_settling
        self.is_on, self.is_off = bool(is_on[-1]), bool(is_off[-1])
        self.rows_on, self.started = float(rows_on[-1]) + 1, float(at_start[-1, 1])
        return is_off

    def _is_on(self, rows: Floats, names: tuple[str, ...], running: str) -> Mask:
        condition = parse_condition(running)
        wanted = list(dict.fromkeys(condition.names()))
        columns = np.array([names.index(name) if name in names else -1 for name in wanted])
        before = np.array([self.readings.get(name, np.nan) for name in wanted])
        standing = forward_filled(before, rearranged(rows, columns))[1:]
        self.readings = dict(zip(wanted, standing[-1].tolist(), strict=True))
        return condition.holds(dict(zip(wanted, standing.T, strict=True)))
