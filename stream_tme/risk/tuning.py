"""Every constant of the risk model, with its reason. Half-lives are in rows unless they say.

`python -m benchmarks.risk DATA --only sensitivity` shows how the figures move with them.
"""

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
"""A jump in a log price that a three-for-two split exceeds. It is no part of a tail of losses."""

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
TAIL_ROWS = 1000
"""Standardised returns kept for quantiles: ten lie beyond the 99% level."""
TAIL_PRIOR = 250
"""The rows that Student's t counts for beside them: a year, the least that Basel accepts."""


def rate(half_life: float) -> float:
    """The weight of the newest term in an exponentially weighted average."""
    return 1 - 0.5 ** (1 / half_life)
