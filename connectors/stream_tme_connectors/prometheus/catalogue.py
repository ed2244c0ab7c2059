"""Every metric, with how it is read. `/metrics` and the manual's table both come from here."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from heapq import nlargest
from importlib.metadata import version
from itertools import zip_longest
from typing import Generic, Literal, TypeVar, get_args

from stream_tme.messages import (
    BacktestSummary,
    Band,
    Contributor,
    EventType,
    Forecast,
    RejectCause,
    Risk,
    Severity,
    Shape,
    Status,
    Zone,
)
from stream_tme_connectors.prometheus.edges import edge_count, strongest_edges
from stream_tme_connectors.telemetry import Deliveries, Telemetry
from stream_tme_connectors.telemetry.history import Histogram
from stream_tme_connectors.telemetry.stream import State, StreamHistory

PREFIX = "stream_tme_"
TOP_EDGES = 20
TOP_HOLDINGS = 10
TOP_INCIDENTS = 10
TOP_VARIABLES = 10
_VERSION = version("stream-tme")

Source = TypeVar("Source")
Kind = Literal["counter", "gauge", "histogram"]
Reading = float | Histogram | Mapping[tuple[str, ...], float | Histogram] | None
"""One value, values by their labels, or None while there is nothing to say."""


@dataclass(frozen=True)
class Metric(Generic[Source]):
    name: str
    kind: Kind
    help: str
    read: Callable[[Source], Reading]
    labels: tuple[str, ...] = ()


def _each(labels: Iterable[str], counts: Counter[str]) -> Reading:
    """Counters start at zero, or `increase` would miss their first step."""
    return {(label,): counts[label] for label in labels}


def _stream_states(worker: Telemetry) -> Reading:
    streams = list(worker.history.streams.values())
    return _each(get_args(State), Counter(stream.state for stream in streams))


def _of_receivers(
    name: str, kind: Kind, help: str, read: Callable[[Deliveries, float], float]
) -> Metric[Telemetry]:
    def read_each(worker: Telemetry) -> Reading:
        return {(name,): read(x, worker.clock()) for name, x in worker.deliveries.copy().items()}

    return Metric(name, kind, help, read_each, ("receiver",))


WORKER_METRICS: list[Metric[Telemetry]] = [
    Metric(
        "fits_total",
        "counter",
        "Fits, by whether they started from the previous fit (warm) or from scratch (cold).",
        lambda worker: {
            (start,): sum(steps.counts) for start, steps in worker.history.totals.iterations.items()
        },
        ("start",),
    ),
    Metric(
        "unconverged_fits_total",
        "counter",
        "Fits that reached the limit on steps without converging.",
        lambda worker: worker.history.totals.unconverged_fits,
    ),
    Metric(
        "fit_iterations",
        "histogram",
        "Steps that a fit took.",
        lambda worker: {
            (start,): steps for start, steps in worker.history.totals.iterations.items()
        },
        ("start",),
    ),
    Metric(
        "fit_duration_seconds",
        "histogram",
        "Time that a fit took.",
        lambda worker: worker.history.totals.fit_seconds,
    ),
    Metric(
        "records_total",
        "counter",
        "Input records. Each is either used or rejected.",
        lambda worker: _each(("used", "rejected"), worker.record_counts),
        ("outcome",),
    ),
    Metric(
        "rejects_total",
        "counter",
        "Rejected records, by cause.",
        lambda worker: _each(get_args(RejectCause), worker.history.totals.rejects),
        ("cause",),
    ),
    Metric(
        "rows_total",
        "counter",
        "Rows, by the status of their verdict.",
        lambda worker: _each(get_args(Status), worker.history.totals.rows),
        ("status",),
    ),
    Metric(
        "outliers_total",
        "counter",
        "Rows flagged as outliers.",
        lambda worker: worker.history.totals.outliers,
    ),
    Metric(
        "events_total",
        "counter",
        "Events, by type.",
        lambda worker: _each(get_args(EventType), worker.history.totals.events),
        ("type",),
    ),
    Metric(
        "streams",
        "gauge",
        "Streams by state: incident, silent, unconverged, warming, off or normal.",
        _stream_states,
        ("state",),
    ),
    Metric(
        "consumer_lag_records",
        "gauge",
        "Records waiting in each partition that this worker owns.",
        lambda worker: {(topic, str(number)): lag for (topic, number), lag in worker.lags.items()},
        ("topic", "partition"),
    ),
    Metric(
        "stalled_seconds",
        "gauge",
        "The longest that any partition's input has waited without a commit.",
        lambda worker: worker.stalled_seconds,
    ),
    Metric(
        "silent_streams",
        "gauge",
        "Silent streams, including those in an incident.",
        lambda worker: sum(each.is_silent for each in list(worker.history.streams.values())),
    ),
    Metric(
        "source_up",
        "gauge",
        "1 while a followed file, an MQTT broker or a Prometheus can be read.",
        lambda worker: {(name,): is_up for name, is_up in worker.sources.copy().items()},
        ("source",),
    ),
    _of_receivers(
        "notifications_sent_total",
        "counter",
        "Notifications delivered. A summary counts as one.",
        lambda deliveries, now: deliveries.sent,
    ),
    _of_receivers(
        "notification_failures_total",
        "counter",
        "Failed attempts to notify. They are retried.",
        lambda deliveries, now: deliveries.failures,
    ),
    _of_receivers(
        "notifications_pending",
        "gauge",
        "Events that wait for a receiver, or for the next summary.",
        lambda deliveries, now: deliveries.pending,
    ),
    _of_receivers(
        "notification_delay_seconds",
        "gauge",
        "How long every attempt to notify has been failing.",
        lambda deliveries, now: now - (deliveries.failing_since or now),
    ),
    Metric(
        "publish_failures_total",
        "counter",
        "Attempts to deliver output that failed.",
        lambda worker: worker.publish_failures,
    ),
    Metric(
        "memory_counted_bytes",
        "gauge",
        "Memory counted against `--max-memory`, for the topic that needs the most.",
        lambda worker: worker.counted_bytes,
    ),
    Metric(
        "memory_limit_bytes",
        "gauge",
        "The value of `--max-memory`. New streams that would exceed it are rejected.",
        lambda worker: worker.settings.max_memory,
    ),
    Metric(
        "topic_at_risk",
        "gauge",
        "1 if a topic's configuration could lose records. The log says how to fix it.",
        lambda worker: {(topic,): each for topic, each in worker.topics_at_risk.items()},
        ("topic",),
    ),
    Metric("ready", "gauge", "1 while `/readyz` answers 200.", lambda worker: worker.is_ready),
    Metric(
        "window_rows",
        "gauge",
        "The window setting.",
        lambda worker: worker.settings.window,
    ),
    Metric(
        "model_age_limit_rows",
        "gauge",
        "`stream_model_age_limit_rows` for the streams with no settings of their own.",
        lambda worker: worker.model_age_limit,
    ),
    Metric(
        "worker_info",
        "gauge",
        "Always 1; the labels give the release and the main settings.",
        lambda worker: {(_VERSION, worker.settings.preset, worker.settings.learning): 1},
        ("version", "preset", "learning"),
    ),
]


def _of_fit(
    name: str, help: str, read: Callable[[Shape], Reading], labels: tuple[str, ...] = ()
) -> Metric[StreamHistory]:
    def read_latest(stream: StreamHistory) -> Reading:
        return None if (shape := stream.shape) is None else read(shape)

    return Metric(name, "gauge", help, read_latest, labels)


def _window_fill(stream: StreamHistory) -> Reading:
    if (shape := stream.shape) is not None:
        return shape.n
    return None if (verdict := stream.verdict) is None else verdict.rows_seen


def _of_contributors(
    name: str, help: str, read: Callable[[Contributor], float]
) -> Metric[StreamHistory]:
    def read_recent(stream: StreamHistory) -> Reading:
        if (outlier := stream.recent_outlier) is None:
            return None
        return {(each.name,): read(each) for each in outlier.contributors}

    return Metric(name, "gauge", help, read_recent, ("variable",))


def _open_incidents(stream: StreamHistory) -> Reading:
    severities = Counter[str](each.severity or "warning" for each in stream.open_incidents)
    return _each(get_args(Severity), severities)


def _incident_peaks(stream: StreamHistory) -> Reading:
    return {
        (each.severity or "warning", next((x.name for x in each.contributors), "")): each.peak
        for each in reversed(stream.open_incidents[:TOP_INCIDENTS])
    }


def _of_open_variables(
    name: str, help: str, read: Callable[[Band | Contributor], float | None]
) -> Metric[StreamHistory]:
    def read_latest(stream: StreamHistory) -> Reading:
        values = {(each.name,): read(each) for each in _open_variables(stream)}
        return {labels: value for labels, value in values.items() if value is not None}

    return Metric(name, "gauge", help, read_latest, ("variable",))


def _open_variables(stream: StreamHistory) -> list[Band | Contributor]:
    """Each incident's leader first. Without `--expected`, only an outlier has expectations."""
    ranks = zip_longest(*(incident.contributors for incident in stream.open_incidents))
    blamed = dict.fromkeys(each.name for rank in ranks for each in rank if each)
    if not blamed or stream.is_off or stream.is_silent:
        return []
    row, outlier = stream.scored, stream.recent_outlier
    latest = (row and row.expected) or (outlier and outlier.contributors) or ()
    readings = {each.name: each for each in latest}
    return [readings[name] for name in blamed if name in readings][:TOP_VARIABLES]


