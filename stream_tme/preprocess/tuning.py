"""The constants that decide what is said of a variable, and why."""

LONG_RUN = 20
LONG_RUN_FACTOR = 4
"""Gaps or repeats are reported after 20 rows, or four times the variable's longest earlier run."""

FEWEST_RISES = 20
"""A variable must rise more often than this in the warm-up to be taken for a counter."""
BOTTOM = 0.1
"""A counter's one fall in the warm-up must end in this lowest share of its range."""
STRETCHES = 5
LEVELLED = 0.5
"""A rise that slows through five stretches of the warm-up, to under half, is no counter's.

The rises of a steady counter come in that order once in 120 times, and then seldom differ so much.
"""
FEWEST_FALLS = 4
FALLING_SHARE = 0.02
"""A guessed counter is revoked after four falls, if they are a fiftieth of all its moves.

So a few corrections revoke none, and a burst of restarts does not revoke one of long standing.
"""
SILENT_ROWS = 30
"""A stream is silent after this many empty rows, and twice as many as it has ever had."""
