"""The risk model of one stream: volatility, the forecast covariance, and portfolios."""

import math
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from stream_tme._arrays import LARGEST, Floats, Ints, Times
from stream_tme._positions import Position, Schedules
from stream_tme.messages import Event, EventType, Output, Place, Risk, Shape, Verdict, WhatIf
from stream_tme.risk import tuning
from stream_tme.risk.alarms import Alarms
from stream_tme.risk.book import Book, Prices
from stream_tme.risk.covariance import Calibration, Covariance
from stream_tme.risk.desk import Desk
from stream_tme.risk.history import History
from stream_tme.risk.marks import Marks, Moves
from stream_tme.risk.outlook import Outlook
from stream_tme.risk.volatility import Volatility
from stream_tme.risk.whatif import what_if
from stream_tme.rows.transform import Transform
from stream_tme.settings import Settings

_LARGEST_DEVIATION = 1e100
"""So that a portfolio's variance is finite."""
_SEVERAL_ROWS = 1.4
"""A change over two rows is √2 times its step."""


class Stream(NamedTuple):
    """What the model is told of its stream. The variables are in the order of their columns."""

    names: tuple[str, ...]
    column_of: Mapping[str, int]
    settings: Settings

    @classmethod
    def of(cls, names: tuple[str, ...], settings: Settings) -> "Stream":
        return cls(names, {name: column for column, name in enumerate(names)}, settings)


class Standardised(Struct, frozen=True):
    """`rows` are for the fit and the scores. They are `returns` over `divisors`, about a centre."""

    names: tuple[str, ...]
    rows: Floats
    returns: Floats
    divisors: Floats

    def as_returns(self, tables: Floats) -> Floats:
        """Of tables like `rows`, in their units."""
        centers = np.nan_to_num(self.returns - self.rows * self.divisors)
        returns = tables * np.where(self.rows == self.returns, 1, self.divisors)
        return (returns + np.where(self.rows == self.returns, 0, centers)).clip(-LARGEST, LARGEST)

    def explain(self, verdicts: list[Verdict]) -> None:
        """Put the contributors of these rows' verdicts back into the units of the returns."""
        for row, verdict in enumerate(verdicts):
            for blamed in verdict.contributors:
                cell = row, self.names.index(blamed.name)
                if self.rows[cell] != self.returns[cell] and blamed.value == self.rows[cell]:
                    error = (blamed.expected - blamed.value) * float(self.divisors[cell])
                    blamed.value = float(self.returns[cell])
                    blamed.expected = min(max(blamed.value + error, -LARGEST), LARGEST)


