import subprocess

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.tables import read_block
from stream_tme.messages import Band, FitCost, Forecast, Holding, Output, Risk
from stream_tme.risk.backtest import Backtest
from stream_tme.settings import Settings
from stream_tme.shapes import read_shape
from stream_tme_connectors.prometheus import STEADY_STREAMS, TROUBLED_STREAMS, exposition
from stream_tme_connectors.prometheus.catalogue import PREFIX, STREAM_METRICS, WORKER_METRICS
from stream_tme_connectors.prometheus.edges import strongest_edges
from stream_tme_connectors.telemetry import Deliveries, Telemetry
from tests.support.metric_tables import metric_tables
from tests.support.outputs import (
    Clock,
    event,
    incident,
    joined,
    opened,
    overlapping,
    quiet,
    reject,
    shape,
    verdict,
    warming,
)


@pytest.fixture
def telemetry():
    return Telemetry(Settings(), clock=Clock())


def scrape(telemetry):
    """Values by (name, label values in the order of their names)."""
    samples = [
        ((each.name.removeprefix(PREFIX), *dict(sorted(each.labels.items())).values()), each.value)
        for family in text_string_to_metric_families(exposition(telemetry).decode())
        for each in family.samples
    ]
    assert len(dict(samples)) == len(samples), "a series is given twice"
    return dict(samples)


def labels_of(name, telemetry):
    return {tuple(labels) for found, *labels in scrape(telemetry) if found == name}


def risk(key, seq, names, realised):
    holdings = tuple(Holding(name, 1, (-1) ** place * place) for place, name in enumerate(names))
    levels = {"volatility": 1, "confidence": 0.99, "value_at_risk": 2, "expected_shortfall": 3}
    outcome = {"realised": realised, "breach": (realised or 0) < -2, "holdings": holdings}
    year = Backtest(250, 5, severity=5, recent=[(row, 1) for row in range(5)])
    outcome["forecasts"] = (Forecast(10, 0.99, 6, 9, backtest=year.summary(0.99)),)
    return Risk(key=key, seq=seq, time=None, portfolio="fund", model=0, **levels, **outcome)


def busy(telemetry, key="pump", names=("flow", "heat", "noise", "speed")):
    fits = [shape(key, 0, names, warm=False, iterations=12), shape(key, 9, names)]
    rest = Output(shapes=fits, rejects=[reject()], costs=[FitCost(key, 0.004)] * 2)
    rest.risks = [risk(key, 10 + n, names, each) for n, each in enumerate([None, -2.5, 0.5])]
    trouble = incident(key, 10, 13, blames=names[0], closed=False)
    trouble.verdicts[-1].expected = tuple(Band(name, 7.5, 4.5, 4, 5) for name in names)
    telemetry.observe(joined(Output([warming(key, 0)]), quiet(key, 1, 10), trouble, rest))
    telemetry.records(13, 1)
    telemetry.lag({("in", 2): 40})
    telemetry.topics({"in.state": False, "in.verdicts": True})
    telemetry.memory(2**30)
    telemetry.source("mqtt", False)
    telemetry.deliveries["slack"] = Deliveries(pending=2, sent=3, failures=4, failing_since=940)
    return telemetry


def test_the_values_are_those_reported(telemetry):
    telemetry.publish_failed()
    expected = {
        ("fits_total", "cold"): 1,
        ("fit_iterations_sum", "cold"): 12,
        ("fit_iterations_bucket", "3.0", "warm"): 0,
        ("fit_iterations_bucket", "5.0", "warm"): 1,
        ("fit_duration_seconds_sum",): 0.008,
        ("records_total", "used"): 13,
        ("rejects_total", "malformed"): 1,
        ("rejects_total", "late"): 0,
        ("rows_total", "scored"): 12,
        ("rows_total", "warming"): 1,
        ("outliers_total",): 3,
        ("streams", "incident"): 1,
        ("consumer_lag_records", "2", "in"): 40,
        ("publish_failures_total",): 1,
        ("topic_at_risk", "in.state"): 0,
        ("topic_at_risk", "in.verdicts"): 1,
        ("memory_counted_bytes",): 2**30,
        ("memory_limit_bytes",): 2**32,
        ("model_age_limit_rows",): 2500,
        ("last_fit_iterations", "pump"): 4,
        ("last_fit_converged", "pump"): 1,
        ("last_fit_timestamp_seconds", "pump"): 1000,
        ("model_age_rows", "pump"): 12,
        ("score", "pump"): 9,
        ("incident_open", "pump"): 1,
        ("contributor_actual", "pump", "flow"): 7.25,
        ("contributor_expected", "pump", "flow"): 4.5,
        ("incident_actual", "pump", "flow"): 7.5,
        ("incident_expected", "pump", "flow"): 4.5,
        ("incident_band_low", "pump", "flow"): 4,
        ("incident_band_high", "pump", "flow"): 5,
        ("source_up", "mqtt"): 0,
        ("notifications_pending", "slack"): 2,
        ("notifications_sent_total", "slack"): 3,
        ("notification_failures_total", "slack"): 4,
        ("notification_delay_seconds", "slack"): 60,
        ("edges", "pump"): 3,
        ("edge_correlation", "flow", "heat", "pump"): 0.4,
        ("portfolio_value_at_risk", "fund", "pump"): 2,
        ("portfolio_level_value_at_risk", "0.99", "10", "fund", "pump"): 6,
        ("portfolio_traffic_light", "0.99", "10", "fund", "pump"): 1,
        ("portfolio_return", "fund", "pump"): 0.5,
        ("portfolio_forecasts_total", "fund", "pump"): 2,
        ("portfolio_breaches_total", "fund", "pump"): 1,
        ("portfolio_contribution", "fund", "pump", "speed"): -3,
    }
    assert scrape(busy(telemetry)).items() >= expected.items()


