"""Every constant of the risk model, with its reason. Half-lives are in rows unless they say.

`python -m benchmarks.risk DATA --only sensitivity` shows how the figures move with them.
"""

from typing import NamedTuple

OWN_HALF_LIFE = 40
"""Of a stock's own variance: two months of days, as in skfolio's and Barra's short models."""
LONG_HALF_LIFE = 250
"""Of what changes slowly: a stock's long-run variance, and what optimised portfolios realise."""
COMMON_HALF_LIFE = 10
"""Of what all stocks share, which is measured far better in one row. RiskMetrics uses 11."""
PERSISTENCE = 0.5
"""The weight of a fast average beside the slow one that it reverts to, as in a GARCH model."""

FIRST_MOVES = 20
"""A stock's variance starts from this many returns, so that one bad tick cannot set it."""
CLIP = 4.0
"""In standard deviations. No return raises a variance by more than one of this size would."""
JUMP = 8.0
"""A lone return this far beyond both its forecast and its row says nothing of the next one."""
JUMPS_IN_A_ROW = 2
"""A bad tick makes two jumps, there and back. More than that is a new level of volatility."""
SPLIT = 0.35
"""A jump in a log price that a three-for-two split exceeds. Smaller ones count as moves."""
SPLIT_TOLERANCE = 3.0
"""In standard deviations: how near a split's ratio a jump must be, since the day has a move too."""
PRICES_OF_CASH = (0, 1, 10, 100, 1000)
"""What cash is quoted at. 0 is its return, where returns are given."""

CLOSED_HOURS = 4
"""A pause this long ends a session. Lunch breaks are shorter, and nights are longer."""
SLOT_MINUTES = (1, 2, 5, 10, *range(15, 24 * 60, 15))
"""Where each part of a session ends. They are short at the open, when volatility falls fast."""
PATTERN_HALF_LIFE = 20
"""Of the time-of-day pattern, in sessions."""
PATTERN_PRIOR = 4
"""Each part of the day starts as this many ordinary rows, so that noise makes no pattern."""

LEAST_COVERAGE = 0.9
"""A portfolio's return tests a forecast only if this share of its weight has a reading."""
OPTIMISM = 1.5
"""The minimum-variance portfolio's realised over forecast variance that is more than noise."""

BOOK_HALF_LIVES = (2, 10, 250)
"""Of a book's own variance: the last days, the last weeks as in RiskMetrics, and the long run."""
BOOK_MIX = (0.3, 0.3, 0.4)
"""Their weights. Fits of such models to many markets give each about a third."""
NEW_REGIME = 0.7
"""The log ratio of the last weeks to the long run at which the latter is outdated: a doubling."""
LEVERAGE = 0.4
"""In a fast average, a row in which the market fell counts this much more, and a rise less."""
SHAPE_PRIOR = 5
"""The rows that the shape counts for at the start of a book's averages."""
SAY_OF_THE_SHAPE = 0.5
"""Its weight in a book's variance, if it agrees with the book's own returns."""
AGREEMENT = 0.5
"""The log ratio of the two that chance explains. At twice that, the shape has little say left."""
WORTHS_OF_AN_IDLE_ROW = (0.1, 0.0, 0.3, 1.0)
"""The variances tried for a row in which a book has no price. Without evidence it is the first."""
FADING_HALF_LIFE = 20
"""Of a book's excess variance over a horizon, as in a GARCH model of daily returns."""
STRETCHES_PRIOR = 20
"""Independent returns count for this many stretches of a horizon, beside the book's own."""
TAIL_ROWS = 1000
"""Returns kept for quantiles: ten lie beyond the 99% level."""
TAIL_PRIOR = 250
"""The rows that Student's t counts for beside them at 99%: a year, the least that Basel accepts."""


class Alarm(NamedTuple):
    """A sum of squared scores, each cut back to `most`, less an `allowance` for each row.

    `most` is low enough that no two rows pass the `limit`. After it has, it `rest`s for some rows.
    """

    most: float
    allowance: float
    limit: float
    rest: int


STORM_ALARM = Alarm(most=5, allowance=2, limit=6.5, rest=60)
"""For a doubling of the market's volatility."""
HEDGE_ALARM = Alarm(most=9, allowance=2.25, limit=16, rest=250)
"""For a trebling of what a hedge leaves. It rests until the shape has caught up."""
HEDGE_CORRELATION = 0.8
"""Two variables hedge each other if one takes away about two thirds of the other's variance."""
HEDGED = 0.35
"""A book is hedged below this share of its holdings' summed volatility, as such a pair is."""
STORM_HALF_LIFE = 5
"""Of a variable's own turbulence, by which a hedge may leak more without having broken."""


def rate(half_life: float) -> float:
    """The weight of the newest term in an exponentially weighted average."""
    return 1 - 0.5 ** (1 / half_life)
