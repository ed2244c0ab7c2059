"""A bad producer costs only its own stray fields."""

import itertools
import json

import pytest

from tests.pipeline.test_pipeline import LONG, START, by_stream, pipeline_with, record, run, steady


def with_strays(records, each):
    numbers = itertools.count()
    return [
        record(json.loads(one.value) | {f"id{next(numbers)}": 1.0 for _ in range(each)})
        for one in records
    ]


@pytest.mark.parametrize(("each", "most_variables"), [(1, 5000), (10, 5000), (300, 5000), (10, 40)])
def test_steady_readings_are_judged_and_the_room_of_the_strays_comes_back(each, most_variables):
    records = steady(300)
    records[280] = record(json.loads(records[280].value) | {"b": 99})
    pipeline, healthy = pipeline_with(max_variables=most_variables), pipeline_with()
    output = pipeline.process(with_strays(records, each))
    healthy.process(records)
    assert len(output.verdicts) == 300
    assert output.verdicts[280].contributors[0].name == "b"
    assert output.shapes[-1].names == ["a", "b", "c"]
    assert pipeline.usage == healthy.usage
    last = output.rejects[-1]
    assert (last.cause, last.seq) == ("limit", 299)
    assert last.reason.startswith(f"'id{299 * each}'")
    assert last.reason.endswith("the rest of the row was used")
    assert pipeline.used + pipeline.rejected == 300


def test_a_real_new_variable_joins_among_the_strays_with_its_second_reading():
    records = steady(100) + steady(100, start=START + 100, names="abcd")
    output = pipeline_with().process(with_strays(records, 10))
    assert output.shapes[-1].names == ["a", "b", "c", "d"]
    assert [x.seq for x in output.rejects if "'d'" in x.reason] == [100]


def test_strays_do_not_crowd_out_healthy_streams():
    pipeline = pipeline_with(max_memory="64MiB")
    for key in "vwxyz":
        bad = [record(json.loads(x.value), key) for x in with_strays(steady(600), 10)]
        pipeline.process(bad)
    output = pipeline.process([x for key in range(20) for x in steady(1, str(key))])
    assert (len(output.verdicts), output.rejects) == (20, [])


def test_long_records_with_names_that_come_once_are_turned_away():
    names = ["A", "B", "id{}a", "id{}b", "id{}c"]
    records = [
        record({"time": START + row, "s": name.format(row), "p": 1 + row % 7})
        for row in range(200)
        for name in names
    ]
    pipeline = pipeline_with(**LONG, max_variables=200)
    output = pipeline.process(records)
    assert output.shapes[-1].names == ["A", "B"]
    assert all("come only once" in x.reason and "id" in x.raw for x in output.rejects)
    assert len(output.rejects) > 500


def test_sensors_that_take_turns_lose_no_reading():
    records = [record({f"s{turn % 300}": turn % 11}) for turn in range(700)]
    assert not pipeline_with(window=500).process(records).rejects


def test_at_the_limit_of_variables_the_known_ones_are_still_judged():
    output = pipeline_with(max_variables=3).process(steady(9) + steady(9, names="abcd"))
    assert len(output.verdicts) == 18
    assert [x.seq for x in output.rejects if "--max-variables" in x.reason] == list(range(9, 18))


def test_what_is_turned_away_depends_on_neither_batching_nor_restarts():
    records = with_strays(steady(60), 10) + steady(60, start=START + 60, names="abcd")
    whole = by_stream(run(pipeline_with(), records, len(records)))
    assert by_stream(run(pipeline_with(), records, 1, move=True)) == whole
