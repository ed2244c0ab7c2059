"""A book's variance, from what today's holdings would have earned, and from the shape.

The shape is good at structure, but slow at change and blunt about tight hedges. So the forecast is
a mix of fast and slow averages of the book's own squared returns, as in Bollerslev, Hood, Huss and
Pedersen's "Risk Everywhere", and the shape gets a say as far as the two agree. It is a quadratic
form in the holdings, so it splits into contributions exactly.
"""

import math
from functools import cache

import numpy as np

from stream_tme._arrays import SMALLEST, Floats, Mask
from stream_tme.risk import tuning


class Scenarios:
    """A book's returns between the rows in which nearly all of it was priced.

    A row in which one leg of a hedge has no price says nothing of the hedge, so it is joined to
    the next. Returns are scaled to the length of an ordinary row.
    """

    def __init__(self, returns: Floats, conditions: Floats, risks: Floats) -> None:
        """`returns` has a row for each variable, and `risks` is the book's risk in each alone."""
        lengths, self.conditions = conditions[0], conditions[1:]
        self.age = self.waiting = 0.0
        """The rows since the last scenario, and the variance built up since the last price."""
        self.usual_span = 1.0
        if (unread := np.isnan(returns)).any():
            returns, lengths = self._joined(np.where(unread, 0, returns), lengths, unread, risks)
        self.returns = returns / np.sqrt(lengths)

    def _joined(
        self, returns: Floats, lengths: Floats, unread: Mask, risks: Floats
    ) -> tuple[Floats, Floats]:
        coverage = np.einsum("pn,p", ~unread, risks) / risks.sum()
        ends, idle = np.flatnonzero(coverage > tuning.LEAST_COVERAGE), coverage == 0
        self.conditions = self.conditions[:, ends[1:]]
        if len(ends) < 2:
            return returns[:, :0], lengths[:0]
        stop, starts = ends[-1] + 1, ends[:-1] + 1
        returns = np.add.reduceat(returns[:, :stop], starts, axis=1)
        priced = np.add.reduceat((lengths * ~idle)[:stop], starts)
        unpriced = np.add.reduceat((lengths * idle)[:stop], starts)
        worth = _worth_of_an_idle_row(np.einsum("pn,p", returns**2, risks), priced, unpriced)
        self.age = len(lengths) - stop
        self.waiting = worth * int(np.argmin(idle[::-1]))
        self.usual_span = 1 + worth * unpriced.sum() / priced.sum()
        return returns, priced + worth * unpriced


