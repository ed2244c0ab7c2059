"""A wrong clock costs only its own records."""

import numpy as np
import pytest

from stream_tme import Settings
from stream_tme.messages import Reject
from stream_tme.rows.align import Aligner
from stream_tme.rows.transform import Transform
from tests.support.storage import stored_and_restored

SETTINGS = Settings(name="n", value="v", interval=10)
DAY = 8640


def reports(numbers, names="abc"):
    """Each report has the number of its interval as its values."""
    return [(number, name) for number in numbers for name in names]


def aligned(readings, batch=10**6):
    """The intervals of the rows in order, their counts of readings, and the rejects."""
    aligner, results = Aligner(), []
    for start in range(0, len(readings), batch):
        numbers, names = zip(*readings[start : start + batch], strict=True)

        def reject(index, cause, reason, numbers=numbers):
            place = {"key": "k", "seq": None, "source": str(numbers[index])}
            return Reject(**place, cause=cause, reason=reason, raw="", raw_encoding="utf-8", size=0)

        times = [number * 10**10 for number in numbers]
        results.append(aligner.add(names, list(map(float, numbers)), times, SETTINGS, reject))
        aligner = stored_and_restored(aligner)
    results.append(aligner.finish(SETTINGS))
    rows = [
        (int(time) // 10**10, int(np.isfinite(values).sum()))
        for closed, _ in results
        if closed
        for time, values in zip(closed.times.view(np.int64), closed.values, strict=True)
    ]
    return rows, [(int(each.source), each.cause) for _, rejects in results for each in rejects]


def whole(numbers, width=3):
    return [(number, width) for number in numbers]


def test_two_reports_dated_a_day_ahead_are_rejected_alone():
    true = [*range(40), *range(42, 100)]
    rows, rejects = aligned(reports([*true[:40], DAY + 40, DAY + 41, *true[40:]]))
    assert rows == whole(true)
    assert sorted(rejects) == [(DAY + 40, "future")] * 3 + [(DAY + 41, "future")] * 3


@pytest.mark.parametrize("names", ["a", "abc", [str(i) for i in range(400)]], ids=len)
@pytest.mark.parametrize("offset", [48, DAY, -DAY, 400 * DAY])
@pytest.mark.parametrize("start", [0, 20])
@pytest.mark.parametrize("count", [1, 3, 25])
def test_the_clock_comes_back_and_every_true_report_is_used(count, start, offset, names):
    true = [*range(start), *range(start + count, start + count + 15)]
    wrong = [offset + number for number in range(start, start + count)]
    rows, _ = aligned(reports([*true[:start], *wrong, *true[start:]], names))
    assert [row for row in rows if row[0] in true] == whole(true, len(names))


@pytest.mark.parametrize("stored_at_once", [1, 2, 10])
@pytest.mark.parametrize("outage", [12, 60, 900])
def test_live_reports_between_stored_ones_are_all_used(outage, stored_at_once):
    stored, numbers, live = list(range(20, 20 + outage)), list(range(20)), 20 + outage
    while stored:
        numbers += [live, *stored[:stored_at_once]]
        stored, live = stored[stored_at_once:], live + 1
    rows, rejects = aligned(reports([*numbers, *range(live, live + 9)]))
    assert set(whole(range(20 + outage, live + 9))) <= set(rows)
    if outage < 100:
        assert (rows, rejects) == (whole(range(live + 9)), [])


def test_one_variable_that_dragged_the_clock_ahead_is_outvoted():
    mixed = [x for i in range(20, 80) for x in [*reports([i], "abc"), (DAY + 30 + i, "z")]]
    rows, _ = aligned([*reports(range(20)), *reports(range(DAY, DAY + 50), "z"), *mixed])
    assert [row for row in rows if row[0] < DAY] == whole(range(80))


@pytest.mark.parametrize("old", [reports(range(10, 15)), reports(range(40), "a")])
def test_old_readings_that_come_again_are_late_and_move_nothing(old):
    rows, rejects = aligned([*reports(range(50)), *old, *reports(range(50, 70))])
    assert (rows, [cause for _, cause in rejects]) == (whole(range(70)), ["late"] * len(old))


@pytest.mark.parametrize("seed", range(5))
def test_any_mix_of_clocks_gives_the_same_in_any_batches(seed):
    rng = np.random.default_rng(seed)
    offsets = np.repeat(rng.choice([0, 0, 0, 7, -30, DAY], 40), rng.choice([1, 2, 15], 40))
    readings = reports((np.arange(len(offsets)) + offsets).tolist())
    assert aligned(readings, 1) == aligned(readings, 17) == aligned(readings)


@pytest.mark.parametrize("transform", ["diff", "log-return"])
@pytest.mark.parametrize("cut", range(1, 6))
def test_no_step_is_taken_across_a_step_back_in_time(transform, cut):
    values = np.array([[1, 1], [2, 2], [4, 4], [50, np.nan], [60, 60], [70, 70]])
    times = np.array([10, 11, 12, 3, 4, 5], "datetime64[s]").astype("datetime64[ns]")
    state, settings = Transform(), Settings(transform=transform)
    parts = [state.apply(values[x], times[x], settings)[0] for x in (slice(cut), slice(cut, None))]
    assert np.isnan(np.vstack(parts)).tolist() == [[0, 0], [0, 0], [1, 1], [0, 1], [0, 0]]
