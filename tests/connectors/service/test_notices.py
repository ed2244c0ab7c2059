import logging

import pytest

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors.service import notices
from tests.support.service import KEYS, sensor_records


def keyed_by_row(records):
    return [Record(each.value, b'{"id":%d}' % number) for number, each in enumerate(records)]


@pytest.mark.parametrize(
    ("records", "settings", "is_told"),
    [
        (keyed_by_row(sensor_records(80)), {}, True),
        (keyed_by_row(sensor_records(80)), {"max_streams": 10}, True),
        (keyed_by_row(sensor_records(80)), {"key": "none"}, False),
        (sensor_records(2, [f"pump-{number}" for number in range(40)]), {}, False),
        (sensor_records(1, KEYS), {}, False),
    ],
)
def test_keys_that_name_rows_are_told_of_once(records, settings, is_told, caplog, monkeypatch):
    monkeypatch.setattr(notices, "_PATIENCE_SECONDS", 0)
    pipeline = Pipeline(Settings(**settings))
    watcher = notices.Notices(pipeline.settings)
    watcher.see_output(pipeline.process(records), len(records), pipeline.openings)
    with caplog.at_level(logging.WARNING):
        watcher.judge_keys()
        watcher.judge_keys()
    advice = [x.fields["advice"] for x in caplog.records if "opens a new stream" in x.message]
    assert ["--key none" in each for each in advice] == [True] * is_told
