"""From a window to Tyler's estimate of its shape, started from the last one."""

import math
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Ints
from stream_tme.messages import EventType
from stream_tme.preprocess.angles import angles_of, whole_turns
from stream_tme.preprocess.rows import Rows
from stream_tme.preprocess.variables import Variables
from stream_tme.settings import Settings
from stream_tme.shape.estimate import Estimate
from stream_tme.shape.kernel import constant_columns
from stream_tme.shape.scaling import Scaling
from stream_tme.shape.window_fit import WindowFit

Trouble = tuple[EventType, str]

_CHECK_AFTER = 0.25
"""Medians and scales are checked each time that this share of the window is new."""


@dataclass(eq=False)
class ShapeFitter:
    """What one fit hands to the next, apart from the weights, which stay with the rows."""

    seq: int | None = None
    """Of the last shape. None while every variable is constant."""
    scaling: Scaling | None = None
    scaled_at: int = 0
    alpha: float = 0.0
    trouble: str | None = None
    """The kind of event that the last fit had to report, so that it is reported once."""

    def fit(
        self, window: Rows, variables: Variables, seq: int, settings: Settings
    ) -> tuple[Estimate | None, Trouble | None]:
        """The estimate after row `seq`, if there can be one, and any trouble that is new."""
        values, before = window.values, self.scaling
        if len(angles := angles_of(variables, settings)):
            values = values - whole_turns(values, angles)
        if before is None or len(angles) or self._is_stale(before, window, variables, settings):
            self.scaling = Scaling.of(values, ~variables.absences.reported, before, settings)
            self.scaled_at = seq + 1
        assert self.scaling is not None
        if not len(columns := self.scaling.columns):
            self.seq = None
            return None, None
        warm = settings.warm_start and before is not None and self.seq is not None
        # Once a window, an alpha that had to be raised gets the chance to fall again.
        settled = warm and (seq + 1) % settings.window >= settings.hop
        settled = settled and before is not None and len(before.columns) == len(columns)
        names = variables.names
        if len(columns) < len(names):
            names = tuple(names[column] for column in columns.tolist())
        fit = WindowFit(values, window, self.scaling, names, warm, self.alpha * settled, settings)
        try:
            estimate = fit.run(self.alpha)
        except ValueError as error:
            # Raised, it would stop a service at this same row after every restart.
            return None, self._once("fit_failed", str(error))
        self.seq, self.alpha = seq, estimate.alpha
        return estimate, self._once("alpha_raised", fit.refusal)

    def restart(self) -> None:
        """The next window has nothing to do with the last."""
        self.scaling = None

    def rearrange(self, columns: Ints) -> None:
        """No variable that is in the shape may go."""
        if scaling := self.scaling:
            scaling.columns = np.flatnonzero(np.isin(columns, scaling.columns))
            scaling.constants = np.flatnonzero(np.isin(columns, scaling.constants))

    def _is_stale(
        self, scaling: Scaling, window: Rows, variables: Variables, settings: Settings
    ) -> bool:
        """Quantiles cost more than the fit, and move little until much of the window is new."""
        absent = variables.absences.reported
        if len(scaling.columns) + len(scaling.constants) < len(absent) or np.count_nonzero(absent):
            return True
        if settings.standardize and constant_columns(window.values) != scaling.constants.tolist():
            return True
        new = len(window) - int(window.seqs.searchsorted(self.scaled_at))
        if new == len(window):
            return True
        between_checks = math.ceil(_CHECK_AFTER * len(window))
        is_due = new >= between_checks and new % between_checks < settings.hop
        return is_due and not scaling.suits(window.values)

    def _once(self, kind: EventType, detail: str | None) -> Trouble | None:
        is_new, self.trouble = kind != self.trouble, kind if detail else None
        return (kind, detail) if detail and is_new else None
