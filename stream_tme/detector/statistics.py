"""The statistics that judge a row. Arrays hold them in the order of these tables.

The manual's page on the detector gives each one's formula and source.
"""

from typing import NamedTuple

from stream_tme.messages import Reason


class Statistic(NamedTuple):
    name: str
    """Under which its past is stored, and its margin is found in `tuning.MARGINS`."""
    reason: Reason
    """What a verdict says when it is over its limit."""


OF_A_VARIABLE = (
    Statistic("reading", "range"),
    Statistic("range", "range"),
    Statistic("jump", "jump"),
    Statistic("noise", "noise"),
    Statistic("residual", "residual"),
    Statistic("drift", "drift"),
    Statistic("step", "step"),
)
READING, RANGE, JUMP, NOISE, RESIDUAL, DRIFT, STEP = range(len(OF_A_VARIABLE))
LEVELS = slice(READING, RANGE + 1)
"""These are measured from the variable's centre, and the others from zero."""
CHANGES = slice(JUMP, None)
UP, DOWN = range(2)

OF_A_ROW = (
    Statistic("size", "size"),
    Statistic("direction", "direction"),
    Statistic("shift", "shift"),
    Statistic("sequence", "sequence"),
)
SIZE, DIRECTION, SHIFT, SEQUENCE = range(len(OF_A_ROW))

REASONS: tuple[Reason, ...] = (
    *(each.reason for each in OF_A_VARIABLE + OF_A_ROW),
    "constant_moved",
    "limit",
)
"""By their bits in `Scores.reasons`."""

DISTRUSTED, EXCUSED, OVERLOOKED = 1, 2, 3
"""Why a reading is left out of its row: it may be wrong; an input or a rule allows for it; or a
rule does, and it is not learnt either."""

WARNING, CRITICAL = 1, 2
"""The severities of an alarm. It is 0 while there is none."""
