"""Rows as messages. `verdicts_kernel.py` adds their scores and explanations."""

from msgspec import Struct

from stream_tme._arrays import Floats, Mask, empty_rows
from stream_tme.detector.model import Model
from stream_tme.messages import Band, Event, Verdict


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
