"""A price from the two sides of a quote. Unlike trades, it does not bounce between them."""

import math


def mid_price(bid: float, ask: float) -> float:
    """No reading if a side is empty, which many feeds write as zero."""
    return bid / 2 + ask / 2 if bid and ask else math.nan
