"""The iteration, on the rows' log-coefficients t = log(c w).

The fixed point minimises F(t) = log det Σ − c Σᵢ tᵢ, which is convex and has gradient h − c: at
the solution every row has leverage c. The paper's step, t += log(c / h), always lowers F, and is
the fallback whenever one of the faster steps taken here does not.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from msgspec import Struct
from numpy.linalg import LinAlgError

from stream_tme._arrays import Floats
from stream_tme.estimator.dense import Matrix
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.forms import Evaluation, Form, Whitening, ever_finer_forms
from stream_tme.estimator.newton import Anderson, propose, remaining, size

_FIRST_REACH = 4.0  # The furthest that one log-coefficient may move, until such moves prove sound.
_MOST_NOISE = 1e-3
_TINY = 1e-300


class Step(Struct):
    log_coefficients: Floats
    """The best guess at the solution."""
    stride: float
    """The root mean square of the move that led to it."""
    shortfall: float
    """An estimate of the moves still to come, in the same measure."""
    noise: float
    """An estimate of what rounding has done to it."""
    newtons: bool
    whitening: Whitening
    """From before the move."""

    @property
    def error(self) -> float:
        return self.shortfall + self.noise

    @property
    def gain(self) -> float:
        return min(self.shortfall / max(self.stride, _TINY), 1.0)


class Descent:
    """Ever better steps, each in the quickest form that can still see the way.

    They end when the finest form cannot: at the limit of rounding, or because the coefficients
    diverge, which sets `broke_down`. `count` is the number of factorisations so far.
    """

    def __init__(
        self, directions: Directions, alpha: float, weights: Floats | None, tol: float
    ) -> None:
        n, self.p = directions.rows.shape
        self.share = self.p / (n * (1 + alpha))
        self._forms = ever_finer_forms(directions, alpha, tol)
        self._form: Form | None = next(self._forms)
        first = (
            self._form.first_coefficient(self.share) if weights is None else self.share * weights
        )
        self.point = np.log(np.full(n, first))
        self.count = 0
        self.broke_down = False
        self._tol = tol
        self._mixer = Anderson(n)
        self._strides: list[float] = []
        self._reach = _FIRST_REACH
        # Of the last sound evaluation: the most that F may have been, its point and its leverages.
        self._ceiling = math.inf
        self._fallback: tuple[Floats, Floats] | None = None
        # A coupling kept for the next step, and how far the point has moved since it was computed.
        self._coupling: Matrix | None = None
        self._drift = 0.0

    def __iter__(self) -> Iterator[Step]:
        while self._form:
            while step := self._step(self._form):
                yield step
                if self._needs_finer_form(step):
                    break
            if step and step.stride < 30 * step.noise:
                self._mixer.forget()  # What it has learnt is mostly rounding.
            self._form = next(self._forms, None)
        self.broke_down = step is None

    @property
    def convergence_ratio(self) -> float:
        first, *later = self._strides
        return (later[-1] / first) ** (1 / len(later)) if later and first else 0.0

    def _step(self, form: Form) -> Step | None:
        evaluation = self._evaluate(form, self._ceiling)
        if evaluation is None and self._fallback:
            self._fall_back(*self._fallback)
            evaluation = self._evaluate(form, math.inf)
        if evaluation is None:
            return None
        step = self._move(evaluation)
        # The coupling is dear, so it is kept if the next step should finish without a fresh one.
        if step.newtons and (self._drift + step.stride) * step.error < self._tol:
            self._coupling, self._drift = evaluation.coupling, self._drift + step.stride
        else:
            self._coupling, self._drift = None, 0.0
        return step

    def _evaluate(self, form: Form, ceiling: float) -> Evaluation | None:
        """None when the result cannot be trusted, or when F is surely above `ceiling`."""
        self.count += 1
        try:
            with np.errstate(all="ignore"):
                evaluation = form.evaluate(np.exp(self.point), self._coupling)
        except LinAlgError:
            return None
        leverages = evaluation.leverages
        if not (evaluation.noise < _MOST_NOISE and leverages.min() > 0 and leverages.max() < 2):
            return None
        objective = evaluation.log_det - self.share * float(self.point.sum())
        rounding = 4 * self.p * evaluation.noise + 1e-13 * abs(objective)
        if not -math.inf < objective - rounding < ceiling:
            return None
        self._ceiling, self._fallback = objective + rounding, (self.point, leverages)
        return evaluation

    def _fall_back(self, origin: Floats, leverages: Floats) -> None:
        self.point = origin + np.log(self.share / leverages)
        self._fallback, self._reach = None, _FIRST_REACH
        self._coupling, self._drift = None, 0.0
        self._mixer.forget()

    def _move(self, evaluation: Evaluation) -> Step:
        move, shortfall = propose(evaluation, self.share, self._drift)
        stride = size(move)
        if newtons := shortfall < 0.05 * stride:
            self._mixer.forget()  # Older moves would only spoil one this good.
        else:
            move = self._mixer.mix(self.point, move)
            unmixed, stride = stride, size(move)
            shortfall = remaining(max(stride, unmixed), self._recent_ratio(stride))
        self._strides.append(stride)
        if (longest := float(np.abs(move).max())) > self._reach:
            move, shortfall = move * (self._reach / longest), max(shortfall, stride)
            self._reach *= 2
            self._mixer.forget()
        # A start may be better than this form can tell, and then rounding must not spoil it.
        if not (self.count == 1 and max(stride / 2, self._tol) < evaluation.noise):
            self.point = self.point + move
        return Step(self.point, stride, shortfall, evaluation.noise, newtons, evaluation.whitening)

    def _recent_ratio(self, stride: float) -> float:
        """How fast the strides shrink: the worse of the last two ratios, and a half at first.

        Rows in general position give 1.4 / √n, so anything much better is taken for luck.
        """
        ratios = (new / max(old, _TINY) for old, new in pairwise([*self._strides[-2:], stride]))
        return min(max(max(ratios, default=0.5), len(self.point) ** -0.5), 1.0)

    def _needs_finer_form(self, step: Step) -> bool:
        """Whether the rounding of the form that took this step is about to matter."""
        single = step.whitening.whitener.itemsize == 4
        if single and step.gain > 0.2 and step.stride < 100 * step.noise:
            return True  # Slow modes magnify it.
        if step.noise < 0.5 * self._tol:
            return False
        if min(step.shortfall, step.stride) < 3 * step.noise:
            return True
        # If the next step may be the last, it had better be in float64.
        next_gain = step.gain**2 / 4 if step.newtons else step.gain
        return single and step.shortfall * next_gain < self._tol