@dataclass(eq=False)
class RiskModel:
    """A monitor calls `observe` with new rows, `publish` if a fit follows, and then `report`."""

    volatility: Volatility = field(default_factory=Volatility)
    covariance: Covariance | None = None
    """The last shape of standardised returns."""
    published: Covariance | None = None
    """The forecast that was made of it."""
    calibration: Calibration = field(default_factory=Calibration)
    marks: Marks = field(default_factory=Marks)
    history: History = field(default_factory=History)
    alarms: Alarms = field(default_factory=Alarms)
    desk: Desk = field(default_factory=Desk)
    time: int | None = None
    """Of the last row that had one."""
    closed_rows: int = 0
    """Since any price last moved, those in which all stood still."""
    needs_past: bool = True
    """Until `recall`."""

    def recall(self, window: Floats, times: Times, transform: Transform, is_flat: bool) -> None:
        """Start from the stream's window: all that earlier releases kept of its returns."""
        volatility, new = self.volatility, np.full(window.shape[1], -1)
        for part in (self.marks, self.history, self.alarms):
            part.rearrange(new)
        if is_flat or not len(volatility.unit):
            volatility = self.volatility = Volatility.after(window, _nanoseconds(times))
            window = window - volatility.center
        else:
            # The rows were standardised, so they are brought to today's volatility.
            scores = (window - volatility.center) / np.sqrt(volatility.unit)
            window = scores * volatility.deviations()
        deviations = volatility.deviations()
        for row in np.where(np.abs(window) > tuning.JUMP * deviations, np.nan, window):
            self.history.add(row, deviations, 1.0)
        if len(transform.last) == len(new):
            self.marks.read(transform.last)
            self.marks.has_moved = transform.moves > 0
        if window.size and not len(transform.recent_times):
            # Ready-made returns have no last price, but they have been read.
            self.marks.read(np.zeros(len(new)))
        self.time, self.needs_past = volatility.season.last, False

    def open(self, prices: Floats, time: np.datetime64, stream: Stream) -> None:
        """Take a stream's first prices, which make no returns."""
        self.marks.read(prices)
        self._follow_positions(_nanoseconds(np.array([time]))[0], stream)

    def observe(
        self,
        readings: Floats,
        steps: Floats,
        times: Times,
        places: list[Place],
        stream: Stream,
        output: Output,
    ) -> Standardised:
        """Learn from the rows, and report the risk after all but the last."""
        rows, returns, divisors = steps.copy(), steps.copy(), np.ones(steps.shape)
        for i, (time, place) in enumerate(zip(_nanoseconds(times), places, strict=True)):
            if i:
                self.report(places[i - 1], stream, output)
            if stream.settings.transform != "none":
                # The time of day is learnt from the whole of a night's return.
                returns[i] *= math.sqrt(self.volatility.season.span_to(time))
            rows[i], divisors[i] = self._learn(readings[i], returns[i], time, place, stream, output)
            self._follow_positions(time, stream)
            output.events += self._check_books(place)
        if stream.settings.volatility == "flat":
            return Standardised(stream.names, steps, steps, divisors)
        return Standardised(stream.names, rows, returns, divisors)

    def publish(self, shape: Shape, window: Floats, stream: Stream, output: Output) -> Shape:
        """Turn the shape of a window into a forecast. `window` is its rows, centred."""
        self.covariance = covariance = Covariance.of(shape)
        columns, window = self._columns(stream), window / covariance.scale
        self.alarms.pair(covariance.dense(), columns)
        output.events += self._check_books(Place(shape.key, shape.seq, shape.time))
        if stream.settings.volatility == "flat":
            return shape
        return self._forecast(shape, covariance, window, columns, stream.settings)

    def report(self, last: Place, stream: Stream, output: Output) -> None:
        """Give each portfolio's risk after the last row."""
        if self.desk.books and (outlook := self._outlook(stream)):
            titles = list(self.desk.books)
            output.risks += self.desk.report(titles, last, outlook, self._prices(stream))

    def standing(self, last: Place, stream: Stream) -> list[Risk]:
        """The forecasts that are in force, without their last outcomes. It changes nothing."""
        if (outlook := self._outlook(stream)) is None:
            return []
        desk = deepcopy(self.desk)
        return list(desk.report(list(desk.books), last, outlook, self._prices(stream)))

    def receive(self, schedules: Schedules, last: Place, stream: Stream) -> Output:
        """Take new positions. Those that are due replace the last row's forecasts."""
        self.desk.receive(schedules, self.covariance)
        self._follow_positions(self.time, stream)
        output = Output(events=[Event(*last, "positions_received", x) for x in schedules])
        output.events += self._check_books(last)
        if outlook := self._outlook(stream):
            due = [x for x in schedules if self.desk.books[x].position in schedules[x]]
            output.risks += self.desk.report(due, last, outlook, self._prices(stream))
        return output

    def what_if(
        self, book: Book, shocks: Mapping[str, float], last: Place, stream: Stream
    ) -> WhatIf:
        if (outlook := self._outlook(stream)) is None:
            raise ValueError("the stream has no shape yet: it is still warming up")
        return what_if(outlook, book.exposures(self._prices(stream)), shocks, last)

    def proposed(self, position: Position, stream: Stream) -> Book:
        """A book that holds this at today's prices."""
        book = Book()
        book.follow([position], position.time, self._prices(stream))
        return book

    def rearrange(self, columns: Ints) -> None:
        for part in (self.volatility, self.marks, self.history, self.alarms, self.desk):
            part.rearrange(columns)

    def _learn(
        self,
        readings: Floats,
        steps: Floats,
        time: int | None,
        place: Place,
        stream: Stream,
        output: Output,
    ) -> tuple[Floats, Floats]:
        """One row through every part. Gives it standardised, and the divisors."""
        volatility, history, settings = self.volatility, self.history, stream.settings
        season, before, level = volatility.season, volatility.deviations(), volatility.level
        row, divisors, jumped = volatility.update(steps, time)
        scores = np.where(jumped, np.nan, (row - volatility.center) / np.sqrt(volatility.unit))
        length = season.current * self._closed_span()
        deviations = before * math.sqrt(length)

        changes = self.marks.changes(readings, settings.transform)
        output.events += self._note_closure(changes, steps, place)
        changes[np.isnan(steps)] = np.nan
        in_session = season.slot is not None and not season.overnight
        are_logs = settings.transform == "log-return"
        moves = self.marks.judge(
            changes, jumped, deviations, can_wait=in_session, are_logs=are_logs
        )
        self.marks.read(readings)
        if np.count_nonzero(moves.earlier):
            history.take_back(moves.taken_back)
            volatility.admit(np.where(moves.lasting, moves.earlier / math.sqrt(length), 0))
            output.events += _of_jumps(moves, stream.names, place)
        history.add(moves.genuine - volatility.center, deviations, length)
        history.follow(volatility.deviations() / before)

        turbulence = self.alarms.turbulence(scores)
        if self.covariance is not None:
            if settings.volatility == "auto":
                centred = np.where(jumped, 0, row - volatility.center)
                if in_session:
                    # A thin symbol's return over several rows is out of step with the others.
                    centred[np.abs(changes) > _SEVERAL_ROWS * np.abs(steps)] = np.nan
                shaped = _take(centred, self._columns(stream), np.nan)
                self.calibration.observe(shaped / self.covariance.scale)
            output.events += self.alarms.of_storm(scores, level, place)
            output.events += self.alarms.of_hedges(scores, turbulence, history, stream.names, place)
        output.events += self.desk.observe(moves, turbulence, place)
        return row, divisors

    def _note_closure(self, changes: Floats, steps: Floats, place: Place) -> Iterator[Event]:
        if not np.isnan(steps).all():
            self.closed_rows = 0
        elif np.count_nonzero(changes == 0) > 1 and not (np.abs(changes) > 0).any():
            self.closed_rows += 1
            if self.closed_rows == 1:
                detail = "every price repeats the last, so there are no returns until one moves"
                yield Event(*place, "market_closed", detail=detail)

    def _closed_span(self) -> int:
        """The rows that the next return counts as. Prices move a tenth as much while closed."""
        return 1 + self.closed_rows // 10

    def _follow_positions(self, time: int | None, stream: Stream) -> None:
        self.time = self.time if time is None else time
        if self.desk.books or stream.settings.schedules:
            self.desk.follow(stream.settings.schedules, self.time, self._prices(stream))

    def _check_books(self, place: Place) -> list[Event]:
        if self.covariance is None:
            return []
        return self.desk.check(self.covariance, self.time is not None, place)

    def _prices(self, stream: Stream) -> Prices:
        return Prices(self.marks.prices, stream.column_of, stream.settings.transform)

    def _outlook(self, stream: Stream) -> Outlook | None:
        if (covariance := self.covariance) is None:
            return None
        settings, columns, deviations = stream.settings, self._columns(stream), covariance.scale
        if settings.volatility == "auto":
            deviations = deviations * _take(self.volatility.factors(), columns, 1.0)
        season, closed = self.volatility.season, self._closed_span() - 1
        return Outlook(
            covariance,
            self.calibration.corrected(covariance.loadings),
            np.minimum(deviations, _LARGEST_DEVIATION),
            {rows: season.forecast(rows) + closed for rows in (1, settings.horizon)},
            columns,
            stream.column_of,
            self.marks,
            self.history,
            settings,
        )

    def _columns(self, stream: Stream) -> Ints:
        """Where the variables of the last shape are; -1 for one that has been forgotten."""
        if self.covariance is None or self.covariance.names == stream.names:
            return np.arange(len(stream.names))
        return np.array([stream.column_of.get(name, -1) for name in self.covariance.names])

    def _forecast(
        self,
        shape: Shape,
        covariance: Covariance,
        window: Floats,
        columns: Ints,
        settings: Settings,
    ) -> Shape:
        # The window shows how far off the forecasts were, but that is partly luck: go halfway.
        expected = np.sqrt(_take(self.volatility.unit, columns, np.nan))
        halfway = np.sqrt(covariance.scale) * np.sqrt(expected)
        covariance.scale = np.where(halfway > 0, halfway, covariance.scale)
        factors = _take(self.volatility.forecast(), columns, 1.0)
        deviations = np.minimum(covariance.scale * factors, LARGEST)
        if settings.factors == "auto":
            self.calibration.adopt(covariance, deviations)
            for row in () if self.published else window:
                self.calibration.observe_market(row)
        loadings = self.calibration.corrected(covariance.loadings)
        shape = covariance.published(shape, deviations, loadings)
        earlier, self.published = self.published, Covariance.of(shape)
        if earlier:
            shape.drift = self.published.drift_from(earlier)
        return shape


def _of_jumps(moves: Moves, names: tuple[str, ...], place: Place) -> Iterator[Event]:
    for column in np.flatnonzero(moves.reversed | moves.split).tolist():
        kind: EventType = "print_reversed"
        why = "was undone by this one, so it is no risk and no breach"
        if moves.split[column]:
            kind, why = "split_suspected", "has the size of a split, so it is left out of risk"
        detail = f"its last return, of {moves.earlier[column]:+.3g}, {why}"
        yield Event(*place, kind, names[column], detail=detail)


def _take(cells: Floats, columns: Ints, absent: float) -> Floats:
    return np.append(cells, absent)[columns]


def _nanoseconds(times: Times) -> list[int | None]:
    return times.astype("datetime64[ns]").tolist()
