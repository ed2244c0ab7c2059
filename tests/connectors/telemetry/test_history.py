import gc
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tme.messages import Output
from stream_tme_connectors.telemetry.history import History
from tests.support.outputs import (
    event,
    incident,
    joined,
    opened,
    overlapping,
    quiet,
    shape,
    verdict,
    warming,
)


def history_of(*outputs, points=1024, span=5000, max_streams=None):
    history = History(points=points, span=span, max_streams=max_streams)
    for output in outputs:
        history.observe(output, 0)
    return history


@given(st.lists(st.tuples(st.integers(1, 9), st.floats(0, 50)), min_size=1), st.integers(1, 40))
def test_a_short_series_keeps_the_peak_the_sum_and_the_count(steps, batch):
    seq, verdicts = 0, []
    for gap, score in steps * 10:
        verdicts.append(verdict("a", seq := seq + gap, score))
    batches = [Output(verdicts[at : at + batch]) for at in range(0, len(verdicts), batch)]
    buckets = history_of(*batches, points=8, span=None).streams["a"].score.buckets
    top = max(verdicts, key=lambda each: each.score)
    assert len(buckets) <= 8
    assert (top.seq, top.time, top.score) in [(b.seq, b.time, b.peak) for b in buckets]
    assert sum(bucket.count for bucket in buckets) == len(verdicts)
    assert sum(b.total for b in buckets) == pytest.approx(sum(v.score for v in verdicts))


def test_a_live_chart_covers_the_latest_rows():
    history = history_of(*(quiet("a", at, at + 1000) for at in range(0, 40_000, 1000)))
    buckets = history.streams["a"].score.buckets
    assert 25_000 < buckets[0].seq <= 35_010
    assert buckets[-1].seq > 39_900


def test_the_state_follows_the_messages():
    history = history_of()
    story = [
        (Output([warming("a", 0)]), "warming"),
        (Output([warming("a", 1)], [shape("a", 1)]), "normal"),
        (Output([verdict("a", 2)], [shape("a", 2, converged=False)]), "unconverged"),
        (Output([verdict("a", 3)], [shape("a", 3)]), "normal"),
        (Output([verdict("a", 4)], events=[event("a", 4, "fit_failed")]), "unconverged"),
        (Output(shapes=[shape("a", 6)], events=[event("a", 5, "fit_failed")]), "normal"),
        (incident("a", 7, 9, closed=False), "incident"),
        (Output(events=[event("a", 9, "incident_closed", start=7, end=8)]), "normal"),
    ]
    for output, state in story:
        history.observe(output, 0)
        assert history.streams["a"].state == state


def test_an_incident_that_another_worker_opened_is_known_from_its_verdicts():
    stream = history_of(Output([verdict("a", 70, incident=40)])).streams["a"]
    assert stream.open_incident.start == 40


def row_by_row(output):
    return [
        Output([x], events=[e for e in output.events if e.seq == x.seq]) for x in output.verdicts
    ]


def told(incidents):
    return [(x.start, x.end, x.severity, x.peak, x.contributors[0].name) for x in incidents]


@pytest.mark.parametrize("batches", [row_by_row, lambda output: [output]])
def test_overlapping_incidents_keep_their_own_variables_and_ends(batches):
    stream = history_of(*batches(overlapping("a"))).streams["a"]
    heat, speed = (10, None, "critical", 12, "heat"), (40, None, "warning", 50, "speed")
    assert told(stream.open_incidents) == [heat, speed]
    assert told(stream.incidents.values()) == [heat, (20, 29, "warning", 30, "flow"), speed]
    assert stream.incidents[20].adoption == "flow moved from 4.5 to 7.25"
    assert stream.incident_count == 3


def test_an_incident_that_never_leads_a_row_is_known_from_its_events():
    second = Output(events=[opened("a", 5, blames="heat")])
    stream = history_of(incident("a", 0, 9, peak=20, closed=False), second).streams["a"]
    assert [each.start for each in stream.open_incidents] == [5, 0]


def test_a_spike_in_another_variable_is_not_the_peak_of_the_oldest_incident():
    spike = Output([verdict("a", 9, 80, blames="noise", incident=0)])
    stream = history_of(incident("a", 0, 9, closed=False), spike).streams["a"]
    assert told(stream.open_incidents) == [(0, None, None, 9, "flow")]