def _latest_risks(stream: StreamHistory) -> list[Risk]:
    return [risks[-1] for risks in list(stream.risks.values())]


def _of_portfolios(
    name: str, help: str, read: Callable[[Risk], float | None]
) -> Metric[StreamHistory]:
    def read_latest(stream: StreamHistory) -> Reading:
        values = {(risk.portfolio,): read(risk) for risk in _latest_risks(stream)}
        return {labels: value for labels, value in values.items() if value is not None}

    return Metric(f"portfolio_{name}", "gauge", help, read_latest, ("portfolio",))


def _of_forecasts(
    name: str, help: str, read: Callable[[Forecast, BacktestSummary], float]
) -> Metric[StreamHistory]:
    def read_latest(stream: StreamHistory) -> Reading:
        return {
            (risk.portfolio, str(each.horizon), f"{each.confidence:g}"): read(each, each.backtest)
            for risk in _latest_risks(stream)
            for each in risk.forecasts
            if each.backtest
        }

    labels = "portfolio", "horizon", "confidence"
    return Metric(f"portfolio_{name}", "gauge", help, read_latest, labels)


def _largest_contributions(stream: StreamHistory) -> Reading:
    return {
        (risk.portfolio, holding.name): holding.contribution
        for risk in _latest_risks(stream)
        for holding in nlargest(TOP_HOLDINGS, risk.holdings, lambda each: abs(each.contribution))
    }


