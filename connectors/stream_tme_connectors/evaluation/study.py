"""A history at each sensitivity, against its known faults or against injected ones."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import log

from stream_tme._arrays import Mask
from stream_tme.preprocess.description import Description
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.evaluation.findings import Judged
from stream_tme_connectors.evaluation.injection import LENGTH
from stream_tme_connectors.evaluation.known import KnownFault
from stream_tme_connectors.evaluation.recording import Recording
from stream_tme_connectors.evaluation.results import Sensitivity
from stream_tme_connectors.evaluation.trials import Result, Target, Trial
from stream_tme_connectors.evaluation.workers import run_all

RATES = (0.00001, 0.0001, 0.001, 0.01, 0.05)
_DRAWS = 3
"""Of the injected faults. They are shared among as many of the longest streams."""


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
                abs(log(x.false_alarm_rate / self.rate)),
            ),
            default=None,
        )


@dataclass
class Study:
    recordings: Sequence[Recording]
    settings: Settings
    jobs: int | None = None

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
        evaluation = Evaluation(self.recordings, self._rate, [], is_injected=False)
        for rate, results in self._at_each_rate({}).items():
            judged = self._judged(results)
            if not (covered := list(filter(judged.covers, faults))):
                raise UserError("no row of any fault was judged, for all were off: add a --lead")
            findings = list(judged.findings(covered))
            evaluation.sensitivities.append(judged.figures(rate, faults, findings, self._excluded))
            evaluation.unjudged = [each for each in faults if not judged.covers(each)]
        return evaluation

    def of_injected(self) -> Evaluation:
        """The history is taken to be healthy, so each of its own incidents is false."""
        if any(self._settings(each).transform != "none" for each in self.recordings):
            raise UserError("faults are injected only with --transform none: give --log or --label")
        evaluation = Evaluation(self.recordings, self._rate, [], is_injected=True)
        for rate, results in self._at_each_rate(self._targets()).items():
            findings = [finding for each in results for finding in each.findings]
            figures = self._judged(results).figures(rate, [], findings, self._excluded)
            evaluation.sensitivities.append(figures)
            if rate == self._rate:
                figures.smallest_biases = [x for each in results for x in each.biases]
        return evaluation

    @property
    def _rate(self) -> float:
        return self.settings.false_alarm_rate

    @cached_property
    def _excluded(self) -> list[Mask]:
        """The rows of `--exclude`. The user knows that they are not normal."""
        return [
            Description(x.name, tuple(x.variables), self._settings(x)).excluded_rows(x.times)
            for x in self.recordings
        ]

    def _settings(self, recording: Recording) -> Settings:
        return self.settings.for_stream(recording.name)

    def _at_each_rate(self, targets: dict[int, Target]) -> dict[float, list[Result]]:
        rates = sorted({*RATES, self._rate})
        trials = [
            Trial(
                recording,
                dataclasses.replace(self._settings(recording), false_alarm_rate=rate),
                targets.get(index),
                seeks_biases=rate == self._rate,
            )
            for rate in rates
            for index, recording in enumerate(self.recordings)
        ]
        results = iter(run_all(trials, f"Judging at {len(rates)} sensitivities", self.jobs))
        return {rate: [next(results) for _ in self.recordings] for rate in rates}

    def _judged(self, results: list[Result]) -> Judged:
        if not any(each.track.judged.any() for each in results):
            raise UserError("no row was judged: too few have readings and are on (--running)")
        return Judged(self.recordings, [each.track for each in results])

    def _targets(self) -> dict[int, Target]:
        """By the index of the recording. A first pass shows which of their rows are judged."""
        longest = sorted(enumerate(self.recordings), key=lambda each: -len(each[1].rows))
        trials = {index: Trial(x, self._settings(x)) for index, x in longest[:_DRAWS]}
        results = run_all(list(trials.values()), "Choosing where to inject", self.jobs)
        usable = {
            index: rows
            for index, result in zip(trials, results, strict=True)
            if (rows := result.track.judged & ~self._excluded[index]).sum() >= LENGTH
        }
        if not usable:
            raise UserError(
                f"the history is too short for faults to be injected: that takes {LENGTH} judged"
                " rows after the warm-up. Give a longer one, or its faults with --log or --label"
            )
        seeds = _DRAWS // len(usable)
        return {
            index: Target.of(trials[index].recording, mask, trials[index].settings, seeds)
            for index, mask in usable.items()
        }
