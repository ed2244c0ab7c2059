"""The answers of Prometheus's query API."""

from typing import Any

import msgspec

from stream_tme.rows.block import quoted
from stream_tme.rows.roles.account import listed
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.formats.series import SeriesTable
from stream_tme_connectors.files.source.stream import Source


class _Series(msgspec.Struct):
    metric: dict[str, str]
    values: list[tuple[float, str]] = []
    value: tuple[float, str] | None = None
    histograms: list[Any] = []
    histogram: Any = None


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
        found = msgspec.convert(data.get("result"), list[_Series])
        warnings = msgspec.convert(answer.get("warnings"), list[str] | None) or []
        infos = msgspec.convert(answer.get("infos"), list[str] | None) or []
    except ValueError as error:
        raise UserError(f"it is not a valid answer from Prometheus: {error}") from error
    histograms: dict[str, None] = {}
    for series in found:
        metric = series.metric.pop("__name__", "value")
        histograms |= {metric: None} if series.histograms or series.histogram else {}
        if samples := [series.value] if series.value else series.values:
            table.add(metric, series.metric, *zip(*samples, strict=True))
    if histograms:
        table.concerns.append(
            f"the native histograms of {listed(list(histograms))} were left out;"
            " query histogram_quantile() or histogram_avg() of them"
        )
    table.concerns += [f"Prometheus warned: {text!a:.300}" for text in warnings[:5]]
    table.notes += [f"Prometheus remarked: {text!a:.300}" for text in infos[:5]]
    return table.complete()
