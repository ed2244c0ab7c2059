"""Runs of outliers, and when one amounts to an incident."""

from dataclasses import dataclass, field

from stream_tme.messages import Contributor

_LEAST_OUTLIERS = 3
_LONGEST_PAUSE = 5
# Evidence is score in excess of the 1% level, whatever rate was asked for. Clean rows then make
# incidents so rarely that holding incidents out does not bias the calibration.
_UNREMARKABLE = 2.0
_MOST_PER_ROW = 3.0
_EVIDENCE_TO_OPEN = 9.0
_HYSTERESIS = 1.0
_PATIENCE = (10, 50)
_LEADERS = 5
_MOST_TALLIED = 200


@dataclass
class Run:
    """Outliers close together, from row `start` to row `end`."""

    start: int
    end: int
    is_incident: bool = False
    outliers: int = 0
    evidence: float = 0.0
    peak: float = 0.0
    last_sign: int = 0
    """The last row that came near the threshold."""
    tally: dict[str, float] = field(default_factory=dict)
    strongest: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    """For each variable tallied: its greatest part of a score, with its value and expected."""

    def add(
        self, seq: int, score: float, threshold: float, contributors: tuple[Contributor, ...]
    ) -> None:
        self.evidence += min(score - _UNREMARKABLE, _MOST_PER_ROW)
        if score > max(threshold - _HYSTERESIS, _UNREMARKABLE):
            self.last_sign = seq
        if score > threshold:
            self.end = self.last_sign = seq
            self.outliers += 1
            self.peak = max(self.peak, score)
            self._credit(score, contributors)

    @property
    def is_due_to_open(self) -> bool:
        enough = self.outliers >= _LEAST_OUTLIERS and self.evidence >= _EVIDENCE_TO_OPEN
        return enough and not self.is_incident

    def is_over(self, seq: int) -> bool:
        if not self.is_incident:
            return self.evidence <= 0 or seq - self.end >= _LONGEST_PAUSE
        # The longer an incident has lasted, the longer the calm that it takes to end it.
        least, most = _PATIENCE
        return seq - self.last_sign >= min(max((self.end - self.start) // 10, least), most)

    def leaders(self) -> tuple[Contributor, ...]:
        """The variables with most of the run's score, each as it read at its worst."""
        total = sum(self.tally.values())
        names = sorted(self.tally, key=self.tally.__getitem__, reverse=True)[:_LEADERS]
        return tuple(
            Contributor(name, self.tally[name] / total, *self.strongest[name][1:]) for name in names
        )

    def _credit(self, score: float, contributors: tuple[Contributor, ...]) -> None:
        for each in contributors:
            part = score * each.share
            if part > 0 and (each.name in self.tally or len(self.tally) < _MOST_TALLIED):
                self.tally[each.name] = self.tally.get(each.name, 0.0) + part
                if part > self.strongest.get(each.name, (0.0,))[0]:
                    self.strongest[each.name] = (part, each.value, each.expected)
