"""A history at each sensitivity, against its known faults or against injected ones."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from stream_tme._arrays import Floats, Mask
from stream_tme._patterns import matches
from stream_tme.rows import names as naming
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.evaluation import injection
from stream_tme_connectors.evaluation.biases import smallest_bias
from stream_tme_connectors.evaluation.findings import Judged, injected
from stream_tme_connectors.evaluation.known import KnownFault
from stream_tme_connectors.evaluation.recording import Recording
from stream_tme_connectors.evaluation.results import Bias, Finding, Sensitivity
from stream_tme_connectors.evaluation.tracks import Backtest, Track

RATES = (0.00001, 0.0001, 0.001, 0.01, 0.05)
MOST_STREAMS_INJECTED = 3
"""The longest. They share three draws of the faults, so a fleet takes little more than one."""

Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Given a step's title and its amount of work, it gives a function to report work done."""


@dataclass
class Evaluation:
    """`unjudged` are the known faults with no judged row. They are in no figure."""

    recordings: Sequence[Recording]
    rate: float
    sensitivities: list[Sensitivity]
    is_injected: bool
    unjudged: Sequence[KnownFault] = ()

    @property
    def current(self) -> Sensitivity:
        return next(each for each in self.sensitivities if each.false_alarm_rate == self.rate)

    @property
    def better(self) -> Sensitivity | None:
        """The best of those that beat the current one, and of equals the nearest to it."""
        return min(
            (each for each in self.sensitivities if each.beats(self.current)),
            key=lambda x: (
                -x.found,
                x.false_incidents,
                abs(np.log(x.false_alarm_rate / self.rate)),
            ),
            default=None,
        )


@dataclass
class Study:
    recordings: Sequence[Recording]
    settings: Settings
    progress: Progress

    def __post_init__(self) -> None:
        if not any(len(x.rows) > self._settings(x).warmup + 1 for x in self.recordings):
            longest = max(self.recordings, key=lambda each: len(each.rows))
            raise UserError(
                f"the history is too short: its longest stream has {len(longest.rows):,} rows,"
                f" and the first {self._settings(longest).warmup:,} are the warm-up (--window)"
            )

    def of_known(self, faults: Sequence[KnownFault]) -> Evaluation:
        spans = [span for fault in faults for span in fault.spans]
        if all(x.stop <= self._settings(self.recordings[x.recording]).warmup for x in spans):
            raise UserError("the faults all fall in the warm-up: begin earlier, or lower --window")
        evaluation = Evaluation(self.recordings, self.settings.false_alarm_rate, [], False)
        for rate, title in self._rates():
            judged = self._judged(rate, title)
            covered = list(filter(judged.covers, faults))
            if not covered:
                raise UserError("no row of any fault was judged, for all were off: add a --lead")
            findings = list(judged.findings(covered))
            evaluation.sensitivities.append(judged.figures(rate, faults, findings))
            evaluation.unjudged = [each for each in faults if not judged.covers(each)]
        return evaluation

    def of_injected(self) -> Evaluation:
        """The history is taken to be healthy, so each of its own incidents is false."""
        if any(self._settings(each).transform != "none" for each in self.recordings):
            raise UserError("faults are injected only with --transform none: give --log or --label")
        current = self.settings.false_alarm_rate
        targets = self._targets(self._judged(current, "Judging the history").tracks)
        evaluation = Evaluation(self.recordings, current, [], True)
        for rate, title in self._rates():
            backtests, findings = self._inject(targets, rate, title)
            judged = Judged(self.recordings, [each.track for each in backtests])
            evaluation.sensitivities.append(figures := judged.figures(rate, [], findings))
            if rate == current:
                figures.smallest_biases = list(self._biases(targets, backtests))
        return evaluation

    def _rates(self) -> list[tuple[float, str]]:
        rates = sorted({*RATES, self.settings.false_alarm_rate})
        return [(x, f"Sensitivity {place} of {len(rates)}") for place, x in enumerate(rates, 1)]

    def _settings(self, recording: Recording, rate: float | None = None) -> Settings:
        own = self.settings.for_stream(recording.name)
        return dataclasses.replace(own, false_alarm_rate=rate) if rate else own

    def _judged(self, rate: float, title: str) -> Judged:
        with self.progress(title, sum(len(each.rows) for each in self.recordings)) as advance:
            tracks = [
                Backtest(each, self._settings(each, rate), advance=advance).track
                for each in self.recordings
            ]
        if not any(each.judged.any() for each in tracks):
            raise UserError("no row was judged: too few have readings and are on (--running)")
        return Judged(self.recordings, tracks)

    def _targets(self, tracks: Sequence[Track]) -> dict[int, "_Target"]:
        """By the index of the recording."""
        targets: dict[int, _Target] = {}
        for index in sorted(range(len(tracks)), key=lambda i: -tracks[i].judged.sum()):
            recording, usable = self.recordings[index], tracks[index].judged
            if len(targets) < MOST_STREAMS_INJECTED and usable.sum() >= injection.LENGTH:
                targets[index] = _Target.of(recording, usable, self._settings(recording))
        if not targets:
            raise UserError(
                f"the history is too short for faults to be injected: that takes {injection.LENGTH}"
                " rows after the warm-up. Give a longer one, or its faults with --log or --label"
            )
        return targets

    def _inject(
        self, targets: dict[int, "_Target"], rate: float, title: str
    ) -> tuple[list[Backtest], list[Finding]]:
        work = sum(len(each.rows) for each in self.recordings)
        seeds = MOST_STREAMS_INJECTED // len(targets)
        faults = {
            index: list(injection.draw(self.recordings[index], seeds, each.usable, each.spared))
            for index, each in targets.items()
        }
        work += injection.LENGTH * sum(map(len, faults.values()))
        backtests, findings = [], []
        with self.progress(title, work) as advance:
            for index, recording in enumerate(self.recordings):
                forks = injection.places(targets[index].usable) if index in targets else []
                backtests.append(
                    Backtest(recording, self._settings(recording, rate), forks, advance)
                )
                for fault in faults.get(index, ()):
                    findings.append(injected(fault, backtests[-1]))
                    advance(injection.LENGTH)
        return backtests, findings

    def _biases(self, targets: dict[int, "_Target"], backtests: list[Backtest]) -> Iterator[Bias]:
        trials = [
            (backtests[index], name, target.usable)
            for index, target in sorted(targets.items())
            for name in self.recordings[index].variables
            if name not in target.spared
        ]
        with self.progress("Smallest biases", len(trials)) as advance:
            for trial in trials:
                yield smallest_bias(*trial)
                advance(1)


@dataclass
class _Target:
    """A recording's judged rows, and the variables in which a fault would mean nothing."""

    usable: Mask
    spared: set[str]

    @classmethod
    def of(cls, recording: Recording, usable: Mask, settings: Settings) -> "_Target":
        names, columns = recording.variables, recording.rows[usable].T
        spared = naming.find_all(settings.named_counters, names)
        spared |= {x for x in names if any(matches(x, pattern) for pattern in settings.context)}
        spared |= {x for x, readings in zip(names, columns, strict=True) if _has_no_level(readings)}
        return cls(usable, spared)


def _has_no_level(readings: Floats) -> bool:
    """A switch, a constant or a counter."""
    steps = np.diff(readings[~np.isnan(readings)])
    is_counter = 100 * np.count_nonzero(steps < 0) < np.count_nonzero(steps > 0)
    return injection.distinct(readings) <= 2 or bool(is_counter)
