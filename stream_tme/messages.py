"""What the product publishes. The same JSON goes to files and to topics.

Every message is encoded with its format version `v`. Fields with a default are left out of the
JSON when they have nothing to say. Times are ISO 8601 in UTC.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from msgspec import Struct

FORMAT_VERSION = 1
LONGEST_NOTE = 1000

Status = Literal["warming", "scored", "empty", "off"]
Reason = Literal[
    "size",
    "direction",
    "shift",
    "constant_moved",
    "jump",
    "range",
    "residual",
    "drift",
    "noise",
    "step",
    "sequence",
    "limit",
]
Severity = Literal["warning", "critical"]
EventType = Literal[
    "incident_opened",
    "incident_closed",
    "new_regime",
    "variable_joined",
    "variable_left",
    "variable_constant",
    "variable_stuck",
    "variable_unstuck",
    "variable_counter",
    "variable_unmodelled",
    "edges_appeared",
    "edges_broke",
    "edges_flipped",
    "alpha_raised",
    "fit_failed",
    "stream_expired",
    "stream_reset",
    "portfolio_unknown",
    "incident_answered",
    "feedback_rejected",
    "incident_escalated",
    "market_closed",
    "print_reversed",
    "split_suspected",
    "hedge_broke",
    "turbulence_rose",
    "positions_received",
    "stream_silent",
    "stream_resumed",
    "input_beyond_range",
    "variable_unknown",
]
Zone = Literal["green", "yellow", "red"]
Answer = Literal["normal", "fault", "seen"]
RejectCause = Literal["malformed", "empty", "bad_value", "bad_time", "late", "future", "limit"]


class Place(NamedTuple):
    """The row that a message is about."""

    key: str
    seq: int
    time: str | None


class Message(Struct, tag_field="v", tag=FORMAT_VERSION, omit_defaults=True):
    """The base of everything that is published."""


class Contributor(Struct, gc=False):
    """A variable blamed for an outlier. `expected` is what the other variables predict for it."""

    name: str
    share: float
    value: float
    expected: float


class Band(Struct, gc=False):
    """A variable's reading, if it has one, beside what was expected and the normal band."""

    name: str
    value: float | None
    expected: float
    low: float
    high: float


class Verdict(Message, gc=False):
    """The judgement of one row, by the model that existed before it."""

    key: str
    seq: int
    time: str | None
    status: Status
    score: float | None
    outlier: bool
    weight: float | None
    model: int | None
    threshold: float | None = None
    reasons: tuple[Reason, ...] = ()
    contributors: tuple[Contributor, ...] = ()
    incident: int | None = None
    rows_seen: int | None = None
    rows_needed: int | None = None
    expected: tuple[Band, ...] = ()


class Trace(Message, kw_only=True):
    """Some rows from before, during or after an incident, for its chart. `seq` is the last.

    `values`, `expected`, `low` and `high` have a list for each of `seqs`, with an entry for each
    name. An entry is null where the reading or the prediction is missing.
    """

    key: str
    seq: int
    time: str | None
    incident: int
    peak: float
    names: tuple[str, ...]
    units: dict[str, str] = {}
    seqs: list[int]
    times: list[str | None]
    values: list[list[float | None]]
    expected: list[list[float | None]]
    low: list[list[float | None]]
    high: list[list[float | None]]


class Sparse(Struct):
    """The upper triangle of a symmetric matrix, with its diagonal."""

    row: list[int]
    col: list[int]
    value: list[float]


class Shape(Message, kw_only=True):
    """One fit. With D = diag(scale), B = loadings and S = sparse, the covariance is D(BᵀB + S)D."""

    key: str
    seq: int
    time: str | None
    names: list[str]
    scale: list[float]
    loadings: list[list[float]]
    sparse: Sparse
    n: int
    alpha: float
    threshold: float
    iterations: int
    residual: float
    converged: bool
    convergence_ratio: float
    warm: bool
    repair: float
    factor_share: float
    drift: float | None
    center: list[float] = []


class ShapePart(Message):
    """A slice of the JSON text of a shape that is too large for one Kafka record."""

    key: str
    seq: int
    part: int
    parts: int
    text: str


class Holding(Struct, gc=False):
    """One position of a portfolio. The contributions add up to the portfolio's volatility."""

    name: str
    weight: float
    contribution: float


