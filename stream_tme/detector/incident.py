"""One incident: its variables, the evidence against them, and what has become of it."""

from dataclasses import dataclass, field

import numpy as np

from stream_tme._arrays import Mask
from stream_tme.detector import tuning
from stream_tme.detector.blocks import Block, Lesson
from stream_tme.detector.scores import Scores
from stream_tme.detector.statistics import DRIFT, RESIDUAL
from stream_tme.messages import Answer, Contributor, Event, EventType, Place, Severity, Verdict

_MOST_TALLIED = 200


@dataclass
class Tally:
    """A variable's summed part in an incident, and how it read when its part was greatest."""

    total: float
    greatest: float
    value: float
    expected: float
    rows: int = 0
    error: float = 0.0
    """Its mean distance above what was expected."""
    absolute_error: float = 0.0

    def add(self, part: float, value: float, expected: float) -> None:
        self.total, self.rows = self.total + part, self.rows + 1
        self.error += (value - expected - self.error) / self.rows
        self.absolute_error += (abs(value - expected) - self.absolute_error) / self.rows
        if part > self.greatest:
            self.greatest, self.value, self.expected = part, value, expected


@dataclass(eq=False)
class Incident:
    start: int
    end: int
    """Its last outlier."""
    opened_at: int
    opening_time: str | None = None
    closed_at: int | None = None
    severity: Severity = "warning"
    peak: float = 0.0
    tallies: dict[str, Tally] = field(default_factory=dict)

    variables: list[str] = field(default_factory=list)
    """All that have had an alarm in it. There are none if only the joint statistics have."""
    joined_at: int = 0
    """When the last of them did."""
    alarmed: list[str] = field(default_factory=list)
    is_joint: bool = False
    """Whether the joint alarm is on, and belongs to it."""
    is_easing: bool = False
    """Whether it is critical, though none of its alarms was at the end of the last block."""

    lesson: Lesson | None = None
    gathered_to: int = 0
    """The seq up to which the lesson has its rows."""
    is_settled: bool = False
    """Whether it has closed, and it has been decided what its rows teach."""
    is_learnt: bool = False
    """Whether the limits make room for its like."""
    is_normal: bool = False
    """Whether it has been adopted, or answered so."""
    answer: Answer | None = None
    note: str | None = None
    first_blamed: list[str] = field(default_factory=list)
    """The variables that its opening named. Its trace has them, however wide the stream."""
    unlearnt_rows: int = 0
    """Those that were empty, off or excluded. They bring it no nearer to being adopted."""

    @property
    def is_open(self) -> bool:
        return self.closed_at is None

    @property
    def leader(self) -> str | None:
        return max(self.tallies, key=lambda name: self.tallies[name].total, default=None)

    def stop(self, now: int) -> int:
        return now if self.closed_at is None else self.closed_at + 1

    def among(self, names: tuple[str, ...]) -> Mask:
        """The variables whose readings it puts in doubt: its own, or else all."""
        own = set(self.variables)
        return np.array([name in own or not own for name in names], bool)

    def take_answer(self, answer: Answer, note: str | None) -> None:
        """To acknowledge it does not take back that it was normal, or a fault."""
        if answer != "seen" or self.answer is None:
            self.answer = answer
        self.note = note or self.note

    def is_like(self, other: "Incident") -> bool:
        """They blame the same variable first, or share most of several."""
        ours, theirs = set(self.variables), set(other.variables)
        return self.leader == other.leader or 2 * len(ours & theirs) > len(ours | theirs)

    def takes(self, name: str, is_critical: bool, seq: int) -> bool:
        """Whether a new alarm is part of it. If not, it is another fault."""
        if is_critical and self.severity == "warning":
            return seq - self.opened_at <= 2
        is_back = name in self.variables and not is_critical
        return is_back or seq - self.joined_at <= tuning.TOGETHER

    def takes_joint_alarm(self, seq: int) -> bool:
        """A mild change may have missed a variable. A broken sensor has been left out."""
        return self.severity == "warning" or seq - self.joined_at <= tuning.TOGETHER

    def would_bury(self, name: str, seq: int) -> bool:
        """Whether this variable's turning critical would pass under another's name."""
        is_old = seq - self.joined_at > tuning.TOGETHER
        return is_old and self.severity == "warning" and self.leader != name

    def join(self, name: str, seq: int) -> None:
        self.alarmed.append(name)
        if name not in self.variables:
            self.variables.append(name)
            self.joined_at = seq

    def credit(self, verdict: Verdict, variables: dict[str, int], scores: Scores, i: int) -> None:
        """With these variables' part in an outlier, which is row `i` of the scores."""
        blame, most = scores.blame[i], 0.0
        for name, j in variables.items():
            if (part := blame.item(j)) > 0:
                if name not in self.tallies and len(self.tallies) < _MOST_TALLIED:
                    self.tallies[name] = Tally(0.0, 0.0, 0.0, 0.0)
                if tally := self.tallies.get(name):
                    tally.add(part, scores.rows.item(i, j), scores.expected.item(i, j))
                most = max(most, part)
        if most:
            self.end, score = verdict.seq, verdict.score or 0.0
            if verdict.contributors[0].name not in variables:
                # The row owes most of its score to another incident.
                score = min(score, (verdict.threshold or 0.0) + most)
            self.peak = max(self.peak, score)

    def conceal(self, block: Block, names: tuple[str, ...], now: int) -> bool:
        """Take what it puts in doubt out of a block. False if they do not overlap."""
        start, stop = self.start - tuning.RUN, self.stop(now)
        if not block.overlaps(start, stop):
            return False
        rows, doubted = block.between(start, stop), self.among(names)
        block.rows[rows, doubted], block.peaks[doubted] = np.nan, -np.inf
        if self.is_normal:
            # Its lesson stands for these rows.
            block.rows[block.between(self.start, stop)] = np.nan
        if 2 * np.count_nonzero(doubted) > len(names):
            block.statistics[rows] = np.nan
        # Until a variable is left out, its fault shows in the others' residuals too.
        onset = start - tuning.QUIET_ROWS, self.joined_at + tuning.QUIET_ROWS
        block.statistics[block.between(*onset)] = np.nan
        if block.seq < self.joined_at + tuning.RUN:
            block.peaks[:, [RESIDUAL, DRIFT]] = -np.inf
        return True

    def event(self, kind: EventType, at: Place | Verdict, detail: str | None = None) -> Event:
        event = Event(at.key, at.seq, at.time, kind, start=self.start, detail=detail)
        event.severity, event.contributors = self.severity, self.leaders()
        event.peak = None if kind == "new_regime" else self.peak
        event.end = self.end if kind == "incident_closed" else None
        return event

    def leaders(self) -> tuple[Contributor, ...]:
        total = sum(tally.total for tally in self.tallies.values())
        ranked = sorted(self.tallies.items(), key=lambda item: -item[1].total)
        return tuple(
            Contributor(name, tally.total / total, tally.value, tally.expected)
            for name, tally in ranked[: tuning.MOST_CONTRIBUTORS]
        )