def test_every_metric_appears_and_passes_promtool_whatever_the_names(telemetry):
    names = ('a"b\\', "two\nlines", "é" * 500 + "1", "é" * 500 + "2")
    text = exposition(busy(telemetry, '"} 1\n# <script>', names))
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True)
    assert checked.returncode == 0, checked.stderr
    found = {name.removesuffix("_count") for name, *_ in scrape(telemetry)}
    assert found >= {metric.name for metric in [*WORKER_METRICS, *STREAM_METRICS]}
    assert ('"} 1\n# <script>', 'a"b\\') in labels_of("contributor_actual", telemetry)


def test_only_the_largest_contributions_have_series(telemetry):
    telemetry.observe(Output(risks=[risk("a", 0, [f"x{n}" for n in range(30)], None)]))
    expected = {("fund", "a", f"x{n}") for n in range(20, 30)}
    assert labels_of("portfolio_contribution", telemetry) == expected


def test_a_stall_lasts_through_restarts_and_the_progress_of_other_partitions(telemetry):
    stuck, moving = ("in", 0), ("in", 1)
    for _ in range(3):
        telemetry.waiting([stuck, moving])
        telemetry.clock.now += 30
        telemetry.progress([moving])
        telemetry.interrupt()
    assert scrape(telemetry)["stalled_seconds",] == 90
    telemetry.waiting([stuck])
    telemetry.progress([stuck])
    assert scrape(telemetry)["stalled_seconds",] == 0


def test_a_frozen_model_has_no_age_limit():
    assert ("model_age_limit_rows",) not in scrape(Telemetry(Settings(learning="frozen")))


def test_a_models_age_follows_the_detector_and_its_limit_the_streams_settings():
    tables = {"long": {"window": 5000}, "short": {"window": 50}, "fixed": {"learning": "frozen"}}
    whole = Telemetry(Settings(streams=tables))
    topic = whole.add_topic("in")
    for key in tables:
        topic.observe(Output([verdict(key, 3000)], [shape(key, 3000)]))
    assert (
        scrape(whole).items()
        >= {
            ("model_age_rows", "in/short"): 3000,
            ("stream_model_age_limit_rows", "in/short"): 2500,
            ("stream_model_age_limit_rows", "in/long"): 25_000,
        }.items()
    )
    assert [key for key, each in whole.history.streams.items() if each.is_stale] == ["in/short"]


def test_open_incidents_go_by_severity_and_variable(telemetry):
    telemetry.observe(overlapping("a"))
    assert (
        scrape(telemetry).items()
        >= {
            ("incident_open", "a"): 1,
            ("open_incidents", "critical", "a"): 1,
            ("open_incidents", "warning", "a"): 1,
            ("stream_incidents_total", "a"): 3,
            ("events_total", "incident_escalated"): 1,
        }.items()
    )
    expected = {("critical", "a", "heat"), ("warning", "a", "speed")}
    assert labels_of("incident_peak_score", telemetry) == expected


def test_an_incident_from_before_a_restart_has_its_series_before_any_row(telemetry):
    telemetry.add_topic("in").see_open({"a": [opened("a", 10)]})
    assert (
        scrape(telemetry).items()
        >= {
            ("streams", "incident"): 1,
            ("incident_open", "in/a"): 1,
            ("incident_peak_score", "critical", "in/a", "flow"): 9,
        }.items()
    )


