import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_tme import Settings
from stream_tme.messages import Reject
from stream_tme.rows.align import Aligner
from tests.support.storage import stored_and_restored

DAY = 86400
YEAR = 365 * DAY


def aligned(ticks, batch=1000, *, finish=True, **changes):
    """Ticks are (seconds, name, value). Gives rows by second, and rejects by place in `ticks`."""
    chosen = Settings(**{"name": "n", "value": "v", "interval": 10} | changes)
    aligner, results = Aligner(), []
    for start in range(0, len(ticks), batch):

        def reject(index, cause, reason, start=start):
            place = {"key": "k", "seq": None, "source": str(start + index)}
            return Reject(**place, cause=cause, reason=reason, raw="", raw_encoding="utf-8", size=0)

        seconds, names, values = zip(*ticks[start : start + batch], strict=True)
        times = [round(second * 1000) * 10**6 for second in seconds]
        results.append(aligner.add(names, values, times, chosen, reject))
        aligner = stored_and_restored(aligner)
    if finish:
        results.append(aligner.finish(chosen))
    rows = {}
    for closed in [closed for closed, _ in results if closed]:
        for time, values in zip(closed.times, closed.values.tolist(), strict=True):
            second = int(time.astype(np.int64)) // 10**9
            assert second > max(rows, default=-math.inf)
            cells = zip(closed.names, values, strict=True)
            rows[second] = {name: value for name, value in cells if not math.isnan(value)}
    return rows, {int(each.source): each for _, rejects in results for each in rejects}


def steady(start, stop, step=2):
    return [(second, "a", 1.0 + second) for second in range(start, stop, step)]


def causes(rejects):
    return {place: reject.cause for place, reject in rejects.items()}


def test_intervals_start_at_multiples_of_their_length_and_keep_the_last_value():
    ticks = [(13, "a", 1), (19.999, "a", 2), (15, "a", 9), (20, "a", 3), (27, "b", 4)]
    assert aligned(ticks) == ({10: {"a": 2}, 20: {"a": 3, "b": 4}}, {})


def test_times_before_1970_round_down_too():
    assert aligned([(-11, "a", 1), (-1, "a", 2)])[0] == {-20: {"a": 1}, -10: {"a": 2}}


def test_means_are_exact_however_many_and_large_the_readings():
    ticks = [(1, "a", value) for value in [1e16, 1.0, -1e16] * 100] + [(2, "b", 1e308)] * 3
    assert aligned(ticks, aggregate="mean")[0] == {0: {"a": 1 / 3, "b": pytest.approx(1e308)}}


def test_a_row_is_given_once_the_lateness_has_passed():
    assert list(aligned(steady(0, 35, 1), lateness=5, finish=False)[0]) == [0, 10]
    assert list(aligned(steady(0, 36, 1), lateness=5, finish=False)[0]) == [0, 10, 20]


def test_a_record_within_the_lateness_counts_and_a_later_one_is_rejected():
    ticks = [*steady(0, 44), (39, "b", 7), (29, "b", 8)]
    rows, rejects = aligned(ticks, lateness=5)
    assert (rows[30]["b"], "b" in rows[20]) == (7, False)
    assert causes(rejects) == {23: "late"}
    assert "13 s behind" in rejects[23].reason


def test_nights_and_weekends_make_no_rows_and_lose_no_ticks():
    days = [0, DAY, 4 * DAY]
    rows, rejects = aligned([tick for day in days for tick in steady(day, day + 30)])
    assert (list(rows), rejects) == ([day + start for day in days for start in (0, 10, 20)], {})


@pytest.mark.parametrize("step", [2, 25], ids=["busy", "sparse"])
@pytest.mark.parametrize("place", [0, 1, 20, 59, 60])
@pytest.mark.parametrize("count", [1, 5])
def test_records_from_the_far_future_are_rejected_and_harm_no_others(step, place, count):
    ticks = steady(0, 60 * step, step)
    wrong = [(50 * YEAR, "a", 1.0)] * count
    rows, rejects = aligned(ticks[:place] + wrong + ticks[place:])
    assert rows == aligned(ticks)[0]
    assert causes(rejects) == dict.fromkeys(range(place, place + count), "future")


def test_a_clock_that_is_an_hour_fast_is_outvoted_while_the_stream_runs():
    ticks = [*steady(0, 40), (3640, "a", 1.0), *steady(40, 100)]
    assert causes(aligned(ticks, finish=False)[1]) == {20: "future"}


def test_one_variable_with_a_wrong_clock_does_not_make_the_others_late():
    bursts = [(second + 0.5, "b", 1.0) for second in range(40, 400) if second % 20 in (9, 10)]
    ticks = sorted(steady(0, 400, 4) + bursts * 3)
    rows, rejects = aligned([(t + 3600 * (name == "b"), name, value) for t, name, value in ticks])
    assert {second: rows[second] for second in range(0, 400, 10)} == aligned(steady(0, 400, 4))[0]
    assert set(causes(rejects).values()) == {"future"}


def test_a_stream_that_really_resumes_a_year_later_is_believed():
    rows, rejects = aligned(steady(0, 40) + steady(YEAR, YEAR + 400), finish=False)
    assert (YEAR + 300 in rows, rejects) == (True, {})


def test_one_straggler_at_the_end_does_not_discredit_the_newest_ticks():
    ticks = [*steady(0, 200, 50), (60, "b", 1.0)]
    rows, rejects = aligned(ticks)
    assert (150 in rows, "future" in causes(rejects).values()) == (True, False)


@pytest.mark.parametrize("price", [0.0, -3.0])
def test_a_price_of_zero_or_less_is_rejected_with_its_reason(price):
    ticks = [(1, "a", 5.0), (2, "a", price)]
    rows, rejects = aligned(ticks, preset="returns")
    assert (rows, causes(rejects)) == ({0: {"a": 5}}, {1: "bad_value"})
    assert "above zero" in rejects[1].reason
    assert aligned(ticks) == ({0: {"a": price}}, {})


def test_an_interval_holds_no_more_variables_than_the_limit():
    rows, rejects = aligned([(1, name, 1.0) for name in "abc"], max_variables=2)
    assert (rows, causes(rejects)) == ({0: {"a": 1, "b": 1}}, {2: "limit"})


TICKS = st.lists(
    st.tuples(
        st.sampled_from([0, 0.5, 3, 12, 40, DAY]),
        st.sampled_from("abc"),
        st.floats(-1e6, 1e6),
        st.floats(0, 1),
    ),
    min_size=1,
    max_size=60,
)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(TICKS, st.sampled_from([0, 4, 10, 35]), st.sampled_from(["last", "mean"]), st.integers(1, 9))
def test_rows_are_those_of_the_sorted_ticks_in_any_order_within_the_lateness(
    drawn, lateness, aggregate, batch
):
    waits, names, values, delays = zip(*drawn, strict=True)
    seconds = np.cumsum(waits)
    ticks = list(zip(seconds.tolist(), names, values, strict=True))
    cells = {}
    for second, name, value in sorted(ticks):
        cells.setdefault(int(second // 10 * 10), {}).setdefault(name, []).append(value)
    value_of = (lambda each: each[-1]) if aggregate == "last" else np.mean
    arrivals = np.argsort(seconds + lateness * np.array(delays), kind="stable")

    shuffled = aligned([ticks[i] for i in arrivals], batch, lateness=lateness, aggregate=aggregate)

    assert shuffled == aligned(ticks, lateness=lateness, aggregate=aggregate)
    assert shuffled[0] == {
        second: pytest.approx({name: value_of(each) for name, each in row.items()}, abs=1e-6)
        for second, row in cells.items()
    }
