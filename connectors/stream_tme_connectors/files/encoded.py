"""Output with its verdicts and shapes as JSON Lines, and what a summary needs to know of them.

Lines pass between processes for a small part of what the messages themselves would cost.
"""

from dataclasses import replace
from io import BytesIO
from typing import TYPE_CHECKING, NamedTuple

import msgspec
from msgspec import Struct

from stream_tme.messages import Output

if TYPE_CHECKING:
    from stream_tme.pipeline.collector import Gathered

as_lines = msgspec.json.Encoder().encode_lines


class Tally(NamedTuple):
    rows: int = 0
    scored: int = 0
    outliers: int = 0
    fits: int = 0
    converged: int = 0
    off: int = 0
    empty: int = 0

    def plus(self, *others: "Tally") -> "Tally":
        return Tally(*map(sum, zip(self, *others, strict=True)))


class Encoded(Struct):
    verdicts: bytes
    shapes: bytes
    rest: Output
    tally: Tally
    keys: set[str]
    """The streams that have verdicts."""


def encode(output: Output) -> Encoded:
    verdicts, shapes = output.verdicts, output.shapes
    statuses = [verdict.status for verdict in verdicts]
    tally = Tally(
        len(verdicts),
        statuses.count("scored"),
        [verdict.outlier for verdict in verdicts].count(True),
        len(shapes),
        sum(shape.converged for shape in shapes),
        statuses.count("off"),
        statuses.count("empty"),
    )
    rest = replace(output, verdicts=[], shapes=[])
    keys = {verdict.key for verdict in verdicts}
    return Encoded(as_lines(verdicts), as_lines(shapes), rest, tally, keys)


def join(gathered: "Gathered[Encoded]") -> Encoded:
    """The same as `encode` makes of the block's whole output."""
    parts = gathered.parts

    def lines(kind: str) -> bytes:
        texts = [getattr(part, kind) for part in parts]
        if gathered.order:
            each = [line for text in texts for line in BytesIO(text)]
            texts = gathered.in_order(kind, each)
        return b"".join(texts)

    return Encoded(
        lines("verdicts"),
        lines("shapes"),
        gathered.joined([part.rest for part in parts]),
        Tally().plus(*(part.tally for part in parts)),
        {key for part in parts for key in part.keys},
    )
