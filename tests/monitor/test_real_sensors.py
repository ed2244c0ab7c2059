import numpy as np
import pytest

from stream_tme import Monitor, Settings, read_shape
from stream_tme.messages import Output
from tests.support.sensors import WINDOW, events, flags, readings, watched


def link(output, a="x1", b="x2"):
    shape = read_shape(output.shapes[-1])
    return shape.correlation[shape.names.index(a), shape.names.index(b)]


def assert_quiet_but_alert(rows, **settings):
    """Few false alarms, and a fault in the last variable of the last row is still found."""
    rows[-1, -1] += 12 * np.nanstd(np.clip(rows[:, -1], *np.nanquantile(rows[:, -1], [0.02, 0.98])))
    output = watched(rows, **settings)
    assert flags(output)[:-1].mean() < 0.006
    assert not events(output, "incident_opened")
    assert output.verdicts[-1].contributors[0].name == f"x{rows.shape[1]}"
    assert all(shape.converged for shape in output.shapes)
    return output


def test_rows_with_gaps_are_judged_and_learnt_from():
    rows = readings(2000) + 100
    rows[:-1][np.random.default_rng(1).random((1999, 8)) < 0.2] = np.nan
    output = assert_quiet_but_alert(rows, window=1000)
    assert {verdict.status for verdict in output.verdicts[1000:]} == {"scored"}
    assert output.shapes[-1].n == 1000
    assert link(output) == pytest.approx(0.7, abs=0.06)
    assert output.shapes[-1].scale == pytest.approx(np.ones(8), rel=0.1)


def test_a_row_with_gaps_is_judged_on_the_rest():
    rows = readings(502) + 100
    rows[500:, :5] = np.nan
    rows[501, 6] += 10
    calm, faulty = watched(rows).verdicts[500:]
    assert not calm.outlier
    assert faulty.contributors[0].name == "x7"


def test_a_variable_joins_with_no_new_warm_up():
    rows = readings(1500)
    rows[:700, 0] = np.nan
    output = assert_quiet_but_alert(rows)
    assert [(e.name, 700 <= e.seq < 730) for e in events(output, "variable_joined")] == [
        ("x1", True)
    ]
    assert {verdict.status for verdict in output.verdicts[WINDOW:]} == {"scored"}
    assert min(shape.seq for shape in output.shapes if "x1" in shape.names) < 770
    assert link(output) == pytest.approx(0.7, abs=0.1)


def test_a_variable_leaves_and_is_forgotten_and_may_come_back():
    rows = readings(2000)
    rows[600:1300, 0] = np.nan
    output = assert_quiet_but_alert(rows)
    left, joined = events(output, "variable_left", "variable_joined")
    assert (left.type, left.name, 600 < left.seq < 660) == ("variable_left", "x1", True)
    assert (joined.name, 1300 <= joined.seq < 1330) == ("x1", True)
    assert not any("x1" in shape.names for shape in output.shapes if left.seq <= shape.seq < 1300)
    assert link(output) == pytest.approx(0.7, abs=0.1)
    monitor = Monitor(Settings(window=WINDOW))
    monitor.update_many(rows[:1000])
    assert "x1" not in monitor.names


def test_the_order_of_variables_does_not_matter():
    rows, rng = readings(500), np.random.default_rng(1)
    monitor, output = Monitor(Settings(window=WINDOW)), Output()
    for index, row in enumerate(rows):
        order = rng.permutation(8) if index else range(8)
        output.extend(monitor.update({f"x{column + 1}": row[column] for column in order}))
    assert output == watched(rows)


def test_a_sensor_that_sticks_is_reported_and_does_not_spoil_the_model():
    rows = readings(1500)
    rows[700:900, 0] = 0.25
    output = watched(rows)
    stuck, freed = events(output, "variable_stuck", "variable_unstuck")
    assert (stuck.type, stuck.name, 700 < stuck.seq < 760) == ("variable_stuck", "x1", True)
    assert (freed.name, 900 <= freed.seq < 930) == ("x1", True)
    assert min(shape.scale[0] for shape in output.shapes) > 0.8
    assert flags(output)[stuck.seq :].mean() < 0.01


