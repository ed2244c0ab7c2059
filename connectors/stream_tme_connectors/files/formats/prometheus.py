"""The answers of Prometheus's query API."""

from typing import Any

import msgspec
import numpy as np

from stream_tme.rows.block import quoted
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.formats.series import SeriesTable
from stream_tme_connectors.files.source.stream import Source

_LATEST_SECOND = 9e9


class _Series(msgspec.Struct):
    metric: dict[str, str]
    values: list[tuple[float, str]] = []
    value: tuple[float, str] | None = None


def table_of(answer: Any, source: Source, settings: Settings) -> SeriesTable | None:
    """None if the document is no such answer."""
    if not isinstance(answer, dict):
        return None
    if answer.get("status") == "error" and "errorType" in answer:
        raise UserError(f"it is an error from Prometheus: {quoted(answer.get('error'))}")
    data = answer.get("data", answer)
    if not isinstance(data, dict) or data.get("resultType") not in ("matrix", "vector"):
        return None
    table = SeriesTable("Prometheus's answer", source, settings)
    try:
        for series in msgspec.convert(data.get("result"), list[_Series]):
            if samples := [series.value] if series.value else series.values:
                seconds, values = (np.array(x, np.float64) for x in zip(*samples, strict=True))
                if not (np.abs(seconds) < _LATEST_SECOND).all():
                    raise ValueError("a time is not in seconds")
                metric = series.metric.pop("__name__", "value")
                times = np.rint(seconds * 1000).astype(np.int64) * 10**6
                table.add(table.number_of(metric, series.metric), times, values)
    except ValueError as error:
        raise UserError(f"it is not a valid answer from Prometheus: {error}") from error
    return table.complete()
