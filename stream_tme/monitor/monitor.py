"""One stream, from rows to messages."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike

from stream_tme._arrays import Floats
from stream_tme._options import amount
from stream_tme._positions import Position, Schedules
from stream_tme.detector import verdicts
from stream_tme.detector.scores import Scores
from stream_tme.estimator.threads import blas_threads
from stream_tme.messages import LONGEST_NOTE, Answer, Event, Output, Place, WhatIf
from stream_tme.monitor.judging import Judging
from stream_tme.monitor.learning import Learning, rearrange
from stream_tme.monitor.preparing import Prepared, prepare
from stream_tme.monitor.sibling import newcomer_like
from stream_tme.monitor.state import MonitorState
from stream_tme.preprocess.description import Description
from stream_tme.preprocess.rows import Rows
from stream_tme.risk import RiskModel, Stream
from stream_tme.rows import tables
from stream_tme.rows.transform import check_prices
from stream_tme.settings import Settings, SettingsError, parse_options
from stream_tme.storage import decode_stream, encode_stream, saved

_NARROW = 64
"""BLAS multiplies a vector of this length on one thread, unasked."""
_ROWS_TO_SHOW_NAMES = 30
"""A variable that the settings name is reported if it has not come by then."""


@dataclass
class _Stored:
    monitor: MonitorState


class Monitor:
    """Judges each row of a stream by what came before it, and publishes a shape every hop.

    Choose it when you hold one stream's rows in Python. What comes out depends on the rows and
    the settings alone, not on how the rows are batched.

    >>> rows = np.random.default_rng(0).standard_normal((300, 3))
    >>> monitor = Monitor(Settings(window=300))
    >>> output = monitor.update_many(rows, names=["flow", "heat", "load"])
    >>> output.shapes[0].names, output.verdicts[0].status
    (['flow', 'heat', 'load'], 'warming')
    >>> [verdict] = monitor.update({"flow": 0.2, "heat": 25.0, "load": None}).verdicts
    >>> verdict.outlier, verdict.contributors[0].name
    (True, 'heat')
    """

    _publishes = True
    _checks_names = True

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        key: str = "default",
        clock: Callable[[], float] | None = None,
    ) -> None:
        """`key` names the stream in its messages. `clock` only times fits, for `Output.costs`."""
        if not isinstance(settings, Settings | None):
            raise TypeError(f"settings must be a Settings, not {type(settings).__name__}")
        self.settings = settings or Settings()
        self.key = key
        self.state = MonitorState()
        self._clock = clock

    @property
    def state(self) -> MonitorState:
        return self._state

    @state.setter
    def state(self, state: MonitorState) -> None:
        self._state = state
        self._description: Description | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The stream's variables, in the order of their first reading."""
        return self.state.variables.names

    @property
    def seq(self) -> int:
        """The `seq` of the next verdict."""
        return self.state.seq

    @property
    def open_incidents(self) -> list[Event]:
        """Each as its `incident_opened` event, with its severity, peak and contributors of now."""
        incidents = self.state.incidents
        return [
            incidents.opening(each, Place(self.key, each.opened_at, each.opening_time))
            for each in incidents.open
        ]

    def update(
        self, row: Mapping[str, Any] | Sequence[Any] | ArrayLike, time: Any = None
    ) -> Output:
        """Take one row: a mapping of names to numbers, or a sequence. See `update_many`."""
        return self.update_many(*tables.split_row(row, time))

    def update_many(
        self, rows: ArrayLike, names: Sequence[str] | None = None, times: Any = None
    ) -> Output:
        """Take rows (m, p), with NaN or None for no reading, or a data frame.

        Columns with no `names` are x1, x2 and so on. `times` are datetimes, ISO 8601 text or
        epoch seconds. Raises `ValueError`, having taken no row, if any row cannot be used,
        or if the settings name a variable that the stream's first rows lack.
        """
        width = self.state.variables.unnamed_width
        table = tables.as_table(rows, names, times, self.names, width)
        if self._checks_names and not self.seq and table.names:
            self._check_names(table)
        return self._take(table)

    def feedback(self, incident: int, verdict: Answer, note: str | None = None) -> Output:
        """Answer the incident whose `start` is `incident`. It counts from the next row.

        `"normal"` teaches the stream its rows, so that their like is not flagged again. `"fault"`
        keeps it and its like from being adopted. A later answer replaces an earlier one. `"seen"`
        only acknowledges it. A `note` is shown with later incidents like it. Raises `ValueError` if
        the incident is neither open nor among the stream's last 32, or if learning is frozen.

        >>> rows = np.random.default_rng(0).standard_normal((900, 3))
        >>> rows[600:630, 0] += 10
        >>> monitor = Monitor()
        >>> [start] = {each.incident for each in monitor.update_many(rows).verdicts} - {None}
        >>> monitor.feedback(start, "normal").events[0].type
        'incident_answered'
        >>> any(each.outlier for each in monitor.update_many(rows[590:640]).verdicts)
        False
        """
        if verdict not in get_args(Answer):
            raise ValueError(f"an answer is 'normal', 'fault' or 'seen', not {verdict!r}")
        if not isinstance(note, str | None) or len(note or "") > LONGEST_NOTE:
            raise ValueError(f"a note is text of at most {LONGEST_NOTE:,} characters")
        if self.settings.learning == "frozen" and verdict != "seen":
            raise ValueError("learning is frozen, so the stream takes no answers but 'seen'")
        self.state.incidents.find(incident)
        output, last = Output(), self._last_row(None)
        with np.errstate(all="ignore"):
            self._follow_settings(output)
            self.state.incidents.find(incident).take_answer(verdict, note)
            output.events.append(
                Event(*last, "incident_answered", start=int(incident), answer=verdict, note=note)
            )
            if self.state.detector and verdict != "seen":
                self._learning(last, output).answer(self.state.detector, incident)
        return output

    def risk(self, weights: Any, shocks: Mapping[str, float] | None = None) -> WhatIf:
        """The risk that a book would have over the next row. It changes nothing.

        `weights` are by name. They may also be the title of one of the stream's own books, or rows
        as for the setting `positions`, whose last date counts. `shocks` are changes of price, such
        as -0.2 for a fall of 20%. Raises `ValueError` if nothing can be said.

        >>> returns = np.random.default_rng(0).normal(0, 0.01, (300, 2)) @ [[1, 1], [0, 0.2]]
        >>> monitor = Monitor(Settings(preset="returns"))
        >>> _ = monitor.update_many(np.exp(returns.cumsum(axis=0)), ["INDEX", "FUND"])
        >>> answer = monitor.risk({"FUND": 100}, shocks={"INDEX": -0.2})
        >>> [best] = answer.hedges
        >>> best.name, round(best.hedge, -1), round(answer.stress.profit, -1)
        ('INDEX', -100.0, -20.0)
        """
        sizes = {x: amount(size, f"the shock to {x!r}") for x, size in dict(shocks or {}).items()}
        with np.errstate(all="ignore"):
            model, stream = self._risk_model(), self._for_risk()
            if not isinstance(weights, str):
                book = model.proposed(self._proposal(weights), stream)
            elif (own := model.desk.books.get(weights)) and own.position:
                book = own
            else:
                raise ValueError(f"the stream holds no book named {weights!r}")
            with blas_threads(1, len(self.names)):
                return model.what_if(book, sizes, self._last_dated_row(model), stream)

    def set_positions(self, positions: Any) -> Output:
        """Trade. `positions` are rows as for the setting of that name; without dates, they are due.

        A book whose new positions are due gets a new forecast for the next row, which replaces the
        last one. Its backtest carries on. Raises `ValueError` if they cannot be used.

        >>> prices = np.exp(np.random.default_rng(0).normal(0, 0.01, (300, 2)).cumsum(axis=0))
        >>> monitor = Monitor(Settings(preset="returns"))
        >>> _ = monitor.update_many(prices, ["BANK", "MINE"])
        >>> [risk] = monitor.set_positions([{"name": "BANK", "money": 5000}]).risks
        >>> risk.portfolio, round(risk.holdings[0].weight)
        ('book', 5000)
        """
        schedules = parse_options(Settings, {"positions": () if positions is None else positions})[
            "positions"
        ]
        self.settings.check_positions(schedules)
        with np.errstate(all="ignore"):
            model = self._risk_model()
            return model.receive(schedules, self._last_dated_row(model), self._for_risk())

    def to_bytes(self) -> bytes:
        """All that the stream has learnt, with its key and settings. `--state` takes these too.

        >>> monitor = Monitor(Settings(window=100))
        >>> _ = monitor.update_many(np.random.default_rng(0).standard_normal((150, 3)))
        >>> [verdict] = Monitor.from_bytes(monitor.to_bytes()).update([0.1, 0.2, 9.0]).verdicts
        >>> verdict.seq, verdict.outlier
        (150, True)
        """
        return saved.encode_saved({self.key: (self.settings, encode_stream(self.state))})

    @classmethod
    def from_bytes(
        cls, data: bytes, settings: Settings | None = None, *, key: str | None = None
    ) -> Self:
        """Carry on from `to_bytes`, or from the stream `key` of a `--save-state` file.

        `settings` replace the saved ones. If they have `like`, a `key` that is not saved starts
        from that stream's model. Raises `ValueError` if the bytes are damaged or from a newer
        release, or if the stream cannot carry on under these settings.
        """
        try:
            streams = saved.decode_saved(data).streams
            if key is None and len(streams) == 1:
                [key] = streams
            like = settings.like if settings and key not in streams else None
            if key is None or (stream := streams.get(like or key)) is None:
                raise ValueError(
                    f"give `{'like' if like else 'key'}`, one of {sorted(streams)[:10]}"
                )
            monitor = cls(settings or Settings(**stream.settings), key=key)
            if changes := saved.incompatible_changes(stream.settings, monitor.settings):
                raise ValueError(changes)
            state = decode_stream(stream.state, _Stored).monitor
            monitor.state = newcomer_like(state, monitor.settings) if like else state
        except ValueError as error:
            raise ValueError(f"the state cannot be loaded: {error}") from None
        return monitor

    def _proposal(self, given: Any) -> Position:
        is_rows = hasattr(given, "columns") or isinstance(given, list | tuple)
        if isinstance(given, Position):
            schedules: Schedules = {"": (given,)}
        else:
            name = "positions" if is_rows else "portfolio"
            schedules = Settings(preset="returns", **{name: given}).schedules
        if len(schedules) != 1:
            raise ValueError(f"give one book at a time, not {len(schedules)}")
        self.settings.check_positions(schedules)
        [(*_, latest)] = schedules.values()
        return latest

    def _take(self, table: tables.Table) -> Output:
        state, output, start = self.state, Output(), 0
        check_prices(table.values, table.names, self.settings)
        if table.numbered:
            state.variables.unnamed_width = len(table.names)
        # Readings may be as large as floats go. Each stage deals with what overflows.
        with np.errstate(all="ignore"):
            self._follow_settings(output)
            while start < len(table.values):
                hop_end, block_end = self._hop_end(), self._block_end()
                values = table.values[start : start + self._rows_to_next_stop()]
                block = slice(start, start + self._add_newcomers(values, table.names))
                given = state.variables.place(table.values[block], table.names)
                rows = prepare(state, self._described(), given, table.times[block])
                if len(rows.steps):
                    self._judge(rows, output)
                    last = self._last_row(output.verdicts[-1].time)
                    if state.detector and state.seq == block_end:
                        self._learning(last, output).end_block(state.detector)
                    is_warm = not state.fitted_at and state.seen >= self.settings.warmup
                    if state.seq == hop_end or is_warm:
                        self._learning(last, output).end_hop()
                    if state.risk:
                        state.risk.report(last, self._for_risk(), output)
                start = block.stop
        return output

    def _check_names(self, table: tables.Table) -> None:
        """One row may lack a variable that comes later, so there only a near miss is an error."""
        for complaint in self.settings.unknown_variables(table.names).values():
            if len(table.values) > 1 or "did you mean" in complaint:
                raise SettingsError(complaint)

    def _add_newcomers(self, values: Floats, names: tuple[str, ...]) -> int:
        """Those of the first row. Gives the number of rows before the next one joins."""
        added, rows = self.state.variables.newcomers(values, names)
        if added:
            rearrange(self.state, np.arange(len(self.names)), added)
        return rows

    def _described(self) -> Description:
        known = self._description
        if known is None or known.names is not self.names or known.settings is not self.settings:
            known = self._description = Description(self.key, self.names, self.settings)
            if self.state.detector:
                self._learning(self._last_row(None), Output()).follow_description(
                    self.state.detector
                )
        return known

    def _follow_settings(self, output: Output) -> None:
        """They may have changed since the last row, and so may the release."""
        state = self.state
        self._described()
        if state.fitted_at and state.detector is None:
            self._learning(self._last_row(None), output).start_detector()
        if state.detector and state.detector.calibration.rate != self.settings.false_alarm_rate:
            state.detector.calibrate(self.settings.false_alarm_rate)
        state.risk = self._risk_model() if self.settings.models_risk else None

    def _risk_model(self) -> RiskModel:
        if not self.settings.models_risk:
            raise ValueError("risk needs a covariance of returns: add --preset returns")
        state, window = self.state, self.state.window
        model = state.risk = state.risk or RiskModel()
        if model.needs_past:
            earlier = Rows.joined([window.rows, *window.pending])
            is_flat = self.settings.volatility == "flat"
            model.recall(earlier.values, earlier.times, state.transform, is_flat)
        return model

    def _for_risk(self) -> Stream:
        return Stream.of(self.names, self.settings)

    def _last_dated_row(self, model: RiskModel) -> Place:
        [time] = tables.as_text(np.array([model.time], "datetime64[ns]"))
        return Place(self.key, max(self.seq - 1, 0), time)

    def _judge(self, prepared: Prepared, output: Output) -> None:
        state, texts, told = self.state, tables.as_text(prepared.times), len(output.events)
        rows, standardised = prepared.steps, None
        output.events += state.activity.follow(prepared.is_empty, self.key, state.seq, texts)
        if state.risk:
            places = [Place(self.key, *each) for each in enumerate(texts, state.seq)]
            standardised = state.risk.observe(
                prepared.readings, rows, prepared.times, places, self._for_risk(), output
            )
            rows = standardised.rows
        batch = verdicts.Batch(self.key, state.seq, texts, self.names, rows)
        with _on_one_thread(len(self.names)):
            scores, described = self._scores(rows, prepared), self._described()
            Judging(
                state, described, prepared, batch, scores, standardised, output, self._publishes
            ).run()
        # Each stage has gone through all the rows in turn.
        output.events[told:] = sorted(output.events[told:], key=lambda event: event.seq)
        state.seq += len(rows)
        state.excluded_rows += int(np.count_nonzero(prepared.is_excluded))

    def _scores(self, rows: Floats, prepared: Prepared) -> Scores:
        """`rows` are the prepared steps, divided by their volatility."""
        state, detector = self.state, self.state.detector
        if detector is None:
            return Scores(state.seq, rows.copy(), np.empty(0))
        is_returns = self.settings.transform == "log-return"
        splits = detector.splits(rows, prepared.steps) if is_returns else None
        scores = detector.scores_of(state.variables.without_ignored(rows), prepared.times, splits)
        detector.compute(scores, prepared.is_excluded)
        return scores

    def _block_end(self) -> int:
        """The value of `seq` at which the detector next learns from its rows."""
        return self.state.detector.block_end if self.state.detector else sys.maxsize

    def _hop_end(self) -> int:
        """The value of `seq` at which the variables are next reviewed, and a shape may be due."""
        state, settings = self.state, self.settings
        due = state.reviewed_at + settings.window
        if state.fitted_at:
            due = min(due, state.fitted_at + settings.hop)
        if settings.named_variables and state.seq < _ROWS_TO_SHOW_NAMES:
            due = min(due, _ROWS_TO_SHOW_NAMES)
        # Settings that have changed may have made it overdue.
        return max(due, state.seq + 1)

    def _rows_to_next_stop(self) -> int:
        """At the end of a hop or a block, or where the warm-up ends if each row counts."""
        state, rows = self.state, min(self._hop_end(), self._block_end()) - self.seq
        return rows if state.fitted_at else min(rows, max(self.settings.warmup - state.seen, 1))

    def _last_row(self, time: str | None) -> Place:
        return Place(self.key, self.state.seq - 1, time)

    def _learning(self, last: Place, output: Output) -> Learning:
        return Learning(
            self.state, self.settings, self._described(), last, output, self._clock, self._publishes
        )


def _on_one_thread(width: int) -> AbstractContextManager[None]:
    """Threads would make a wide row's score depend on how many there are."""
    return blas_threads(1, width) if width > _NARROW else nullcontext()