def test_warnings_do_not_crowd_out_a_critical_incident(telemetry):
    telemetry.see_open({f"k{i}": [opened("", 0, "warning")] for i in range(200)})
    telemetry.see_open({"last": [opened("last", 0)]})
    assert scrape(telemetry)["open_incidents", "critical", "last"] == 1


def test_only_some_variables_of_open_incidents_have_readings(telemetry):
    names = [f"x{n}" for n in range(40)]
    row = verdict("a", 50)
    row.expected = tuple(Band(name, None if name == "x29" else 1, 2, 1.5, 2.5) for name in names)
    telemetry.observe(Output([row]))
    assert not labels_of("incident_expected", telemetry)
    telemetry.see_open({"a": [opened("a", n, blames=names[n], peak=n) for n in range(30)]})
    assert labels_of("incident_expected", telemetry) == {("a", x) for x in names[20:30]}
    assert labels_of("incident_actual", telemetry) == {("a", x) for x in names[20:29]}


def test_without_bands_the_readings_are_those_of_the_last_outlier(telemetry):
    telemetry.observe(incident("a", 0, 3, closed=False))
    assert scrape(telemetry)["incident_actual", "a", "flow"] == 7.25
    assert not labels_of("incident_band_low", telemetry)


def test_a_silent_stream_has_its_series_however_many_there_are(telemetry):
    telemetry.observe(Output([verdict(f"k{n}", 0) for n in range(200)], events=[opened("k0", 0)]))
    telemetry.observe(Output(events=[event(key, 0, "stream_silent") for key in ("k0", "k199")]))
    off = verdict("k1", 1)
    off.status, off.score = "off", None
    telemetry.observe(Output([off]))
    expected = {("silent_streams",): 2, ("stream_silent", "k199"): 1, ("stream_off", "k1"): 1}
    assert scrape(telemetry).items() >= expected.items()
    telemetry.observe(Output(events=[event("k0", 1, "stream_resumed")]))
    assert scrape(telemetry)["stream_silent", "k0"] == 0


def test_an_outlier_between_scrapes_shows_for_a_while_and_then_goes(telemetry):
    telemetry.observe(Output([verdict("a", 0, 8), verdict("a", 1)]))
    seen = []
    for seq in range(2, 12):
        telemetry.clock.now += 10
        telemetry.observe(Output([verdict("a", seq)]))
        values = scrape(telemetry)
        seen.append((values["score_peak", "a"], ("contributor_actual", "a", "flow") in values))
    assert seen[:3] == [(8, True)] * 3
    assert seen[-2:] == [(0.5, False)] * 2


def test_edges_are_capped_and_old_ones_dropped(telemetry):
    for letter in "xy":
        telemetry.observe(Output(shapes=[shape("a", 0, [f"{letter}{i}" for i in range(100)])]))
    expected = {(f"y{i}", f"y{i + 1}", "a") for i in range(20)}
    assert labels_of("edge_correlation", telemetry) == expected


def test_the_strongest_edges_are_those_of_the_public_reader():
    rows = np.random.default_rng(0).standard_normal((30, 12)) * np.arange(1, 13)
    fit = shape("a", 0, list("abcdefghijkl"), rows.T @ rows)
    ours, theirs = strongest_edges(fit, 5), read_shape(fit).edges[:5]
    assert ours == [(a, b, pytest.approx(value)) for a, b, value in theirs]


def test_series_leave_with_their_partition_and_totals_stay(telemetry):
    busy(telemetry).forget(["pump"])
    telemetry.lag({})
    values = scrape(telemetry)
    assert not [series for series in values if {"pump", "in"} & set(series)]
    assert values["rows_total", "scored"] == 12


def test_a_hundred_thousand_keys_give_a_bounded_scrape_that_names_trouble(telemetry):
    for first in range(0, 100_000, 5000):
        telemetry.observe(Output([warming(f"k{i}", 0) for i in range(first, first + 5000)]))
    for i in range(99_900, 100_000):
        telemetry.observe(incident(f"k{i}", 1, 3, closed=False))
    values = scrape(telemetry)
    open_incidents = [value for (name, *_), value in values.items() if name == "incident_open"]
    assert len(open_incidents) == STEADY_STREAMS + TROUBLED_STREAMS
    assert sum(open_incidents) == TROUBLED_STREAMS
    assert values["streams", "incident"] == 100
    assert len(values) < 2000
    assert len(telemetry.history.streams) == telemetry.settings.max_streams


def test_the_manual_lists_the_catalogue():
    assert read_block("reference/monitoring.md", "metrics") == metric_tables(), (
        "run: python -m tests.support.metric_tables"
    )
