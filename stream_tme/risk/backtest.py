"""Whether a value-at-risk was breached as often as it says, and at random."""

from dataclasses import dataclass, field

from scipy.special import chdtrc, xlogy


@dataclass
class Backtest:
    """Takes each row's breach in turn. A small p-value speaks against the forecasts.

    >>> test = Backtest()
    >>> for day in range(1000):
    ...     test.add(500 <= day < 510)
    >>> round(test.kupiec(0.99), 2), test.christoffersen() < 0.001
    (1.0, True)
    """

    rows: int = 0
    breaches: int = 0
    transitions: list[list[int]] = field(default_factory=lambda: [[0, 0], [0, 0]])
    """Counts by whether the row before, and the row itself, was a breach."""
    last: bool = False

    def add(self, breach: bool) -> None:
        self.transitions[self.last][breach] += self.rows > 0
        self.rows, self.breaches, self.last = self.rows + 1, self.breaches + breach, breach

    def kupiec(self, confidence: float) -> float:
        """The p-value for a chance of a breach of 1 − confidence."""
        quiet = self.rows - self.breaches
        promised = xlogy(quiet, confidence) + xlogy(self.breaches, 1 - confidence)
        return _p_value(_best_likelihood(quiet, self.breaches) - promised)

    def christoffersen(self) -> float:
        """The p-value for a chance that is the same after a breach as after a quiet row."""
        apart = sum(_best_likelihood(*counts) for counts in self.transitions)
        return _p_value(apart - _best_likelihood(*map(sum, zip(*self.transitions, strict=True))))


def _best_likelihood(quiet: int, breaches: int) -> float:
    rate = breaches / max(quiet + breaches, 1)
    return float(xlogy(quiet, 1 - rate) + xlogy(breaches, rate))


def _p_value(gain: float) -> float:
    """Of a likelihood-ratio test with one degree of freedom."""
    return float(chdtrc(1, max(2 * gain, 0)))
