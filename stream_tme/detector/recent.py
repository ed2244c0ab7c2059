"""All that a row's score needs of the rows before it."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from stream_tme._arrays import Floats, Ints, Mask
from stream_tme.detector import tuning
from stream_tme.detector.statistics import OF_A_ROW, OF_A_VARIABLE

_OF_THE_STREAM = ("joint", "joint_alarm", "oddness")


@dataclass(slots=True, eq=False)
class Recent:
    """The kernels move it on. All but the last three arrays have an entry for each variable."""

    readings: Floats
    """The latest, newest first."""
    residuals: Floats
    read_at: Floats
    usual_wait: Floats
    """Between two readings."""
    unbroken: Floats
    """Readings since the last outage."""
    least_move: Floats
    noise: Floats
    drift: Floats
    step: Floats
    """The size of one that has not been undone, or zero."""
    residual_step: Floats
    """How far that step moved the residuals."""
    segment: Floats
    """The sum and the count of the readings in this segment."""
    segments: Floats
    """The means of the last segments, oldest first."""
    peaks: Floats
    """(width, statistics, 2): the highest value on each side, in this block."""

    alarm: Floats
    """Its severity."""
    side: Floats
    """Of an alarm: 1 if the variable rose, −1 if it fell, and 0 if it grew noisy."""
    worst: Floats
    """The highest ratio on that side."""
    rows_off: Floats
    rows_back: Floats
    rows_in_range: Floats

    joint: Floats
    """The latest of each joint statistic, newest first."""
    joint_alarm: Floats
    """Its severity, and for how many rows the joint statistics have been back."""
    oddness: Floats
    """Its terms: the smoothed size, and the sequence with no variable left out."""

    @classmethod
    def empty(cls, width: int) -> "Recent":
        zeros, unknown = partial(np.zeros, width), partial(np.full, fill_value=np.nan)
        kept = tuning.RUN + tuning.BEFORE_STEP
        return cls(
            readings=unknown((width, kept)),
            residuals=unknown((width, kept)),
            read_at=unknown(width),
            usual_wait=unknown(width),
            unbroken=zeros(),
            least_move=np.full(width, np.inf),
            noise=zeros(),
            drift=zeros(),
            step=zeros(),
            residual_step=zeros(),
            segment=np.zeros((width, 2)),
            segments=unknown((width, tuning.SEGMENTS)),
            peaks=np.full((width, len(OF_A_VARIABLE), 2), -np.inf),
            alarm=zeros(),
            side=zeros(),
            worst=zeros(),
            rows_off=zeros(),
            rows_back=zeros(),
            rows_in_range=zeros(),
            joint=unknown((len(OF_A_ROW), tuning.RUN)),
            joint_alarm=np.zeros(2),
            oddness=unknown(2),
        )

    def take_peaks(self) -> Floats:
        peaks = self.peaks.copy()
        self.peaks[:] = -np.inf
        return peaks

    def release(self, variables: Mask, jointly: bool) -> None:
        """End their alarms, and perhaps the joint one, whether or not they are back."""
        for each in (self.alarm, self.rows_off, self.step, self.drift, self.noise):
            each[variables] = 0
        self.residuals[variables] = self.segments[variables] = np.nan
        if jointly:
            self.joint[:], self.joint_alarm[:] = np.nan, 0

    def rearrange(self, columns: Ints) -> None:
        fresh, kept = Recent.empty(len(columns)), columns >= 0
        for name in (each.name for each in fields(self) if each.name not in _OF_THE_STREAM):
            getattr(fresh, name)[kept] = getattr(self, name)[columns[kept]]
            setattr(self, name, getattr(fresh, name))

    def packed(self) -> Floats | None:
        """The array that all of them are parts of, if there is one."""
        whole = self.readings.base
        return whole if whole is self.oddness.base and isinstance(whole, np.ndarray) else None

    def pack(self) -> Floats:
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        cells, start = np.concatenate([each.ravel() for each in arrays.values()]), 0
        for name, array in arrays.items():
            setattr(self, name, cells[start : (start := start + array.size)].reshape(array.shape))
        return cells
