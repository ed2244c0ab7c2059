"""The telemetry in Prometheus's text format. Nothing is computed until a scrape asks."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric as Family
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from stream_tme_connectors.prometheus.catalogue import (
    PREFIX,
    STREAM_METRICS,
    WORKER_METRICS,
    Metric,
    Reading,
)
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.telemetry.history import Histogram
from stream_tme_connectors.telemetry.stream import StreamHistory

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
STEADY_STREAMS = 100
TROUBLED_STREAMS = 25
_TROUBLES = ("incident", "silent", "unconverged")
_LONGEST_LABEL = 120
_FAMILIES = {
    "counter": CounterMetricFamily,
    "gauge": GaugeMetricFamily,
    "histogram": HistogramMetricFamily,
}


def exposition(telemetry: Telemetry) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Catalogue(telemetry))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Catalogue(Collector):
    def __init__(self, telemetry: Telemetry) -> None:
        self._telemetry = telemetry

    def collect(self) -> Iterator[Family]:
        for of_worker in WORKER_METRICS:
            yield _family(of_worker, (), [((), of_worker.read(self._telemetry))])
        streams = _with_own_series(list(self._telemetry.history.streams.values()))
        for metric in STREAM_METRICS:
            readings = [((stream.key,), metric.read(stream)) for stream in streams]
            yield _family(metric, ("stream",), readings)


def _with_own_series(streams: list[StreamHistory]) -> list[StreamHistory]:
    """The oldest streams, so that series are steady, and then those that need attention."""
    others = streams[STEADY_STREAMS:]
    troubled = [stream for stream in others if stream.state in _TROUBLES]
    troubled.sort(key=lambda stream: (not stream.is_critical, _TROUBLES.index(stream.state)))
    return streams[:STEADY_STREAMS] + troubled[:TROUBLED_STREAMS]


def _family(
    metric: Metric[Any],
    owner_labels: tuple[str, ...],
    readings: Iterable[tuple[tuple[str, ...], Reading]],
) -> Family:
    family = _FAMILIES[metric.kind](
        PREFIX + metric.name, metric.help, labels=owner_labels + metric.labels
    )
    for owner, reading in readings:
        if reading is None:
            continue
        for own, value in reading.items() if isinstance(reading, Mapping) else [((), reading)]:
            labels = [_shortened(label) for label in owner + own]
            if isinstance(value, Histogram):
                bounds = [*map(floatToGoString, value.bounds), "+Inf"]
                buckets = list(zip(bounds, accumulate(list(value.counts)), strict=True))
                family.add_metric(labels, buckets, value.total)
            else:
                family.add_metric(labels, float(value))
    return family


def _shortened(label: str) -> str:
    """Long names end in a digest, because two series with equal labels would spoil the scrape."""
    if len(label) <= _LONGEST_LABEL:
        return label
    return f"{label[: _LONGEST_LABEL - 13]}…{hashlib.sha256(label.encode()).hexdigest()[:12]}"
