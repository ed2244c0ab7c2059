"""Scores as messages: a verdict for each row, with an explanation for each outlier."""

import math
from functools import cache
from itertools import repeat

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Floats, Ints, Mask, empty_rows
from stream_tme.detector import tuning
from stream_tme.detector.model import Model
from stream_tme.detector.scores import Scores
from stream_tme.detector.statistics import REASONS
from stream_tme.messages import Band, Contributor, Event, Reason, Verdict
from stream_tme.preprocess.angles import TURN

_LEAST_SHARE_SHOWN = 0.02


class Batch(Struct, frozen=True):
    """Consecutive rows of a stream, the first of which has `seq`."""

    key: str
    seq: int
    times: list[str | None]
    names: tuple[str, ...]
    values: Floats


def warming(batch: Batch, is_unlearnt: Mask, seen: int, needed: int) -> list[Verdict]:
    verdicts = []
    empty, unlearnt = empty_rows(batch.values).tolist(), is_unlearnt.tolist()
    for seq, (time, is_empty) in enumerate(zip(batch.times, empty, strict=True), batch.seq):
        seen = min(seen + (not unlearnt[seq - batch.seq]), needed)
        verdict = Verdict(
            batch.key, seq, time, "empty" if is_empty else "warming", None, False, None, None
        )
        verdict.rows_seen, verdict.rows_needed = seen, needed
        verdicts.append(verdict)
    return verdicts


def scored(batch: Batch, scores: Scores, threshold: float, model: int) -> list[Verdict]:
    """`model` is the seq of the last row before the detector's latest fit."""
    weights = scores.weights
    verdicts = list(
        map(
            Verdict,
            repeat(batch.key),
            range(batch.seq, batch.seq + len(weights)),
            batch.times,
            repeat("scored"),
            scores.scores.tolist(),
            repeat(False),
            weights.tolist(),
            repeat(model),
            repeat(threshold),
        )
    )
    for row in np.isnan(weights).nonzero()[0].tolist():
        verdicts[row].weight = None
        if math.isnan(scores.scores[row]):
            verdicts[row].status, verdicts[row].score = "empty", None
    return verdicts


def flag_outliers(
    verdicts: list[Verdict], batch: Batch, scores: Scores, threshold: float, angles: Ints
) -> None:
    if len(outliers := (scores.scores > threshold).nonzero()[0]):
        values, expected = batch.values[outliers], scores.expected[outliers]
        values[:, angles] %= TURN
        expected[:, angles] %= TURN
        leaders = _leaders(batch.names, scores.blame[outliers], values, expected)
        for row, who in zip(outliers.tolist(), leaders, strict=True):
            verdict = verdicts[row]
            verdict.outlier, verdict.contributors = True, who
            verdict.reasons = _reasons(scores.reasons.item(row))
            verdict.score, verdict.threshold = scores.scores.item(row), threshold


def add_bands(verdicts: list[Verdict], names: tuple[str, ...], bands: Floats) -> None:
    """Of each variable that the model knows, in each row that is scored."""
    for verdict, row in zip(verdicts, bands.transpose(1, 2, 0).tolist(), strict=True):
        if verdict.status == "scored":
            verdict.expected = tuple(
                Band(name, value if value == value else None, expected, low, high)
                for name, (value, expected, low, high) in zip(names, row, strict=True)
                if expected == expected
            )


def departure(batch: Batch, row: int, column: int, model: Model) -> Event:
    """Of an input from all that was learnt of it."""
    value, each = batch.values.item(row, column), model.marginals
    detail = (
        f"it reads {value:.4g}, and the model has learnt {each.low[column]:.4g} to"
        f" {each.high[column]:.4g}, so the limits of what depends on it are wider for now"
    )
    at = batch.key, batch.seq + row, batch.times[row]
    return Event(*at, "input_beyond_range", batch.names[column], detail=detail, value=value)


@cache
def _reasons(bits: int) -> tuple[Reason, ...]:
    return tuple(dict.fromkeys(each for bit, each in enumerate(REASONS) if bits >> bit & 1))


def _leaders(
    names: tuple[str, ...], blame: Floats, values: Floats, expected: Floats
) -> list[tuple[Contributor, ...]]:
    """A variable that is over a limit of its own is named, however small its share."""
    totals = np.maximum(blame.sum(axis=1), 1).tolist()
    columns = np.argsort(-blame, axis=1, kind="stable")[:, : tuning.MOST_CONTRIBUTORS]
    cells = np.arange(len(blame))[:, None], columns
    table = [each.tolist() for each in (columns, blame[cells], values[cells], expected[cells])]
    return [
        tuple(
            Contributor(names[column], part / total, value, guess)
            for column, part, value, guess in zip(*row, strict=True)
            if part > 1 or 0 < part >= min(_LEAST_SHARE_SHOWN * total, row[1][0] / 2)
        )
        for total, *row in zip(totals, *table, strict=True)
    ]
