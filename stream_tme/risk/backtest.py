"""Whether a value-at-risk was breached as often as it says, at random, and by as much."""

import math
from dataclasses import dataclass, field

from stream_tme.messages import BacktestSummary, Zone

_BASEL_YEAR = 250
_GREEN_BELOW, _YELLOW_BELOW = 0.95, 0.9999
_SECOND_MOMENT = 1.13
"""Of a loss beyond the value-at-risk, over its mean, under Student's t with 4 degrees."""


@dataclass
class Backtest:
    """Takes each row's breach in turn. A small p-value speaks against the forecasts.

    >>> test = Backtest()
    >>> for day in range(1000):
    ...     test.add(900 <= day < 910)
    >>> round(test.kupiec(0.99), 2), test.christoffersen() < 0.001, test.zone(0.99)
    (1.0, True, 'red')
    """

    rows: int = 0
    breaches: int = 0
    transitions: list[list[int]] = field(default_factory=lambda: [[0, 0], [0, 0]])
    """Counts by whether the row before, and the row itself, was a breach."""
    severity: float = 0.0
    """The sum of the breaches' losses, each over its expected shortfall."""
    recent: list[tuple[int, float]] = field(default_factory=list)
    """The row and the severity of each breach in the last 250 rows."""

    @property
    def last(self) -> bool:
        return self._ends_with(self.rows - 1)

    def add(self, breach: bool, severity: float = 1.0) -> None:
        self.transitions[self.last][breach] += self.rows > 0
        if breach:
            self.breaches, self.severity = self.breaches + 1, self.severity + severity
            self.recent.append((self.rows, severity))
        self.rows += 1
        if self.recent and self.recent[0][0] < self.rows - _BASEL_YEAR:
            del self.recent[0]

    def withdraw(self) -> None:
        """The last row was no breach after all."""
        _, severity = self.recent.pop()
        self.breaches, self.severity = self.breaches - 1, max(self.severity - severity, 0)
        counts = self.transitions[self._ends_with(self.rows - 2)]
        if self.rows > 1:
            counts[:] = counts[0] + 1, counts[1] - 1

    def kupiec(self, confidence: float) -> float:
        """The p-value for a chance of a breach of 1 − confidence."""
        quiet = self.rows - self.breaches
        promised = quiet * math.log(confidence) + self.breaches * math.log(1 - confidence)
        return _p_value(_best_likelihood(quiet, self.breaches) - promised)

    def christoffersen(self) -> float:
        """The p-value for a chance that is the same after a breach as after a quiet row."""
        apart = sum(_best_likelihood(*counts) for counts in self.transitions)
        return _p_value(apart - _best_likelihood(*map(sum, zip(*self.transitions, strict=True))))

    def acerbi_szekely(self, confidence: float) -> float:
        """The p-value of their Z₂, against an expected shortfall that is too low.

        If it is right, the severities add up to the breaches that were promised. A gamma
        distribution with that mean and the sum's variance stands in for a simulation.
        """
        from scipy.special import gammaincc

        if not self.breaches:
            return 1.0
        scale = _SECOND_MOMENT - (1 - confidence)
        return float(gammaincc(self.rows * (1 - confidence) / scale, self.severity / scale))

    def zone(self, confidence: float) -> Zone:
        """Basel's traffic light. At 99%, it is yellow from 5 breaches in 250, and red from 10."""
        from scipy.special import bdtr

        chance = bdtr(len(self.recent), _BASEL_YEAR, 1 - confidence)
        return "green" if chance < _GREEN_BELOW else "yellow" if chance < _YELLOW_BELOW else "red"

    def summary(self, confidence: float) -> BacktestSummary:
        return BacktestSummary(
            self.rows,
            self.breaches,
            len(self.recent),
            self.zone(confidence),
            self.kupiec(confidence),
            self.christoffersen(),
            self.severity / self.breaches if self.breaches else None,
            self.acerbi_szekely(confidence),
        )

    def _ends_with(self, row: int) -> bool:
        return bool(self.recent) and self.recent[-1][0] == row


def _best_likelihood(quiet: int, breaches: int) -> float:
    return sum(count * math.log(count / (quiet + breaches)) for count in (quiet, breaches) if count)


def _p_value(gain: float) -> float:
    """Of a likelihood-ratio test with one degree of freedom."""
    return math.erfc(math.sqrt(max(gain, 0)))
