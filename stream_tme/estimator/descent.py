"""The iteration, on the rows' log-masses t = log(c w).

The fixed point minimises F(t) = log det Σ − c Σᵢ tᵢ, which is convex and has gradient h − c: at
the solution every row has leverage c. The paper's step, t += log(c / h), always lowers F, and is
the fallback for the faster steps taken here.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.linalg import LinAlgError
from scipy.linalg import lapack

from stream_tme._arrays import Floats
from stream_tme.estimator.directions import Directions
from stream_tme.estimator.forms import Evaluation, GramForm, ScatterForm

_HISTORY = 8
_LONGEST_STEP = 4.0
_SINGLE_NOISE_LIMIT = 1e-3
_DOUBLE_NOISE_LIMIT = 1e-3


@dataclass(slots=True)
class Step:
    evaluated: Floats
    """The log-masses that `evaluation` belongs to."""
    evaluation: Evaluation
    objective: float
    residual: float
    """The root mean square of log(h / c), and never less than rounding lets one see."""
    proposed: Floats
    """The best guess at the solution."""
    stride: float
    """The root mean square distance from `evaluated` to `proposed`."""
    count: int
    """Factorisations so far."""


def descend(
    directions: Directions, alpha: float, log_masses: Floats, tol: float, *, gram: bool
) -> Iterator[Step]:
    """Ever better steps: in float32 while that can see progress, and then in float64.

    Ends only when float64 breaks down, as it does when the masses diverge.
    """
    n, p = directions.rows.shape
    share, ridge = p / (n * (1 + alpha)), alpha / (1 + alpha)
    full_slack = n * (1 - share) if gram else ridge * p
    count = 0
    for dtype in (np.float32, np.float64):
        form = (GramForm if gram else ScatterForm)(directions, ridge, dtype)
        single = dtype is np.float32
        mixer = _Anderson(n)
        best: Step | None = None
        plain = True
        while True:
            count += 1
            evaluation = _evaluate(form, log_masses)
            objective = math.inf
            if evaluation is not None:
                objective = evaluation.log_det - share * float(log_masses.sum())
            if best and not plain and objective > best.objective + p * best.evaluation.noise:
                log_masses = best.evaluated + np.log(share / best.evaluation.leverages)
                mixer, plain = _Anderson(n), True
                continue
            if evaluation is None:
                break
            defect = np.log(share / evaluation.leverages)
            residual = _size(defect)
            move = mixer.mix(log_masses, _newton_like(evaluation, defect, share, full_slack))
            stride = _size(move)
            if stride > _LONGEST_STEP / math.sqrt(n):
                move = move * min(1.0, _LONGEST_STEP / float(np.abs(move).max()))
            proposed = log_masses + move
            seen = max(residual, evaluation.noise) if single else residual
            best = Step(log_masses, evaluation, objective, seen, proposed, stride, count)
            yield best
            log_masses, plain = proposed, False
            if single and residual < 20 * evaluation.noise:
                break
        del form


def _evaluate(form: ScatterForm | GramForm, log_masses: Floats) -> Evaluation | None:
    """None when the result could not be trusted."""
    try:
        with np.errstate(all="ignore"):
            evaluation = form.evaluate(np.exp(log_masses))
    except LinAlgError:
        return None
    sound = evaluation.noise < _DOUBLE_NOISE_LIMIT and evaluation.leverages.min() > 0
    return evaluation if sound and math.isfinite(evaluation.log_det) else None


def _newton_like(evaluation: Evaluation, defect: Floats, share: float, full_slack: float) -> Floats:
    """Newton's step, were the Hessian its diagonal plus the one mode that scales all masses.

    A row alone reaches leverage c by moving logit(c) − logit(h). All rows together move the
    slack, which must reach `full_slack`, at the rate tr G − tr G².
    """
    leverages, slack = evaluation.leverages, evaluation.slack
    move = defect + np.log(np.maximum(1 - leverages, 1e-3 * (1 - share)) / (1 - share))
    move -= move.sum() / len(move)
    if slack > 0:
        total = float(leverages.sum())
        gap = math.log(slack / full_slack * share * len(move) / total)
        slope = (1 - evaluation.slack_squares / slack) * (1 + slack / total)
        move += gap / (min(max(slope, 1e-3), 1.0) if total > 1e-3 * slack else 1.0)
    return move


class _Anderson:
    """Anderson acceleration: the mix of recent moves whose linear model has the least error."""

    def __init__(self, size: int) -> None:
        self.move_changes = np.empty((_HISTORY, size))
        self.target_changes = np.empty((_HISTORY, size))
        self.last: tuple[Floats, Floats] | None = None
        self.seen = 0

    def mix(self, point: Floats, move: Floats) -> Floats:
        target = point + move
        last, self.last = self.last, (move, target)
        if last is None:
            return move
        np.subtract(move, last[0], out=self.move_changes[self.seen % _HISTORY])
        np.subtract(target, last[1], out=self.target_changes[self.seen % _HISTORY])
        self.seen += 1
        changes = self.move_changes[: self.seen]
        normal = changes @ changes.T
        normal.ravel()[:: len(normal) + 1] *= 1 + 1e-10
        _, mixture, failed = lapack.dposv(normal, changes @ move)
        return move if failed else move - mixture @ self.target_changes[: self.seen]


def _size(vector: Floats) -> float:
    return math.sqrt(float(vector @ vector) / len(vector))
