"""What a stream does every hop: review its variables, admit rows to the window, and refit."""

from collections.abc import Callable

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.estimator import NoSolutionError
from stream_tme.messages import EventType
from stream_tme.monitor.calibration import DIRECTION
from stream_tme.monitor.detector import Detector
from stream_tme.monitor.estimate import Estimate
from stream_tme.monitor.frame import Frame
from stream_tme.monitor.model import Model
from stream_tme.monitor.refit import Refit, refit
from stream_tme.monitor.state import MonitorState
from stream_tme.monitor.window import Window
from stream_tme.settings import Settings

Announce = Callable[..., None]
"""Takes an event's type and its fields."""

_WINDOWS_TO_ADOPT = 2
_FEWEST_ROWS = 5
_ORDINARY_READING = 3.0
_RECALIBRATION_GROWTH = 1.2


def review_variables(state: MonitorState, settings: Settings, announce: Announce) -> list[str]:
    """Gives the variables that have just stuck at a reading that says nothing."""
    roster, silenced = state.roster, []
    for kind, name in roster.review(settings.window):
        announce(kind, name=name)
        if kind == "variable_unstuck":
            state.ignored.pop(name, None)
        elif kind == "variable_stuck" and settings.standardize and settings.transform == "none":
            column = roster.names.index(name)
            if _is_ordinary(state.model, column, roster.last[column]):
                state.ignored[name] = float(roster.last[column])
                silenced.append(name)
    return silenced


def _is_ordinary(model: Model | None, column: int, value: float) -> bool:
    """A sensor pinned far from its usual readings may be telling the truth."""
    if model is None or column not in model.frame.columns:
        return False
    place = np.searchsorted(model.frame.columns, column)
    return abs(value - model.frame.center[place]) < _ORDINARY_READING * model.frame.scale[place]


def admit(
    state: MonitorState, settings: Settings, silenced: list[str], announce: Announce
) -> Floats | None:
    """Move the backlog's settled rows into the window, and give their statistics.

    Gives None when an incident has lasted so long that its rows have replaced the window.
    """
    rows, statistics = state.backlog.take(state.seq)
    for name in silenced:
        _erase_repeats(state, name, rows)
    admitted = ~np.isnan(rows.values).all(axis=1)
    closed, state.closed = state.closed, []
    if settings.learning == "frozen" and state.model:
        return statistics[:0]
    run, adopted = state.run, False
    if settings.learning == "gated":
        for start, end in closed:
            admitted &= (rows.seqs < start) | (rows.seqs > end)
        if run and run.is_incident and state.seq - run.start >= _WINDOWS_TO_ADOPT * settings.window:
            announce(
                "incident_closed",
                start=run.start,
                end=run.end,
                peak=run.peak,
                contributors=run.leaders(),
            )
            announce("new_regime", start=run.start, contributors=run.leaders())
            state.run, state.window, adopted = None, Window(), True
        elif run:
            admitted &= rows.seqs < run.start
            held = slice(-min(state.seq - run.start, settings.window), None)
            state.backlog.add(rows.values[held].copy(), rows.times[held], statistics[held])
    if not admitted.all():
        rows, statistics = rows[admitted], statistics[admitted]
    rows.weights = _guessed_weights(state, statistics)
    state.window = state.window.followed_by(rows, settings.window)
    return None if adopted else statistics[~np.isnan(statistics[:, 0])]


def _erase_repeats(state: MonitorState, name: str, newest: Window) -> None:
    column = state.roster.names.index(name)
    since = state.seq - state.roster.repeats.current[column]
    for rows in (state.window, newest):
        if column < rows.values.shape[1]:
            rows.values[rows.seqs >= since, column] = np.nan


