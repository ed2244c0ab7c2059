"""Where to go from one evaluation: toward log-coefficients that give every row the leverage c.

The leverages' Jacobian is D − C, where D = diag(h (1 − h)) and C is the coupling. C is small but
for one mode, which scales all coefficients alike. So D and that mode make a good step by
themselves, and a good preconditioner for Newton's step where C is at hand.
"""

import math

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.estimator.dense import Matrix
from stream_tme.estimator.forms import Evaluation
from stream_tme.estimator.routines import blas, lapack

_SWEEPS = 6
_HISTORY = 8
# Below this share of tr D, the curvature is lost in the rounding of a float32 coupling.
_FAINT = 1e-3


def propose(evaluation: Evaluation, share: float, drift: float) -> tuple[Floats, float]:
    """A move, and the root mean square error that it should leave: infinite unless it is Newton's.

    `drift` is how far the log-coefficients have moved since the coupling was computed.
    """
    leverages = evaluation.leverages
    rest = np.maximum(1 - leverages, 1e-3 * (1 - share) + 1e-15)
    rates = leverages * rest
    # A row alone would reach leverage c by moving logit(c) − logit(h).
    move = np.log(rest / leverages)
    move -= (rates @ move) / rates.sum()
    shift = _common_shift(evaluation, share)
    move += shift
    faint = evaluation.slack and evaluation.curvature < _FAINT * rates.sum()
    if evaluation.coupling is None or faint or size(move) > 1:
        return move, math.inf
    target = rates * (move - shift + shift * evaluation.curvature / rates.sum())
    return _newton(move, target, rates, evaluation.coupling, evaluation.curvature, drift)


def _common_shift(evaluation: Evaluation, share: float) -> float:
    """Newton's step for all coefficients together, on the log of slack over total leverage."""
    slack, n = evaluation.slack, len(evaluation.leverages)
    if slack == 0:
        return 0.0
    total = float(evaluation.leverages.sum())
    gap = math.log(slack / evaluation.settled_slack * share * n / total)
    if total < _FAINT * slack:
        return gap
    return gap / min(max(evaluation.curvature * (1 / slack + 1 / total), _FAINT), 1.0)


def _newton(
    move: Floats, target: Floats, rates: Floats, coupling: Matrix, curvature: float, drift: float
) -> tuple[Floats, float]:
    """Sweeps that take `move` toward the solution of (D − C) move = target."""
    common = (1 / curvature if curvature else 0.0) - 1 / rates.sum()
    # The equations bend only as much as the rows pull on each other, and this much further out.
    span = 0.5 * size(move * move) / max(size(move), 1e-300) + drift
    last = size(move)
    for _ in range(_SWEEPS):
        pull = blas.ssymv(1.0, coupling, move.astype(np.float32), lower=1)
        excess = target - rates * move + pull
        change = excess / rates + common * excess.sum()
        move = move + change
        ratio, last = size(change) / max(last, 1e-300), size(change)
        bend, unsolved = span * size(pull / rates), remaining(last, ratio)
        if unsolved < 0.05 * bend:
            break
    return move, bend + unsolved


class Anderson:
    """Anderson acceleration: the mix of recent moves whose linear model has the least error."""

    def __init__(self, n: int) -> None:
        self.move_changes = np.empty((_HISTORY, n))
        self.target_changes = np.empty((_HISTORY, n))
        self.forget()

    def forget(self) -> None:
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


def size(vector: Floats) -> float:
    """The root mean square."""
    return math.sqrt(float(vector @ vector) / len(vector))


def remaining(stride: float, ratio: float) -> float:
    """The sum of the strides after this one, if each is `ratio` times the last."""
    return stride * ratio / max(1 - ratio, 0.1)
