"""Saved state that Kafka's own tools overrule."""

import pytest
from kafka import OffsetAndMetadata, TopicPartition

from tests.support.recovery import KEYS, begin, carry_on, resets, seqs
from tests.support.service import sensor_records, until


@pytest.fixture
def served(rig):
    return begin(rig)


def test_offsets_moved_back_by_hand_are_obeyed(served):
    start = {TopicPartition(served.topic, 0): OffsetAndMetadata(0, "", -1)}
    served.admin.alter_group_offsets(served.topics.group, start)
    output = carry_on(served)
    assert resets(output) == dict.fromkeys(KEYS, "the group's offsets were moved back")
    assert seqs(output, "a") == [*range(100), *range(170)]


def test_expired_group_offsets_cost_nothing(served):
    served.admin.delete_groups([served.topics.group])
    assert served.committed() == {}
    carry_on(served)
    served.check()


def test_a_topic_made_again_is_read_from_its_start(served):
    served.cluster.delete([served.topic])
    until(lambda: served.cluster.layout(served.topic) is None and not served.committed())
    served.create()
    with served.connection.producer() as served.producer:
        served.send(sensor_records(100, KEYS))
        output = carry_on(served)
    assert resets(output) == dict.fromkeys(KEYS, "the input topic was deleted and made again")
    assert seqs(output, "a") == [*range(100), *range(170)]


def test_a_state_topic_that_would_delete_by_age_is_refused(rig):
    rig.create()
    rig.cluster.ensure(rig.topics.state, 1)
    worker = rig.serve()
    assert worker.process.wait(120) == 1
    assert "set it to compact" in worker.text


def test_streams_whose_journal_outlived_its_input_start_afresh(served):
    served.serve("--client=session_timeout_ms=2000")
    served.send(sensor_records(5, KEYS, start=95))
    served.drain()
    served.workers.pop().kill()
    served.admin.delete_records({TopicPartition(served.topic, 0): 205})
    output = carry_on(served)
    assert "no longer in the topic" in resets(output)["a"]
    assert seqs(output, "a") == [*range(105), *range(70)]