class BacktestSummary(Struct, gc=False):
    """How well all earlier forecasts of one horizon and level did."""

    tests: int
    breaches: int
    recent_breaches: int
    zone: Zone
    kupiec: float
    christoffersen: float
    shortfall_ratio: float | None
    acerbi_szekely: float


class Forecast(Struct, omit_defaults=True, gc=False):
    """The risk over some rows at one level, and the outcome of an earlier such forecast."""

    horizon: int
    confidence: float
    value_at_risk: float
    expected_shortfall: float
    realised: float | None = None
    breach: bool = False
    withdrawn: bool = False
    backtest: BacktestSummary | None = None


class Risk(Message, kw_only=True):
    """A portfolio's risk over the next row, and how the last forecast fared in this one."""

    key: str
    seq: int
    time: str | None
    portfolio: str
    model: int
    volatility: float
    confidence: float
    value_at_risk: float
    expected_shortfall: float
    realised: float | None
    breach: bool
    holdings: tuple[Holding, ...]
    missing: tuple[str, ...] = ()
    forecasts: tuple[Forecast, ...] = ()


class Exposure(Holding):
    """A holding, with how a change of its weight would affect the portfolio's volatility.

    `marginal` is the volatility that one more unit of weight adds. `hedge` is the change of this
    weight that minimises the volatility, and `hedged_volatility` is that minimum.
    """

    marginal: float
    hedge: float
    hedged_volatility: float


class Stress(Struct):
    """What a book gains under some shocks, and the move that goes with them in each variable."""

    profit: float
    moves: dict[str, float]


class WhatIf(Struct):
    """The risk of a proposed book. `hedges` are the best among the variables that it lacks."""

    key: str
    seq: int
    time: str | None
    volatility: float
    confidence: float
    value_at_risk: float
    expected_shortfall: float
    forecasts: tuple[Forecast, ...]
    holdings: tuple[Exposure, ...]
    missing: tuple[str, ...]
    hedges: tuple[Exposure, ...]
    stress: Stress | None


class EdgeChange(Struct, gc=False):
    """The correlation of two variables, before and after a change of structure."""

    a: str
    b: str
    before: float
    after: float


class Precedent(Struct, gc=False):
    """An earlier incident that was like this one, and what people said of it."""

    start: int
    time: str | None
    answer: Answer | None
    note: str | None


class Event(Message):
    """Something that happened to a stream. `type` says which of the optional fields are there."""

    key: str
    seq: int
    time: str | None
    type: EventType
    name: str | None = None
    start: int | None = None
    end: int | None = None
    peak: float | None = None
    contributors: tuple[Contributor, ...] = ()
    edges: tuple[EdgeChange, ...] = ()
    detail: str | None = None
    answer: Answer | None = None
    severity: Severity | None = None
    value: float | None = None
    note: str | None = None
    similar: tuple[Precedent, ...] = ()


class Reject(Message, kw_only=True):
    """A record that was refused. `raw` holds the start of its bytes, `size` their full length."""

    key: str | None
    seq: int | None
    source: str
    cause: RejectCause
    reason: str
    raw: str
    raw_encoding: Literal["utf-8", "base64"]
    size: int


@dataclass(frozen=True, slots=True)
class FitCost:
    """What a fit took. It depends on the machine, so it is measured but never published."""

    key: str
    seconds: float


@dataclass(slots=True)
class Output:
    """The messages that some input produced. Each stream's messages are in order."""

    verdicts: list[Verdict] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    costs: list[FitCost] = field(default_factory=list)
    risks: list[Risk] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)

    def extend(self, other: "Output") -> None:
        self.verdicts += other.verdicts
        self.shapes += other.shapes
        self.events += other.events
        self.rejects += other.rejects
        self.costs += other.costs
        self.risks += other.risks
        self.traces += other.traces

    def to_frames(self) -> dict[str, Any]:
        """The messages as pandas data frames, with a row for each.

        They are named `verdicts`, `shapes`, `events`, `rejects` and `risks`. The lists inside risk
        messages are frames of their own: `forecasts` and `holdings`.

        >>> from stream_tme import Monitor
        >>> Monitor().update({"flow": 0.2}).to_frames()["verdicts"][["seq", "status"]]
           seq   status
        0    0  warming
        """
        from stream_tme.frames import frames_of

        return frames_of(self)