def test_a_sensor_pinned_at_an_extreme_stays_an_incident():
    rows = readings(1000)
    rows[700:, 0] = 50
    output = watched(rows)
    assert [event.name for event in events(output, "variable_stuck")] == ["x1"]
    assert flags(output)[700:].all()


@pytest.mark.parametrize("others", [0, 5])
def test_a_constant_is_set_aside_and_flagged_when_it_moves(others):
    rows = np.column_stack([np.full(600, 5.0), readings(600)[:, :others]])
    rows[500, 0] = 5.001
    output = watched(rows)
    assert [event.name for event in events(output, "variable_constant")] == ["x1"]
    assert not events(output, "variable_stuck")
    assert not any("x1" in shape.names for shape in output.shapes if shape.seq < 500)
    verdict, leader = output.verdicts[500], output.verdicts[500].contributors[0]
    assert verdict.reasons == ("constant_moved",)
    assert (leader.name, leader.value, leader.expected) == ("x1", 5.001, 5.0)
    assert flags(output).sum() < 4


def test_units_do_not_matter():
    rows, units = readings(900, freedom=4), 10.0 ** np.array([-200, -9, -3, 0, 2, 9, 15, 200])
    rows[600:650, 0] += 10
    plain, scaled = watched(rows), watched(rows * units)
    assert np.array_equal(flags(plain), flags(scaled))
    assert scaled.shapes[-1].scale / units == pytest.approx(plain.shapes[-1].scale, rel=1e-3)


@pytest.mark.parametrize("p", [3, 8])
@pytest.mark.parametrize("step", [0.5, 1.5])
def test_quantised_values(p, step):
    output = assert_quiet_but_alert(np.round(readings(2000, p) / step))
    assert not events(output, "variable_stuck")


@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
@pytest.mark.parametrize("binary", [False, True])
def test_mostly_zero_values(share, binary):
    rows, rng = readings(2000), np.random.default_rng(1)
    rows[:, :2] = (rng.random((2000, 2)) < share) * (1 if binary else rng.uniform(1, 3, (2000, 2)))
    assert link(assert_quiet_but_alert(rows, window=600), "x3", "x4") == pytest.approx(0.7, abs=0.1)


def test_copies_are_fitted_and_flagged_when_they_part():
    rows = readings(1500)
    rows[:, 1], rows[:, 2] = rows[:, 0], 32 - 1.8 * rows[:, 0]
    assert link(assert_quiet_but_alert(rows.copy())) > 0.9
    rows[-1, 1] += 1.5
    assert watched(rows).verdicts[-1].contributors[0].name == "x2"


def test_a_wild_cell_in_half_the_rows_does_not_wreck_the_fit():
    rows, rng = readings(1500, 20), np.random.default_rng(1)
    hit = np.flatnonzero(rng.random(1500) < 0.5)
    rows[hit, rng.integers(20, size=len(hit))] = 1e6
    output = watched(rows, window=1000, learning="always")
    shape = read_shape(output.shapes[-1])
    assert np.diag(shape.correlation, 1).mean() == pytest.approx(0.7, abs=0.06)
    assert np.diag(shape.covariance) == pytest.approx(np.ones(20), rel=0.3)


def test_wild_cells_are_flagged_and_named():
    rows, rng = readings(1500, 20), np.random.default_rng(1)
    hit = np.flatnonzero(rng.random(1500) < 0.1)
    columns = rng.integers(20, size=len(hit))
    rows[hit, columns] = -9999
    output = watched(rows)
    for row, column in zip(hit[hit >= WINDOW], columns[hit >= WINDOW], strict=True):
        assert output.verdicts[row].contributors[0].name == f"x{column + 1}"
    assert link(output) == pytest.approx(0.7, abs=0.1)
    assert np.delete(flags(output), hit).mean() < 0.02