def test_events_that_are_delivered_again_change_nothing():
    story = overlapping("a")
    once, twice = history_of(story), history_of(story, Output(events=story.events[:2]))
    assert told(twice.streams["a"].incidents.values()) == told(once.streams["a"].incidents.values())
    assert len(twice.streams["a"].open_incidents) == 2


def test_the_monitor_has_the_last_word_on_what_is_open():
    history = history_of(incident("a", 0, 9, closed=False))
    for peak in (9.0, 20.0):
        history.see_open({"a": [opened("a", 50, peak=peak)], "calm": []})
    assert list(history.streams) == ["a"]
    assert told(history.streams["a"].incidents.values()) == [(50, None, "critical", 20, "flow")]


@pytest.mark.parametrize("span", [5000, None])
def test_an_open_incident_outlasts_any_number_of_others(span):
    others = [
        incident("a", 10 * i, 10 * i + 3, peak=99, severity="critical") for i in range(1, 300)
    ]
    history = history_of(Output(events=[opened("a", 0, "warning")]), *others, span=span)
    assert history.streams["a"].open_incident is history.streams["a"].incidents[0]


def test_outliers_that_led_up_to_an_incident_are_not_lone():
    before = Output([verdict("a", 1, 5), verdict("a", 9, 5)])
    stream = history_of(before, Output([verdict("a", 10, 5, incident=9)])).streams["a"]
    assert [each.seq for each in stream.lone_outliers] == [1]


def test_the_samples_of_a_long_incident_are_few_and_span_it():
    samples = history_of(incident("a", 0, 5000)).streams["a"].incidents[0].samples
    assert 20 <= len(samples) <= 48
    assert samples[0].seq == 0
    assert samples[-1].seq > 4700


@pytest.mark.parametrize(("span", "first_is_kept"), [(5000, False), (None, True)])
def test_live_the_newest_incidents_stay_and_in_a_report_the_strongest(span, first_is_kept):
    outputs = [incident("a", 10 * i, 10 * i + 3, peak=900 - i) for i in range(300)]
    stream = history_of(*outputs, span=span).streams["a"]
    assert stream.incident_count == 300
    assert len(stream.incidents) < 150
    assert (0 in stream.incidents, 2990 in stream.incidents) == (first_is_kept, True)


def test_a_variable_is_stuck_until_it_moves_or_leaves():
    story = [("stuck", "x"), ("stuck", "y"), ("stuck", "z"), ("unstuck", "x"), ("left", "z")]
    events = [event("a", 0, f"variable_{kind}", name=name) for kind, name in story]
    assert history_of(Output(events=events)).streams["a"].stuck == ("y",)


@pytest.mark.parametrize("ending", ["stream_expired", "stream_reset"])
def test_a_stream_that_ended_leaves_unless_it_came_back_in_the_same_batch(ending):
    endings = Output(events=[event(key, 9, ending) for key in "ab"])
    batch = joined(endings, Output([warming("b", 0)]))
    history = history_of(quiet("a", 0, 9), incident("b", 0, 9, closed=False), batch)
    assert {key: stream.state for key, stream in history.streams.items()} == {"b": "warming"}
    assert history.totals.rows == {"scored": 18, "warming": 1}


def test_streams_beyond_the_limit_push_out_the_oldest():
    history = history_of(Output([warming(key, 0) for key in "abcd"]), max_streams=3)
    assert list(history.streams) == ["b", "c", "d"]


def test_memory_levels_off_at_the_least_share_of_points():
    history, sizes = history_of(points=16), []
    tracemalloc.start()
    try:
        for start in range(0, 601, 3):
            for key in map(str, range(30)):
                history.observe(incident(key, start, start + 2), 0)
            if start in (300, 600):
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] < 1.15 * sizes[0]
    assert sizes[1] < 30 * 12_000


def test_idle_streams_give_up_points_to_new_ones():
    history = history_of(quiet("idle", 0, 700), Output([warming(str(i), 0) for i in range(3000)]))
    assert len(history.streams["idle"].score.buckets) <= 16


def test_a_row_beyond_a_hard_limit_does_not_end_the_warm_up():
    row = verdict("a", 0, 9)
    row.status = "warming"
    history = history_of(Output([row]))
    assert (history.streams["a"].state, history.totals.rows) == ("warming", {"warming": 1})
    history.observe(Output([warming("a", 1), warming("a", 2), verdict("a", 3)]), 0)
    assert [(gap.start, gap.end) for gap in history.streams["a"].gaps.kept] == [(1, 2)]
