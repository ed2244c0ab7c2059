"""Rows that wait in a backlog come out as they would have at once."""

import random

import pytest

from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from tests.pipeline.test_pipeline import LONG, START, by_stream, pipeline_with, run, steady, unruly


def moved(pipeline):
    successor = Pipeline(pipeline.settings)
    for key in pipeline.keys:
        successor.import_stream(key, pipeline.export_stream(key))
    successor.import_clock(pipeline.export_clock())
    return successor


@pytest.mark.parametrize("mode", [{}, {"transform": "log-return"}, LONG])
def test_output_depends_on_neither_the_order_of_work_nor_a_restart_with_a_backlog(mode):
    records, changes = unruly(0, long=mode is LONG), {"key": "site", "expire_after": 20, **mode}
    pipeline, output, rng = pipeline_with(**changes), Output(), random.Random(0)
    for start in range(0, len(records), 50):
        output.extend(pipeline.receive(records[start : start + 50]))
        pipeline = moved(pipeline)
        for key in rng.sample(list(pipeline.behind), len(pipeline.behind) // 2):
            output.extend(pipeline.work_off(key, rng.randint(1, 30)))
    assert pipeline.behind
    output.extend(pipeline.finish())
    assert by_stream(output) == by_stream(run(pipeline_with(**changes), records, len(records)))


def test_streams_take_turns():
    pipeline = pipeline_with()
    assert not pipeline.receive(steady(30, "a") + steady(5, "b")).verdicts
    assert [x.seq for x in pipeline.work_off("a", 10).verdicts] == list(range(10))
    assert list(pipeline.behind) == ["b", "a"]
    assert len(pipeline.work_off("b", 10).verdicts) == 5
    assert list(pipeline.behind) == ["a"]


def test_a_stream_does_not_expire_while_much_of_its_work_is_left():
    pipeline = pipeline_with(expire_after="5m", hop=1)
    pipeline.receive(steady(100, "wide", names=[f"v{n}" for n in range(200)]))
    assert not pipeline.receive(steady(700, "busy", START + 100)).events
    assert pipeline.behind["wide"].intake.backlog.rows == 100
