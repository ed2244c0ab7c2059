"""What an evaluation finds. `--json` prints a list of `Sensitivity`."""

from msgspec import Struct

Moment = str | int
"""A time in ISO 8601, or the number of a row in a history that has no times."""


class Finding(Struct):
    """One fault. A warning is negative if the incident opened after the fault's start.

    A fault that is found has no warning if its incident was still open from an earlier one.
    """

    key: str | None
    start: Moment
    end: Moment | None
    note: str
    found: bool = False
    warning_rows: int | None = None
    warning_seconds: float | None = None
    blamed: tuple[str, ...] = ()
    injected_into: str | None = None


class Alarm(Struct):
    """One incident. It has no `closed` if it lasts to the end of the history."""

    key: str
    opened: Moment
    closed: Moment | None
    blamed: tuple[str, ...]
    is_false: bool


class Bias(Struct):
    """The smallest found, in the variable's own unit. None if even the largest tried was missed."""

    key: str
    variable: str
    deviation: float
    up: float | None
    down: float | None


class Sensitivity(Struct, kw_only=True):
    """The warnings are medians. A month's false incidents are those of all streams together."""

    false_alarm_rate: float
    faults: int
    found: int
    found_by_chance: float | None
    warning_rows: float | None
    warning_seconds: float | None
    false_incidents: int
    false_incidents_per_month: float | None
    false_incidents_per_10000_rows: float
    time_under_alarm: float
    time_under_alarm_outside_faults: float
    findings: list[Finding]
    incidents: list[Alarm]
    smallest_biases: list[Bias] | None = None

    def beats(self, other: "Sensitivity") -> bool:
        """It finds more or errs less, and is worse in no way. A hundredth of the time is none."""
        gains = self.found - other.found, other.false_incidents - self.false_incidents
        longer = self.time_under_alarm_outside_faults - other.time_under_alarm_outside_faults
        return min(gains) >= 0 and max(gains) > 0 and longer < 0.01
