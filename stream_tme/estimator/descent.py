"""The iteration, on the rows' log-masses t = log(c w).

The fixed point minimises F(t) = log det Σ − c Σᵢ tᵢ, which is convex and has gradient h − c: at
the solution every row has leverage c. The paper's step, t += log(c / h), always lowers F, and is
the fallback whenever one of the faster steps taken here does not.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.linalg import LinAlgError

from stream_tme._arrays import Floats
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.forms import Evaluation, Form, Whitening, ever_finer_forms
from stream_tme.estimator.moves import Anderson, propose, remaining, size

_FIRST_REACH = 4.0
_MOST_NOISE = 1e-3


@dataclass(slots=True)
class Step:
    log_masses: Floats
    """The best guess at the solution."""
    error: float
    """An estimate of its root mean square error, rounding included."""
    stride: float
    """The root mean square move that led to it."""
    count: int
    """Factorisations so far."""
    noise: float
    whitening: Whitening
    """From before the move."""


class Descent:
    """Ever better steps, each in the quickest form that can still see the way.

    They end when the finest form cannot: at the limit of rounding, or because the masses diverge,
    which sets `broke_down`.
    """

    def __init__(self, directions: Directions, alpha: float, weights: Floats, tol: float) -> None:
        n, self.p = directions.rows.shape
        self.share = self.p / (n * (1 + alpha))
        self.tol = tol
        self.forms = ever_finer_forms(directions, alpha, tol)
        self.point = np.log(self.share * weights)
        self.count = 0
        self.broke_down = False
        self.mixer = Anderson(n)
        self.reach = _FIRST_REACH
        self.strides: list[float] = []
        self.ceiling = math.inf
        self.fallback: tuple[Floats, Floats] | None = None

    def __iter__(self) -> Iterator[Step]:
        for form in self.forms:
            while step := self._move(self._evaluate_downhill(form)):
                yield step
                if self._outgrown(step):
                    break
            if step and step.stride < 30 * step.noise:
                self.mixer.forget()  # What it has learnt is mostly rounding.
        self.broke_down = step is None

    @property
    def convergence_ratio(self) -> float:
        first, *later = self.strides
        return (later[-1] / first) ** (1 / len(later)) if later and first else 0.0

    def _evaluate_downhill(self, form: Form) -> Evaluation | None:
        """At the current point, or, if F rose on the way there, after the paper's step instead."""
        evaluation, objective = self._evaluate(form)
        if self.fallback and not objective <= self.ceiling:
            origin, leverages = self.fallback
            self.point, self.fallback = origin + np.log(self.share / leverages), None
            self.mixer.forget()
            self.reach = _FIRST_REACH
            evaluation, objective = self._evaluate(form)
        if evaluation:
            self.ceiling = objective + 4 * self.p * evaluation.noise + 1e-13 * abs(objective)
            self.fallback = self.point, evaluation.leverages
        return evaluation

    def _evaluate(self, form: Form) -> tuple[Evaluation | None, float]:
        """With F, less its rounding. None when the result could not be trusted."""
        self.count += 1
        try:
            with np.errstate(all="ignore"):
                evaluation = form.evaluate(np.exp(self.point))
        except LinAlgError:
            return None, math.inf
        objective = evaluation.log_det - self.share * float(self.point.sum())
        leverages = evaluation.leverages
        sound = evaluation.noise < _MOST_NOISE and 0 < leverages.min() <= leverages.max() < 2
        if not sound or not math.isfinite(objective):
            return None, math.inf
        return evaluation, objective - 2 * self.p * evaluation.noise

    def _move(self, evaluation: Evaluation | None) -> Step | None:
        if evaluation is None:
            return None
        move, error = propose(evaluation, self.share)
        if error is not None and error < 0.02 * size(move):
            self.mixer.forget()  # Older moves would only spoil one this good.
        else:
            unmixed, move = size(move), self.mixer.mix(self.point, move)
            error = remaining(max(size(move), unmixed), self._ratio(size(move)))
        stride = size(move)
        self.strides.append(stride)
        if stride * math.sqrt(len(move)) > self.reach < (longest := np.abs(move).max()):
            move, error = move * (self.reach / longest), max(error, stride)
            self.reach *= 2
            self.mixer.forget()
        self.point = self.point + move
        noise = evaluation.noise
        return Step(self.point, error + noise, stride, self.count, noise, evaluation.whitening)

    def _ratio(self, stride: float) -> float:
        """How fast the strides shrink: the worse of the last two ratios, and a half at first."""
        recent = [*self.strides[-2:], stride]
        ratios = (new / max(old, 1e-300) for old, new in pairwise(recent))
        return min(max(ratios, default=0.5), 1.0)

    def _outgrown(self, step: Step) -> bool:
        """Whether the form's rounding is about to matter."""
        if step.noise < 0.5 * self.tol:
            return False
        gain = step.error / max(step.stride, 1e-300)
        next_could_be_last = step.whitening.whitener.itemsize == 4 and step.error * gain < self.tol
        return next_could_be_last or step.error < 4 * step.noise or step.stride < 4 * step.noise