def _guessed_weights(state: MonitorState, statistics: Floats) -> Floats:
    """A new row's weight follows its direction, as far as the ridge lets weights vary."""
    model = state.model
    known = state.window.weights[state.window.weights > 0]
    if model is None or model.detector is None or len(known) < 2:
        return np.full(len(statistics), np.nan)
    knots = model.detector.calibration.knots[DIRECTION]
    low, middle, high = np.log(np.sort(known)[np.array([1, 2, 3]) * len(known) // 4])
    slope = min((high - low) / (knots[3] - knots[1]), 1.0)
    return np.exp(middle - slope * (statistics[:, DIRECTION] - knots[2]))


def forget_departed(state: MonitorState, settings: Settings) -> None:
    """Drop the variables that have been gone for a window, once the model has let them go."""
    kept = state.roster.absences.current < settings.window
    if kept.all():
        return
    if state.model:
        frame = state.model.frame
        kept[frame.columns] = kept[frame.constants] = True
        places = np.cumsum(kept) - 1
        frame.columns, frame.constants = places[frame.columns], places[frame.constants]
    columns = np.flatnonzero(kept)
    if state.window.values.shape[1] == len(kept):
        state.window.values = state.window.values.take(columns, axis=1)
    else:
        state.window.values = state.window.values.take(
            columns[columns < state.window.values.shape[1]], axis=1
        )
    state.backlog.values = [block.take(columns, axis=1) for block in state.backlog.values]
    state.roster.keep(columns)
    state.transform.keep(columns)
    state.ignored = {
        name: value for name, value in state.ignored.items() if name in state.roster.names
    }


def fit(
    state: MonitorState, settings: Settings, announce: Announce, *, fresh: bool
) -> tuple[Frame, Refit | None] | None:
    """Tyler's estimate of the window, or None if the old model must serve on."""
    if settings.max_age is not None:
        recent = state.window.within(settings.max_age)
        # One row dated far ahead must not empty the window; after a true gap, more will follow.
        if len(recent) < min(_FEWEST_ROWS, settings.warmup):
            return None
        state.window = recent
    window, roster = state.window, state.roster
    if len(window) < 2:
        return None
    before = state.model
    frame = Frame.of(window.values, ~roster.absences.alarmed, before and before.frame, settings)
    for column in (
        np.setdiff1d(frame.constants, before.frame.constants if before else [])
        if len(frame.constants)
        else ()
    ):
        announce("variable_constant", name=roster.names[column])
    if not len(frame.columns):
        return (frame, None) if len(frame.constants) else None
    detector = None if fresh else _detector_for(before, frame)
    names = tuple(roster.names[column] for column in frame.columns.tolist())
    warm = settings.warm_start and not fresh and bool(before and before.detector)
    try:
        result = refit(
            window, frame, names, detector.precision if detector else None, settings, warm=warm
        )
    except NoSolutionError as error:
        _report_once(state, announce, "fit_failed", str(error))
        return None
    _report_once(state, announce, "alpha_raised" if result.refusal else None, result.refusal)
    window.weights = result.weights
    return frame, result


def next_model(
    state: MonitorState,
    settings: Settings,
    frame: Frame,
    result: Refit | None,
    statistics: Floats | None,
) -> Model:
    before, n = state.model, len(state.window)
    if result is None:
        return Model(None, frame, None, n)
    detector = None if statistics is None else _detector_for(before, frame)
    calibration, began_with = None, n
    if (
        before
        and detector
        and statistics is not None
        and max(n / before.rows, before.rows / n) < _RECALIBRATION_GROWTH
    ):
        calibration, began_with = (
            detector.calibration.extended(statistics, settings.window),
            before.rows,
        )
    trail = detector.trail if detector else None
    return Model(
        state.seq - 1,
        frame,
        Detector.of(result.rows, result.masses, result.missing, calibration, trail),
        began_with,
    )


def _detector_for(model: Model | None, frame: Frame) -> Detector | None:
    """The model's detector, if it is for the same variables."""
    return model.detector if model and np.array_equal(model.frame.columns, frame.columns) else None


def _report_once(
    state: MonitorState, announce: Announce, kind: EventType | None, detail: str | None
) -> None:
    if kind and kind != state.trouble:
        announce(kind, detail=detail)
    state.trouble = kind
