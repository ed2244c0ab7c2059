# mypy: disable-error-code="valid-type, attr-defined, index, operator, untyped-decorator"
"""Scores as verdicts, with an explanation for each outlier. In Cython's pure Python mode."""

from functools import cache
from typing import Any

import cython
from cython.cimports.libc.math import isnan

from stream_tme.detector import tuning
from stream_tme.detector.statistics import REASONS
from stream_tme.messages import Contributor, Reason, Verdict
from stream_tme.preprocess.angles import TURN

Index = cython.typedef(cython.Py_ssize_t)
Vector = cython.typedef(cython.double[::1])
Matrix = cython.typedef(cython.double[:, ::1])

_LEAST_SHARE_SHOWN = cython.declare(cython.double, 0.02)


def scored(batch: Any, scores: Any, threshold: Any, model: Any) -> list[Verdict]:
    """`model` is the seq of the last row before the detector's latest fit."""
    key, verdicts = batch.key, []
    columns = batch.times, scores.scores.tolist(), scores.weights.tolist()
    for seq, (time, score, weight) in enumerate(zip(*columns, strict=True), batch.seq):
        status: Any = "scored"
        if isnan(weight):
            weight = None
            if isnan(score):
                status, score = "empty", None
        verdicts.append(Verdict(key, seq, time, status, score, False, weight, model, threshold))
    return verdicts


def flag_outliers(
    verdicts: list[Any], batch: Any, scores: Any, threshold: float, angles: Any
) -> None:
    each: Vector = scores.scores
    explaining = None
    for i in range(each.shape[0]):
        if each[i] > threshold:
            explaining = explaining or _Explaining(batch, scores, angles)
            verdict = verdicts[i]
            verdict.outlier, verdict.contributors = True, explaining.leaders(i)
            verdict.reasons = _reasons(scores.reasons.item(i))
            verdict.score, verdict.threshold = float(each[i]), threshold


@cython.final
@cython.cclass
class _Explaining:
    names: tuple[str, ...]
    blame: Matrix
    values: cython.double[:, :]
    expected: Matrix
    angles: list[int]

    def __init__(self, batch: Any, scores: Any, angles: Any) -> None:
        self.names, self.values, self.angles = batch.names, batch.values, angles.tolist()
        self.blame, self.expected = scores.blame, scores.expected

    def leaders(self, i: Index) -> tuple[Contributor, ...]:
        """A variable that is over a limit of its own is named, however small its share."""
        total: float = 0.0
        blamed = []
        for j in range(self.blame.shape[1]):
            if self.blame[i, j] > 0:
                total += self.blame[i, j]
                blamed.append((-float(self.blame[i, j]), j))
        blamed.sort()
        total, found = max(total, 1.0), []
        column: Index
        for _, column in blamed[: tuning.MOST_CONTRIBUTORS]:
            part, most = self.blame[i, column], -float(blamed[0][0])
            if part > 1 or part >= min(_LEAST_SHARE_SHOWN * total, most / 2):
                read = [float(self.values[i, column]), float(self.expected[i, column])]
                if self.angles and column in self.angles:
                    read = [each % TURN for each in read]
                found.append(Contributor(self.names[column], float(part / total), *read))
        return tuple(found)


@cache
def _reasons(bits: int) -> tuple[Reason, ...]:
    return tuple(dict.fromkeys(each for bit, each in enumerate(REASONS) if bits >> bit & 1))
