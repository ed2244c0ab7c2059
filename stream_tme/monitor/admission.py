"""Which rows and readings a stream learns from."""

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.monitor.detection.statistics import DIRECTION
from stream_tme.monitor.detection.tails import MEDIAN
from stream_tme.monitor.incidents import Run
from stream_tme.monitor.state import MonitorState
from stream_tme.monitor.window import Window, empty_rows
from stream_tme.settings import Settings

_WINDOWS_TO_ADOPT = 2
_ORDINARY_READING = 3.0
_WEIGHTS_SAMPLED = 200
_QUARTILES = np.array([0.25, 0.5, 0.75])


def ignore_if_uninformative(state: MonitorState, name: str) -> None:
    """Take a stuck variable's repeated reading as no reading, back to where it stuck.

    A variable pinned far from its usual readings may be telling the truth, and still counts.
    """
    roster, model = state.roster, state.model
    column = roster.names.index(name)
    if model is None or column not in model.frame.columns:
        return
    frame, place = model.frame, np.searchsorted(model.frame.columns, column)
    if abs(roster.last[column] - frame.center[place]) < _ORDINARY_READING * frame.scale[place]:
        roster.ignored[name] = float(roster.last[column])
        since = state.seq - int(roster.repeats.current[column])
        state.window.values[state.window.seqs >= since, column] = np.nan
        state.backlog.erase(column, state.seq - since)


def take_new_regime(state: MonitorState, settings: Settings) -> Run | None:
    """End an incident that has become the way things are. Its rows will replace the window."""
    run = state.incidents.run
    if settings.learning != "gated" or run is None:
        return None
    if state.seq - run.start <= _WINDOWS_TO_ADOPT * settings.window:
        return None
    state.incidents.run, state.window = None, Window()
    return run


def admit(state: MonitorState, settings: Settings) -> Floats:
    """Move the backlog's settled rows into the window, and give their statistics."""
    rows, statistics = state.backlog.take(state.seq)
    closed, state.incidents.closed = state.incidents.closed, []
    if settings.learning == "frozen" and state.model:
        return statistics[:0]
    admitted = ~empty_rows(rows.values)
    if settings.learning == "gated":
        for start, end in closed:
            admitted &= (rows.seqs < start) | (rows.seqs > end)
        if run := state.incidents.run:
            admitted &= rows.seqs < run.start
            held = slice(-min(state.seq - run.start, settings.window), None)
            state.backlog.add(rows.values[held].copy(), rows.times[held], statistics[held])
    if not admitted.all():
        rows, statistics = rows[admitted], statistics[admitted]
    _guess_weights(rows, statistics[:, DIRECTION], state)
    state.window = state.window.followed_by(rows, settings.window)
    return statistics[~np.isnan(statistics[:, DIRECTION])]


def _guess_weights(rows: Window, directions: Floats, state: MonitorState) -> None:
    """A new row's weight follows its direction, as far as alpha lets weights vary."""
    some = state.window.weights[:: len(state.window) // _WEIGHTS_SAMPLED + 1]
    known = np.sort(some[some > 0])
    if state.model and state.model.detector and len(known):
        low, middle, high = np.log(known[(_QUARTILES * len(known)).astype(np.intp)])
        quartiles = state.model.detector.calibration.tails[DIRECTION, MEDIAN - 1 : MEDIAN + 2]
        slope = min((high - low) / (quartiles[2] - quartiles[0]), 1.0)
        rows.weights = np.exp(middle - slope * (directions - quartiles[1]))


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
    columns = kept.nonzero()[0]
    state.window.keep(columns)
    state.backlog.keep(columns)
    state.roster.keep(columns)
    state.transform.keep(columns)
