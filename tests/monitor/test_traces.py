"""Expected values, traces, and what people say of an incident."""

import numpy as np
import pytest

from stream_tme import Monitor, Settings
from stream_tme.detector.traces import MOST_VARIABLES
from tests.support.buildings import FLOW, NAMES, building, judged
from tests.support.sensors import events, readings


def points(output, name):
    """By seq: the value, what was expected, and the band."""
    found = {}
    for trace in output.traces:
        j = trace.names.index(name)
        cells = zip(trace.values, trace.expected, trace.low, trace.high, strict=True)
        found |= {seq: tuple(x[j] for x in row) for seq, row in zip(trace.seqs, cells, strict=True)}
    return found


def test_the_band_holds_normal_readings_and_is_much_narrower_than_their_range():
    rows = building(1500)
    rows[1400, FLOW] = np.nan
    verdicts = judged(rows, expected=True).verdicts
    assert all([x.name for x in each.expected] == NAMES for each in verdicts[400:])
    assert not any(each.expected for each in verdicts[:400] + judged(rows).verdicts)
    flows = [each.expected[FLOW] for each in verdicts[400:1400]]
    assert np.mean([x.low <= x.value <= x.high for x in flows]) > 0.99
    assert np.median([x.high - x.low for x in flows]) < np.ptp(rows[:1400, FLOW]) / 3
    assert verdicts[1400].expected[FLOW].value is None


def test_bands_of_prices_are_in_returns_as_the_contributors_are():
    returns = 0.01 * readings(400, 4)
    returns[380, 0] = 0.2
    monitor = Monitor(Settings(preset="returns", expected=True))
    verdict = monitor.update_many(np.exp(returns.cumsum(axis=0))).verdicts[379]
    band, blamed = verdict.expected[0], verdict.contributors[0]
    assert (band.value, band.expected) == pytest.approx((0.2, blamed.expected))


def test_a_trace_shows_a_fault_before_during_and_after_and_thins_as_it_lasts():
    rows = building(5000)
    rows[1000:4000, FLOW] += 100
    rows[1020, FLOW] = np.nan
    output = judged(rows)
    found = points(output, "flow")
    assert min(found) < 650
    assert max(found) > 4500
    assert set(range(970, 1070)) | set(range(3995, 4030)) <= found.keys()
    assert len(found) < 600
    assert found.pop(1020)[0] is None
    for seq, (value, expected, low, high) in found.items():
        assert value == rows[seq, FLOW]
        assert abs(value - 100 * (1000 <= seq < 4000) - expected) < high - low
    assert output.traces[-1].peak == events(output, "incident_closed")[0].peak


def test_the_trace_of_a_wide_stream_has_the_blamed_variable_first():
    rows = readings(520, 90)
    rows[500:, 80] += 50
    traces = Monitor().update_many(rows).traces
    assert {(each.names[0], len(each.names)) for each in traces} == {("x81", MOST_VARIABLES)}


def test_seen_changes_no_model_and_its_note_comes_with_the_next_incident_like_it():
    rows = building(1300)
    rows[600:640, FLOW] += 10
    rows[1200:, FLOW] += 10
    monitor = Monitor(Settings(hop=500))
    [first] = events(monitor.update_many(rows[:620], NAMES), "incident_opened")
    [answered] = monitor.feedback(first.start, "seen", "filter blocked").events
    assert (answered.answer, answered.note) == ("seen", "filter blocked")
    assert monitor.open_incidents[0].note == "filter blocked"
    later = monitor.update_many(rows[620:], NAMES)
    assert [x.score for x in later.verdicts] == [x.score for x in judged(rows).verdicts[620:]]
    [precedent] = events(later, "incident_opened")[0].similar
    assert (precedent.start, precedent.answer, precedent.note) == (
        first.start,
        "seen",
        "filter blocked",
    )


def test_seen_does_not_take_back_an_answer_and_works_when_frozen():
    rows = building(620)
    rows[600:, FLOW] += 10
    for learning, answers in (("gated", ["fault", "seen"]), ("frozen", ["seen"])):
        monitor = Monitor(Settings(learning=learning))
        [opened] = events(monitor.update_many(rows, NAMES), "incident_opened")
        for answer in answers:
            monitor.feedback(opened.start, answer)
        assert monitor.open_incidents[0].answer == answers[0]
    with pytest.raises(ValueError, match="at most 1,000"):
        monitor.feedback(opened.start, "seen", "x" * 1001)