STREAM_METRICS: list[Metric[StreamHistory]] = [
    _of_fit("last_fit_iterations", "Steps of the last fit.", lambda fit: fit.iterations),
    _of_fit(
        "last_fit_residual",
        "The error that remained when the last fit ended.",
        lambda fit: fit.residual,
    ),
    _of_fit(
        "last_fit_convergence_ratio",
        "The factor by which each step of the last fit shrank the error. Near 1 is slow.",
        lambda fit: fit.convergence_ratio,
    ),
    Metric(
        "last_fit_converged",
        "gauge",
        "1 if the last fit converged, 0 if it did not or failed.",
        lambda stream: not stream.unconverged if stream.fits or stream.unconverged else None,
    ),
    _of_fit("last_fit_alpha", "Regularization of the last fit.", lambda fit: fit.alpha),
    Metric(
        "last_fit_timestamp_seconds",
        "gauge",
        "When the last fit was published, by the worker's clock.",
        lambda stream: stream.fit_at,
    ),
    Metric(
        "last_row_timestamp_seconds",
        "gauge",
        "When the last row was judged, by the worker's clock.",
        lambda stream: stream.row_at,
    ),
    Metric(
        "model_age_rows",
        "gauge",
        "Rows since the detector was refitted. The `last_fit` metrics describe shapes instead.",
        lambda stream: stream.model_age,
    ),
    Metric(
        "stream_model_age_limit_rows",
        "gauge",
        "The model is stale beyond this age: five windows, at least 2,500 rows. Absent if frozen.",
        lambda stream: stream.model_age_limit,
    ),
    Metric(
        "window_fill_rows",
        "gauge",
        "Rows in the last fit, or rows gathered so far during the warm-up.",
        _window_fill,
    ),
    Metric(
        "score",
        "gauge",
        "Score of the last row.",
        lambda stream: None if (scored := stream.scored) is None else scored.score,
    ),
    Metric(
        "score_peak",
        "gauge",
        "Highest score in the last 30 to 60 seconds of rows.",
        lambda stream: None if stream.scored is None else stream.recent_peak,
    ),
    Metric(
        "score_threshold",
        "gauge",
        "The score above which a row is an outlier.",
        lambda stream: None if (scored := stream.scored) is None else scored.threshold,
    ),
    Metric("stream_scored_rows_total", "counter", "Rows scored.", lambda each: each.scored_rows),
    Metric("stream_outliers_total", "counter", "Rows flagged.", lambda each: each.outliers),
    Metric(
        "stream_incidents_total", "counter", "Incidents opened.", lambda each: each.incident_count
    ),
    Metric(
        "stream_structure_changes_total",
        "counter",
        "New regimes, and events of edges appearing, breaking or changing sign.",
        lambda stream: stream.structure_changes,
    ),
    Metric(
        "incident_open",
        "gauge",
        "1 while any incident is open.",
        lambda stream: stream.open_incident is not None,
    ),
    Metric("open_incidents", "gauge", "Incidents that are open.", _open_incidents, ("severity",)),
    Metric(
        "incident_peak_score",
        "gauge",
        f"Peak scores of the {TOP_INCIDENTS} worst open incidents, by their most blamed variable.",
        _incident_peaks,
        ("severity", "variable"),
    ),
    _of_open_variables(
        "incident_actual",
        f"The last reading of up to {TOP_VARIABLES} variables of open incidents.",
        lambda variable: variable.value,
    ),
    _of_open_variables(
        "incident_expected",
        "The expected values of the variables of open incidents.",
        lambda variable: variable.expected,
    ),
    _of_open_variables(
        "incident_band_low",
        "With `--expected`, the lower edge of those variables' normal band.",
        lambda variable: variable.low if isinstance(variable, Band) else None,
    ),
    _of_open_variables(
        "incident_band_high",
        "With `--expected`, the upper edge of those variables' normal band.",
        lambda variable: variable.high if isinstance(variable, Band) else None,
    ),
    _of_contributors(
        "contributor_share_ratio",
        "Blame for the last outlier, for up to 5 variables. Gone after a minute without outliers.",
        lambda variable: variable.share,
    ),
    _of_contributors(
        "contributor_actual",
        "The values of the variables blamed for the last outlier.",
        lambda variable: variable.value,
    ),
    _of_contributors(
        "contributor_expected",
        "The expected values of the variables blamed for the last outlier.",
        lambda variable: variable.expected,
    ),
    Metric(
        "stream_silent",
        "gauge",
        "1 while the stream is silent.",
        lambda stream: stream.is_silent,
    ),
    Metric(
        "stream_off",
        "gauge",
        "1 while the machine is off, according to `--running`.",
        lambda stream: stream.is_off,
    ),
    Metric("stuck_variables", "gauge", "Variables that are stuck.", lambda each: len(each.stuck)),
    _of_fit("variables", "Variables in the shape.", lambda fit: len(fit.names)),
    _of_fit("edges", "Pairs of variables whose correlation is above the threshold.", edge_count),
    _of_fit(
        "edge_correlation",
        f"Correlations of the {TOP_EDGES} strongest edges, with any factors removed.",
        lambda fit: {(a, b): value for a, b, value in strongest_edges(fit, TOP_EDGES)},
        ("a", "b"),
    ),
    _of_fit(
        "shape_drift", "Relative change of the shape since the previous fit.", lambda fit: fit.drift
    ),
    _of_fit(
        "shape_repair_ratio",
        "How much the shape was changed to make it positive definite, from 0 to 1.",
        lambda fit: fit.repair,
    ),
    _of_fit(
        "factor_share_ratio", "The first factor's share of variance.", lambda fit: fit.factor_share
    ),
    _of_portfolios(
        "volatility",
        "Forecast standard deviation of the next return.",
        lambda risk: risk.volatility,
    ),
    _of_portfolios(
        "value_at_risk",
        "The loss that the next row exceeds with a chance of 1 - confidence.",
        lambda risk: risk.value_at_risk,
    ),
    _of_portfolios(
        "expected_shortfall",
        "The mean loss beyond the value-at-risk.",
        lambda risk: risk.expected_shortfall,
    ),
    _of_forecasts(
        "level_value_at_risk",
        "The value-at-risk at each horizon and level.",
        lambda forecast, _: forecast.value_at_risk,
    ),
    _of_forecasts(
        "level_expected_shortfall",
        "The expected shortfall at each horizon and level.",
        lambda forecast, _: forecast.expected_shortfall,
    ),
    _of_forecasts(
        "recent_breaches",
        "Breaches in the last 250 tests. Restarts do not reset it.",
        lambda _, backtest: backtest.recent_breaches,
    ),
    _of_forecasts(
        "traffic_light",
        "The Basel zone of the last 250 tests: 0 is green, 1 yellow and 2 red.",
        lambda _, backtest: get_args(Zone).index(backtest.zone),
    ),
    _of_portfolios("return", "The return of the last row.", lambda risk: risk.realised),
    _of_portfolios("missing_holdings", "Holdings without data.", lambda risk: len(risk.missing)),
    Metric(
        "portfolio_contribution",
        "gauge",
        f"The {TOP_HOLDINGS} largest contributions to the volatility.",
        _largest_contributions,
        ("portfolio", "variable"),
    ),
    Metric(
        "portfolio_forecasts_total",
        "counter",
        "Forecasts that have been compared with their outcome.",
        lambda stream: _each(list(stream.risks), stream.forecasts),
        ("portfolio",),
    ),
    Metric(
        "portfolio_breaches_total",
        "counter",
        "Losses beyond the value-at-risk, including those later withdrawn.",
        lambda stream: _each(list(stream.risks), stream.breaches),
        ("portfolio",),
    ),
]
