"""One worker, and streams that span partitions or move between them."""

import contextlib
import json
import random

import msgspec
import pytest
from kafka import errors

from stream_tme.messages import Output
from stream_tme.rows.block import Record
from stream_tme_connectors.embedded import service
from stream_tme_connectors.service.committer import Committer
from stream_tme_connectors.service.group.claims import Claim
from tests.support.partitions import MANY, TICKS, grow_behind_a_backlog, send_by_symbol, ticks
from tests.support.service import sensor_records, until


@pytest.fixture(name="rig", params=["memory", pytest.param("kafka", marks=pytest.mark.soak)])
def on_either_back_end(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def merges(caplog):
    """The reasons why the group has merged so far."""
    return lambda: [x.fields["reason"] for x in caplog.records if "spans partitions" in x.message]


def served(rig, records=None, **choices):
    with rig.serve_here(**choices):
        return rig.check(records)


def test_ticks_shuffled_within_the_lateness_are_merged_past_an_idle_partition(rig):
    rig.create(4)
    rig.settings = TICKS | {"lateness": "3s"}
    ordered, rng = ticks(200), random.Random(0)
    delay = {each.value: json.loads(each.value)["time"] + rng.uniform(0, 3) for each in ordered}
    send_by_symbol(rig, sorted(ordered, key=lambda each: delay[each.value]))
    assert not served(rig, ordered).rejects


def test_rows_without_keys_are_merged(rig, merges):
    rig.create(3)
    rng = random.Random(0)
    rig.send([Record(each.value) for each in sensor_records(300)], lambda _: rng.randrange(3))
    served(rig)
    assert merges()[0] == "the records have no keys"


def test_streams_that_moved_twice_before_any_of_them_was_read_are_taken_in_order(rig, merges):
    rig.create(4)
    with rig.serve_here() as telemetry:
        until(lambda: telemetry.is_ready)
    rig.send(sensor_records(30, MANY))
    for start, partitions in [(30, 5), (60, 7)]:
        rig.grow(partitions)
        rig.send(sensor_records(30, MANY, start=start))
    served(rig)
    assert not merges()


def test_a_source_that_failed_between_its_claim_and_its_first_commit_is_waited_for(rig, merges):
    rig.create(2)
    with rig.serve_here() as telemetry:
        until(lambda: telemetry.is_ready)
    rig.send(sensor_records(40, ["a"]), lambda _: 0)
    rig.grow(3)
    rig.send(sensor_records(40, ["a"], start=40), lambda _: 2)
    for key, claim in {b"0/a": Claim(2), b"2/a": Claim(3, source=0, after=40)}.items():
        rig.put(rig.topics.claims, key, msgspec.json.encode(claim))
    served(rig)
    assert not merges()


def test_a_move_survives_a_failure_at_each_of_its_commits(rig, monkeypatch):
    def fail_after_each_new_write(committer, output, state, *rest):
        commit(committer, output, state, *rest)
        kinds = {(at, key.split(b"/")[0], not value) for at in state for key, value in state[at]}
        claims = {pair for at in state if at.topic == rig.topics.claims for pair in state[at]}
        if (news := (claims or kinds) - seen) and output == Output():
            seen.update(news)
            failures.append(news)
            raise errors.KafkaTimeoutError

    def again_and_again(*arguments):
        """As a supervisor would start an embedded service. One on Kafka does so by itself."""
        while True:
            with contextlib.suppress(errors.KafkaTimeoutError):
                return serve(*arguments)

    grow_behind_a_backlog(rig)
    serve = service._serve
    monkeypatch.setattr(service, "_serve", again_and_again)
    commit, seen, failures = Committer.commit, set(), []
    monkeypatch.setattr(Committer, "commit", fail_after_each_new_write)
    monkeypatch.setattr("stream_tme_connectors.kafka.service._RETRY_SECONDS", 0)
    served(rig)
    assert len(failures) > 9
    with rig.reader() as reader:
        claims = {key for key, value in dict(reader.read(rig.topics.claims, 0)).items() if value}
        state = [dict(reader.read(rig.topics.state, number)) for number in range(3)]
    assert claims == {b"origin", b"1/a", b"0/b", b"2/c"}
    assert not [key for each in state for key in each if key.startswith(b"arrival") and each[key]]


def test_an_added_partition_is_read_from_its_start(rig):
    grow_behind_a_backlog(rig, start="latest")
    served(rig, start="latest")


def test_a_stream_that_goes_on_in_its_old_partition_too_makes_the_group_merge(rig, merges):
    grow_behind_a_backlog(rig)
    rig.send(sensor_records(30, ["c"], start=90), lambda _: 1)
    served(rig)
    assert merges()[0].endswith("partitions 1 and 2")


def test_records_keyed_by_their_row_are_one_stream_with_key_none(rig):
    rig.create(2)
    rig.settings |= {"key": "none"}
    rig.send([Record(x.value, b'{"id":%d}' % n) for n, x in enumerate(sensor_records(80))])
    output = served(rig, merge_wait=0.1)
    assert [(x.key, x.seq) for x in output.verdicts] == [("default", n) for n in range(80)]
