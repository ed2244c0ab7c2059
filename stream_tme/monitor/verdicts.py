"""Judgements as messages: a verdict for each row, with an explanation for each outlier."""

import math
from dataclasses import dataclass
from itertools import compress, repeat

import numpy as np

from stream_tme._arrays import LARGEST, Floats, Ints, Mask
from stream_tme.messages import Contributor, Reason, Verdict
from stream_tme.monitor.detection.blame import MOST_BLAMED, blame
from stream_tme.monitor.detection.statistics import CHANNELS, DIRECTION, JUMP, SHIFT, SIZE
from stream_tme.monitor.model import Judgement, Model
from stream_tme.monitor.window import empty_rows

_REASONS: tuple[Reason, ...] = ("size", "direction", "shift", "jump", "constant_moved")
_LEAST_SHARE = 0.02


@dataclass(frozen=True, slots=True)
class Batch:
    """Consecutive rows of a stream, the first of which has `seq`."""

    key: str
    seq: int
    times: list[str | None]
    names: tuple[str, ...]
    values: Floats


def warming(batch: Batch, seen: int, needed: int) -> list[Verdict]:
    verdicts = []
    empty = empty_rows(batch.values).tolist()
    for seq, (time, is_empty) in enumerate(zip(batch.times, empty, strict=True), batch.seq):
        seen = min(seen + (not is_empty), needed)
        verdict = Verdict(
            batch.key, seq, time, "empty" if is_empty else "warming", None, False, None, None
        )
        verdict.rows_seen, verdict.rows_needed = seen, needed
        verdicts.append(verdict)
    return verdicts


def scored(batch: Batch, model: Model, judgement: Judgement, threshold: float) -> list[Verdict]:
    weights = np.exp(-judgement.statistics[:, DIRECTION]).tolist()
    verdicts = list(
        map(
            Verdict,
            repeat(batch.key),
            range(batch.seq, batch.seq + len(weights)),
            batch.times,
            repeat("scored"),
            judgement.scores.tolist(),
            repeat(False),
            weights,
            repeat(model.seq),
            repeat(threshold),
        )
    )
    if judgement.measures is None or judgement.measured is not None:
        for verdict in compress(verdicts, map(math.isnan, weights)):
            verdict.weight = None
            if math.isnan(verdict.score or 0.0):
                verdict.status, verdict.score = "empty", None
    outliers = (judgement.scores > threshold).nonzero()[0]
    if len(outliers):
        reasons = _reasons(judgement, outliers, threshold)
        shares, expected = _shares(model, judgement, outliers, reasons, len(batch.names))
        leaders = _leaders(batch.names, shares, batch.values[outliers], expected)
        for index, why, who in zip(outliers.tolist(), reasons.tolist(), leaders, strict=True):
            verdict = verdicts[index]
            verdict.outlier, verdict.contributors = True, who
            verdict.reasons = tuple(compress(_REASONS, why))
    return verdicts


def _reasons(judgement: Judgement, outliers: Ints, threshold: float) -> Mask:
    """Which of `_REASONS` hold for each outlier."""
    holds = np.zeros((len(outliers), len(_REASONS)), bool)
    holds[:, :CHANNELS] = judgement.channel_scores[outliers] > threshold
    if judgement.moved is not None:
        holds[:, -1] = judgement.moved[outliers].any(axis=1)
    if judgement.jumped is not None:
        holds[:, JUMP] |= judgement.jumped[outliers]
    return holds


def _shares(
    model: Model, judgement: Judgement, outliers: Ints, reasons: Mask, width: int
) -> tuple[Floats, Floats]:
    """Each variable's share in each outlier, and the value expected of it."""
    frame, measured = model.frame, judgement.measured
    shares, expected = np.zeros((2, len(outliers), width))
    if model.detector and judgement.measures:
        rows, chosen = np.arange(len(outliers)), outliers
        if measured is not None:
            rows = rows[measured[outliers]]
            chosen = np.cumsum(measured)[outliers[rows]] - 1
        why, cells = reasons[rows], (rows[:, None], frame.columns)
        shifted = why[:, SHIFT] & (why.sum(axis=1) == 1)
        jumped = why[:, JUMP] & ~why[:, SIZE] & ~why[:, DIRECTION]
        if judgement.jumped is not None:
            # A split stands out in its row, whatever its stock's habit.
            jumped &= ~judgement.jumped[outliers[rows]]
        shares[cells], guesses = blame(model.detector, judgement.measures, chosen, shifted, jumped)
        expected[cells] = np.clip(frame.center + frame.scale * guesses, -LARGEST, LARGEST)
    if judgement.moved is not None:
        # No distance can be put on a constant's move, so it takes the lead.
        moved = judgement.moved[outliers]
        count = moved.sum(axis=1, keepdims=True)
        others = np.where(reasons[:, :CHANNELS].any(axis=1, keepdims=True), 1 / (count + 2), 0)
        shares *= np.where(count, others, 1)
        shares[:, frame.constants] = moved * (1 - others) / np.maximum(count, 1)
        expected[:, frame.constants] = frame.levels
    return shares, expected


def _leaders(
    names: tuple[str, ...], shares: Floats, values: Floats, expected: Floats
) -> list[tuple[Contributor, ...]]:
    columns = np.argsort(-shares, axis=1, kind="stable")[:, :MOST_BLAMED]
    cells = np.arange(len(shares))[:, None], columns
    table = [each.tolist() for each in (columns, shares[cells], values[cells], expected[cells])]
    return [
        tuple(
            Contributor(names[column], share, value, guess)
            for column, share, value, guess in zip(*row, strict=True)
            if share >= min(_LEAST_SHARE, row[1][0] / 2) and not math.isnan(value)
        )
        for row in zip(*table, strict=True)
    ]
