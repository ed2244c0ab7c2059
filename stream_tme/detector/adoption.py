"""When an incident that nobody has answered becomes normal, and how that is told."""

import math

import numpy as np

from stream_tme._arrays import median
from stream_tme.detector import tuning
from stream_tme.detector.blocks import Lesson
from stream_tme.detector.incident import Incident, Tally
from stream_tme.detector.limits import Limits
from stream_tme.detector.statistics import DRIFT, RANGE, RESIDUAL, STEP
from stream_tme.messages import Place
from stream_tme.settings import Settings

_MOST_DESCRIBED = 3


def is_adoptable(incident: Incident, recent: list[Incident]) -> bool:
    """Not if it is critical, or if it or its like has been called a fault."""
    faults = (each for each in recent if each.answer == "fault")
    return incident.severity == "warning" and not any(map(incident.is_like, faults))


def has_lasted(incident: Incident, last: Place, settings: Settings) -> bool:
    rows = last.seq - incident.start
    if (learnt := rows - incident.unlearnt_rows) >= settings.adopt_after_rows:
        return True
    seconds = (_seconds(last.time) - _seconds(incident.opening_time)) * learnt / max(rows, 1)
    return seconds >= settings.adopt_after_seconds


def is_wandering(lesson: Lesson, limits: Limits) -> bool:
    """It crept a little past its limits, and came back by itself, as healthy plants do."""
    ratios = limits.ratios(lesson.columns, lesson.peaks)
    is_clear = max(ratios[RANGE], ratios[RESIDUAL]) > tuning.CLEAR
    return not (is_clear or ratios[STEP] > 1 or ratios[DRIFT] > tuning.CLEAR_DRIFT)


def habit(last: Incident, recent: list[Incident], settings: Settings) -> tuple[list[Incident], str]:
    """It and the warnings like it, if they have become a habit of the plant; and why."""
    alike = [
        each
        for each in recent
        if each.is_like(last) and each.severity == "warning" and each.start <= last.start
    ]
    if settings.adopt_after == "never" or any(each.is_open for each in alike):
        return [], ""
    if len(latest := alike[-tuning.SCHEDULED :]) == tuning.SCHEDULED and _is_regular(latest):
        return latest, f"it has come {len(latest)} times, on a schedule"
    lengths = [max(each.end + 1 - each.start - each.unlearnt_rows, 0) for each in alike]
    rows = int(len(alike) * median(np.array(lengths)))
    is_mode = len(last.variables) >= tuning.MODE_VARIABLES and len(alike) > 2
    needed = 1 if len(alike) >= tuning.HABITUAL else 2 if is_mode else math.inf
    if rows >= needed * settings.adopt_after_rows:
        return alike, f"it has come {len(alike)} times, for about {rows:,} rows in all"
    return [], ""


def _is_regular(incidents: list[Incident]) -> bool:
    """A turn or two may have been missed, as at a weekend."""
    times = np.array([_seconds(each.opening_time) for each in incidents])
    waits = np.diff([each.opened_at for each in incidents] if np.isnan(times).any() else times)
    periods = waits / median(waits)
    return bool((np.abs(periods - np.rint(periods).clip(1, 3)) <= tuning.SCHEDULE_TOLERANCE).all())


def what_moved(incident: Incident) -> str:
    leaders = [each.name for each in incident.leaders()[:_MOST_DESCRIBED]]
    return "; ".join(f"{name} {_move(incident.tallies[name])}" for name in leaders)


def _move(tally: Tally) -> str:
    if not tally.rows:
        return f"read {tally.value:.4g} where {tally.expected:.4g} was expected"
    if abs(tally.error) < tally.absolute_error / 2:
        return f"scattered by {tally.absolute_error:.3g} around what was expected"
    side = "above" if tally.error > 0 else "below"
    return f"read {abs(tally.error):.3g} {side} what was expected"


def _seconds(time: str | None) -> float:
    """NaN for no time."""
    instant = np.datetime64(time.removesuffix("Z") if time else "NaT", "ms")
    return float((instant - np.datetime64(0, "ms")) / np.timedelta64(1, "s"))
