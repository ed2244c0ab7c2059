"""The last guard: what is implausible about a finished replay, with the likely cause and cure."""

import re
from collections.abc import Iterator
from statistics import correlation

from msgspec import Struct

from stream_tme.messages import Reject
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError

_BYTES_OF_A_LARGE_FILE = 4000
_NEGATIVE = re.compile(r"(.*) is (-\d[\d.e+-]*), but a log return needs")
_NEGATIVES_KEPT = 200
_CURES = {
    "late": "let --lateness span the disorder, or sort the file by time",
    "future": "check the clocks, or let --lateness span the disorder",
    "bad_time": "check --time and --date-order",
    "bad_value": "name the words for no reading with --missing, or add --ignore",
    "malformed": "check --delimiter and --header",
    "empty": "check --fields and --ignore",
    "limit": "raise the limit that it names",
}


class Outcome(Struct, frozen=True):
    """`usual_reject` is one of the commonest cause."""

    size: int
    used: int
    rejected: int
    usual_reject: Reject | None
    streams: int
    rows: int
    scored: int

    @property
    def is_mostly_rejected(self) -> bool:
        return self.rejected > self.used

    @property
    def is_collapsed(self) -> bool:
        return self.rows <= 2 and self.size > _BYTES_OF_A_LARGE_FILE and not self.rejected

    def check(self) -> None:
        if not self.rows and self.rejected:
            raise UserError("no record could be used")
        if not self.scored and (self.is_collapsed or self.is_mostly_rejected):
            raise UserError("nothing was scored, and the file seems to have been misread")


class Negatives:
    """The first prices below zero. A spread's follow each other closely, and returns do not."""

    def __init__(self) -> None:
        self._name, self._values = "", list[float]()

    def add(self, reject: Reject) -> None:
        if len(self._values) < _NEGATIVES_KEPT and (found := _NEGATIVE.match(reject.reason)):
            self._name = self._name or found[1]
            self._values += [float(found[2])] * (found[1] == self._name)

    @property
    def spread(self) -> str | None:
        """The name of a price that has crossed zero."""
        if len(set(values := self._values[1:])) < 2 or len(set(before := self._values[:-1])) < 2:
            return None
        return self._name if correlation(before, values) > 0.5 else None


def implausible(outcome: Outcome, settings: Settings, negatives: Negatives) -> Iterator[str]:
    if spread := negatives.spread:
        yield f"{spread} crosses zero, so it has no log returns: add --transform diff"
    elif (reject := outcome.usual_reject) and outcome.rejected > outcome.used / 4:
        share = outcome.rejected / (outcome.rejected + outcome.used)
        cure = _CURES.get(reject.cause, "see rejects.jsonl")
        if "come only once" in reject.reason:
            cure = "their steady fields were used; have the producer stop making up names"
        if "above zero" in reject.reason:
            cure = "if the file holds returns rather than prices, add --transform none"
        yield f"{share:.0%} of the records were rejected, most as {reject.cause}: {cure}"
    if outcome.is_collapsed:
        cure = "if its rows lie inside one record, name their list with --fields"
        if settings.interval:
            cure = "check --time, or try a shorter --interval"
        rows = ("no row", "only one row", "only two rows")[outcome.rows]
        yield f"{outcome.size:,} bytes gave {rows}: {cure}"


def why_unscored(outcome: Outcome, settings: Settings, failure: str | None) -> str:
    if not outcome.rows:
        return "nothing was scored: there are no rows"
    if failure:
        return f"nothing was scored: no fit succeeded ({failure})"
    if outcome.rows > settings.warmup and outcome.streams > 1:
        cure = f"there are {outcome.streams:,} streams; check --key, or try a smaller --window"
    elif outcome.rows > settings.warmup:
        return "nothing was scored: too few variables vary and have readings; check --interval"
    else:
        cure = "try a smaller --window"
    return f"nothing was scored: a stream needs {settings.warmup:,} rows to warm up; {cure}"
