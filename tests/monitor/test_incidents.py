import numpy as np
import pytest
from scipy.signal import lfilter

from stream_tme import read_shape
from tests.support.sensors import WINDOW, events, flags, readings, watched

KINDS = ("incident_opened", "incident_closed", "new_regime")


def test_a_run_of_outliers_is_one_opening_and_one_closing():
    rows = readings(1200)
    rows[600:800, 2] += 8
    output = watched(rows)
    opened, closed = events(output, *KINDS)
    assert (opened.type, opened.start, opened.contributors[0].name) == (
        "incident_opened",
        600,
        "x3",
    )
    assert (closed.type, closed.start, closed.contributors[0].name) == (
        "incident_closed",
        600,
        "x3",
    )
    assert opened.seq == 607
    assert 799 <= closed.end < 810
    assert closed.peak == max(verdict.score for verdict in output.verdicts[600:810])
    marked = [verdict.seq for verdict in output.verdicts if verdict.incident == 600]
    assert marked == list(range(opened.seq, closed.seq))


def test_lone_outliers_are_no_incident():
    rows = readings(1200)
    rows[400::50] *= 50
    output = watched(rows)
    assert flags(output)[400::50].all()
    assert not events(output, *KINDS)


def test_an_incident_stays_out_of_the_window():
    rows = readings(1300)
    rows[600:1100, 2] *= 30
    output = watched(rows)
    assert max(shape.scale[2] for shape in output.shapes) < 1.3
    assert flags(output)[1000:1100].mean() > 0.9
    assert not flags(output)[1110:].any()


def test_learning_from_every_row_takes_an_incident_in():
    rows = readings(1100)
    rows[600:, 2] *= 30
    output = watched(rows, learning="always")
    assert output.shapes[-1].scale[2] == pytest.approx(30, rel=0.2)
    assert not events(output, "new_regime")


@pytest.mark.parametrize("hop", [30, 1000])
def test_a_lasting_change_is_held_out_for_two_windows_and_adopted_within_four(hop):
    rows = readings(2400)
    rows[700:, 1] = 20 - rows[700:, 1]
    output = watched(rows, hop=hop)
    *_, closed, regime = found = events(output, *KINDS)
    assert [event.type for event in found] == list(KINDS)
    assert 2 * WINDOW <= regime.seq - 700 <= 4 * WINDOW
    assert (regime.start, regime.seq) == (700, closed.seq)
    assert flags(output)[700 : regime.seq].all()
    assert flags(output)[regime.seq + 1 :].mean() < 0.01
    links = {
        shape.seq >= regime.seq: read_shape(shape).correlation[0, 1] for shape in output.shapes
    }
    assert np.array([links[False], links[True]]) == pytest.approx([0.7, -0.7], abs=0.12)


def test_a_lasting_fault_stays_out_of_the_window_after_the_limits_have_risen():
    rows = lfilter([0.6], [1, -0.8], readings(1500), axis=0)
    rows[800:1100, 2] += 10
    output = watched(rows)
    assert flags(output)[900:1100].mean() < 0.1
    assert {verdict.incident for verdict in output.verdicts[900:1100]} == {800}
    assert max(shape.scale[2] for shape in output.shapes) < 1.5
