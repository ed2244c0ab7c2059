"""Risk figures as a desk writes them."""


def figure(value: float) -> str:
    """Money in whole units, and fractions to four digits.

    >>> figure(1234567.8), figure(0.0123456), figure(-0.0)
    ('1,234,568', '0.01235', '0')
    """
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"