class Simulation:
    """Variances are for an ordinary row. `level` and `agitation` are the market's, as of now."""

    def __init__(
        self,
        scenarios: Scenarios,
        exposures: Floats,
        shape_variance: float,
        level: float,
        agitation: float,
    ) -> None:
        self.scenarios = scenarios
        self._earned = earned = np.einsum("pn,p", scenarios.returns, exposures)
        levels, agitations, leverage = scenarios.conditions
        # The fast averages heed falling markets most. The slow one moves with the market's level.
        row_weights, units = np.array([leverage, leverage, 1 / levels]), np.array([1, 1, level])
        decays, totals, priors = (x[:, : len(earned) + 1] for x in _tables(tuning.BOOK_HALF_LIVES))
        # Each average starts from the shape, and has a value before each scenario and after all.
        averages = priors * (shape_variance / units[:, None])
        averages[:, 1:] += _discounted_sums(row_weights * earned**2)
        averages[-1] *= np.append(levels, level)
        fast, middle, slow = averages = np.maximum(averages / totals, SMALLEST)

        outdated = 1 - _agreement(np.maximum(middle, slow), slow, tuning.NEW_REGIME)
        anchor = slow + outdated * (middle - slow)
        of_fast, of_middle, of_anchor = tuning.BOOK_MIX
        own = of_fast * fast + of_middle * middle + of_anchor * anchor
        own *= np.append(agitations, agitation)
        # Past shapes are not kept. The slow average, which is much like them, stands in.
        shapes = np.append(slow[:-1], shape_variance)
        says = tuning.SAY_OF_THE_SHAPE * _agreement(shapes, own, tuning.AGREEMENT)
        # A book whose own returns stopped long ago has only the shape.
        says[-1] = 1 - (1 - says[-1]) * 0.5 ** (scenarios.age / tuning.BOOK_HALF_LIVES[1])
        variances = np.maximum(own + says * (shapes - own), SMALLEST)

        self.scores = (earned / np.sqrt(variances[:-1])).clip(-tuning.JUMP, tuning.JUMP)
        """Each past return over the volatility that would have been forecast for it."""
        self.flat_scores = (earned / math.sqrt(shapes[-1] or 1)).clip(-tuning.JUMP, tuning.JUMP)
        """The same over the shape's, for plain historical simulation."""
        self.usual_variance = float(slow[-1])
        self._steady_share = float(anchor[-1] / variances[-1])

        moved = of_anchor * outdated[-1]
        mix = np.array([of_fast, of_middle + moved, of_anchor - moved])
        mix *= (1 - says[-1]) * agitation / totals[:, -1]
        self._kernel = np.einsum("kn,kn,k->n", decays[:, -2::-1], row_weights, mix * units)
        self._shape_weight = float(says[-1] + (priors[:, -1] * mix).sum())

    def covariances(self, by_shape: Floats) -> Floats:
        """Of each variable with the book, given what the shape says they are."""
        own = np.einsum("pn,n", self.scenarios.returns, self._kernel * self._earned)
        return own + self._shape_weight * by_shape

    def variances(self, by_shape: Floats) -> Floats:
        """Of each variable, under the same weights."""
        own = np.einsum("pn,n", self.scenarios.returns**2, self._kernel)
        return own + self._shape_weight * by_shape

    def growth(self, rows: int) -> float:
        """The mean variance per row of a return over so many, as a multiple of the next row's.

        Today's excess over the slow average fades, and returns may undo or prolong each other.
        """
        lasting = float(np.mean(0.5 ** (np.arange(rows) / tuning.FADING_HALF_LIFE)))
        return (lasting + (1 - lasting) * self._steady_share) * _variance_ratio(self.scores, rows)


def _agreement(variances: Floats, others: Floats, tolerance: float) -> Floats:
    """1 if they are equal, and next to 0 if their log ratio is several times the tolerance."""
    return np.exp(-np.square(np.log(variances / others) / tolerance) / 2)


def _worth_of_an_idle_row(squares: Floats, priced: Floats, unpriced: Floats) -> float:
    """The variance of a row with no price, beside that of one with: the likeliest of a few.

    A stock moves little over a weekend in which bitcoin trades, and fully between its own trades.
    """
    worths = np.array(tuning.WORTHS_OF_AN_IDLE_ROW)
    if not (unpriced.any() and squares.any()):
        return float(worths[0])
    spans = priced + worths[:, None] * unpriced
    deviances = len(squares) * np.log((squares / spans).mean(axis=1)) + np.log(spans).sum(axis=1)
    deviances[0] -= tuning.CLIP
    return float(worths[deviances.argmin()])


def _variance_ratio(scores: Floats, rows: int) -> float:
    """Lo and MacKinlay's, drawn toward 1 while there are few stretches of that length."""
    if len(scores) < 2 * rows or not scores.any():
        return 1.0
    sums = np.convolve(scores, np.ones(rows), "valid")
    ratio = float(np.mean(sums**2) / (rows * np.mean(scores**2)))
    return math.pow(ratio, len(scores) / (len(scores) + tuning.STRETCHES_PRIOR * rows))


def _discounted_sums(squares: Floats) -> Floats:
    """Up to each scenario, with a row for each half-life."""
    from scipy.signal import lfilter

    if not squares.size:
        return squares
    rows = zip(squares, tuning.BOOK_HALF_LIVES, strict=True)
    return np.array([lfilter([1.0], [1.0, tuning.rate(life) - 1], row) for row, life in rows])


@cache
def _tables(half_lives: tuple[int, ...]) -> tuple[Floats, Floats, Floats]:
    """For each average and number of rows: the weight of a row so old, of all, and of the prior."""
    powers = 0.5 ** (np.arange(tuning.TAIL_ROWS + 1) / np.array(half_lives)[:, None])
    priors = tuning.SHAPE_PRIOR * powers
    return powers, powers.cumsum(axis=1) - powers + priors, priors
