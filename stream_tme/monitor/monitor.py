"""One stream, from rows to messages."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream_tme._arrays import Floats, Times
from stream_tme.estimator.threads import blas_threads
from stream_tme.messages import Output
from stream_tme.monitor import intake, verdicts
from stream_tme.monitor.detection.statistics import CHANNELS
from stream_tme.monitor.incidents import Place
from stream_tme.monitor.model import threshold
from stream_tme.monitor.review import Review
from stream_tme.monitor.state import MonitorState
from stream_tme.rows.transform import check_prices
from stream_tme.settings import Settings


class Monitor:
    """Judges each row of a stream by the model that existed before it, and refits every hop.

    What comes out depends on the rows and the settings alone, not on how the rows are batched.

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
    def names(self) -> tuple[str, ...]:
        """The stream's variables, in the order of their first reading."""
        return self.state.roster.names

    @property
    def seq(self) -> int:
        """The `seq` of the next verdict."""
        return self.state.seq

    def update(
        self, row: Mapping[str, Any] | Sequence[Any] | ArrayLike, time: Any = None
    ) -> Output:
        """Take one row: a mapping of names to numbers, or a sequence. See `update_many`."""
        return self.update_many(*intake.split_row(row), None if time is None else [time])

    def update_many(
        self, rows: ArrayLike, names: Sequence[str] | None = None, times: Any = None
    ) -> Output:
        """Take rows (m, p), with NaN or None for no reading, or a data frame.

        Columns with no `names` are x1, x2 and so on. `times` are datetimes, ISO 8601 text or
        epoch seconds. Raises `ValueError`, having taken no row, if any row cannot be used.
        """
        names = getattr(rows, "columns", None) if names is None else names
        numbered = names is None and not self.names
        values, names = intake.as_table(rows, names, self.state.roster)
        times = intake.as_times(times, len(values))
        check_prices(values, names, self.settings)
        output, state, start = Output(), self.state, 0
        if numbered:
            state.roster.unnamed_width = len(names)
        with np.errstate(over="ignore", under="ignore"):
            while start < len(values):
                due = self._next_review()
                stop = start + due - state.seq
                placed = state.roster.place(values[start:stop], names)
                steps, step_times = state.transform.apply(placed, times[start:stop], self.settings)
                if len(steps):
                    self._judge(state.roster.heeded(steps), step_times, output)
                if state.seq == due:
                    self._review(output.verdicts[-1].time, output)
                start = stop
        return output

    def _next_review(self) -> int:
        state, settings = self.state, self.settings
        if not state.fitted_at:
            return state.seq + settings.warmup - state.seen
        return min(state.fitted_at + settings.hop, state.reviewed_at + settings.window)

    def _review(self, time: str | None, output: Output) -> None:
        last = Place(self.key, self.state.seq - 1, time)
        Review(self.state, self.settings, last, output, self._clock, self._publishes).run()

    def _judge(self, values: Floats, times: Times, output: Output) -> None:
        state, limit = self.state, threshold(self.settings)
        batch = verdicts.Batch(self.key, state.seq, intake.as_text(times), self.names, values)
        if state.model is None:
            found = verdicts.warming(batch, state.seen, self.settings.warmup)
            state.seen = found[-1].rows_seen or 0
            statistics = np.full((len(values), CHANNELS), np.nan)
        else:
            # Threads would make a wide row's score depend on how many there are.
            with blas_threads(1, len(self.names)):
                judgement = state.model.judge(values, self.settings)
                found = verdicts.scored(batch, state.model, judgement, limit)
            state.model.remember(judgement)
            output.events += state.incidents.follow(found, limit, self.settings.window)
            statistics = judgement.statistics
        output.verdicts += found
        state.backlog.add(values, times, statistics)
        state.seq += len(values)
