"""Streams whose records stop, or are empty."""

import json

import numpy as np
import pytest

from stream_tme import Monitor, Settings
from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from tests.support.sensors import events, readings

MONDAY = 1_740_960_000
HOUR = 3600
SETTINGS = Settings(key="pump", window=40, hop=1000)
NEWS = "stream_silent", "stream_resumed"


def log(**hours):
    """Of each pump's records, at these hours."""
    rng = np.random.default_rng(0)
    timed = sorted((hour, key) for key, each in hours.items() for hour in each)
    rows = (
        {"time": MONDAY + HOUR * hour, "pump": key, "flow": rng.normal()} for hour, key in timed
    )
    return [Record(json.dumps(row).encode()) for row in rows]


def news(output):
    def hour(time):
        return (np.datetime64(time[:-1], "s").astype(int) - MONDAY) // HOUR

    return [(each.type, each.key, hour(each.time)) for each in events(output, *NEWS)]


def test_a_stream_that_stops_is_told_once_and_keeps_its_model():
    output = Pipeline(SETTINGS).process(log(a=range(300), b=[*range(100), *range(200, 300)]))
    (_, key, hour), resumed = news(output)
    assert (key, 110 <= hour <= 120, resumed) == ("b", True, ("stream_resumed", "b", 200))
    assert {x.status for x in output.verdicts if x.key == "b" and x.seq >= 100} == {"scored"}


def test_neither_batches_nor_restarts_nor_a_backlog_change_when():
    records = log(a=range(200), b=[*range(60), *range(120, 130)], c=range(0, 200, 2))
    whole, pieces, pipeline = Pipeline(SETTINGS).process(records), Output(), Pipeline(SETTINGS)
    for start in range(0, len(records), 23):
        before, pipeline = pipeline, Pipeline(SETTINGS)
        for key in before.keys:
            pipeline.import_stream(key, before.export_stream(key))
        pipeline.import_clock(before.export_clock())
        pieces.extend(pipeline.receive(records[start : start + 23]))
        while pipeline.behind:
            pieces.extend(pipeline.work_off(next(iter(pipeline.behind)), 1000))
    assert len(news(whole)) == 2
    assert events(pieces, *NEWS) == events(whole, *NEWS)


@pytest.mark.parametrize("others", [range(100), range(0)])
def test_the_last_intervals_are_judged_before_the_silence_and_do_not_end_it(others):
    pipeline, records = Pipeline(Settings(key="pump", interval="1h")), log(a=others, b=range(50))
    output = pipeline.process(records)
    output.extend(pipeline.wait(0 if others else 20 * HOUR))
    [silence] = events(output, *NEWS)
    output.extend(pipeline.finish())
    assert (silence.key, silence.seq, events(output, *NEWS)) == ("b", 49, [silence])
    assert pipeline.used == len(records)


def test_nights_and_weekends_count_only_the_first_time():
    shifts = [hour for hour in range(24 * 7 * 4) if hour % 168 < 120 and 6 <= hour % 24 < 18]
    found = news(Pipeline(SETTINGS).process(log(always=range(24 * 7 * 6), shifts=shifts)))
    [silence] = [hour for _, _, hour in found if hour > 24 * 8]
    assert silence > shifts[-1]


def test_a_pause_of_the_whole_log_and_a_wrong_date_silence_nobody():
    hours = [*range(50), *range(500, 550)]
    records = log(**{f"pump {n}": hours for n in range(20)})
    records.insert(900, log(stray=[10**5])[0])
    assert news(Pipeline(SETTINGS).process(records)) == []


def test_with_no_records_at_all_the_wall_clock_decides():
    pipeline = Pipeline(SETTINGS)
    pipeline.process(log(alone=range(50)))
    assert not pipeline.is_any_overdue(5 * HOUR)
    assert pipeline.is_any_overdue(20 * HOUR)
    assert [kind for kind, _, _ in news(pipeline.wait(20 * HOUR))] == ["stream_silent"]
    assert not pipeline.is_any_overdue(40 * HOUR)
    assert pipeline.standings()["alone"].is_silent
    assert news(pipeline.process(log(alone=[80]))) == [("stream_resumed", "alone", 80)]


@pytest.mark.parametrize(("earlier_gap", "told"), [(0, [230, 260]), (20, [])])
def test_empty_rows_are_a_silence_unless_the_stream_has_paused_nearly_as_long(earlier_gap, told):
    rows = readings(300, 3)
    rows[100 : 100 + earlier_gap] = rows[200:260] = np.nan
    assert [each.seq for each in events(Monitor().update_many(rows), *NEWS)] == told
