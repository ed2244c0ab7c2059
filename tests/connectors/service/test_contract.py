"""What the loop counts on, of every back end."""

import contextlib
import threading

import msgspec
import pytest

from stream_tme.messages import Event, Verdict
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors.embedded import client
from stream_tme_connectors.embedded.backend import EmbeddedBackend
from stream_tme_connectors.kafka import committed
from stream_tme_connectors.kafka.audit import Audit
from stream_tme_connectors.kafka.backend import KafkaBackend
from stream_tme_connectors.kafka.client.reader import Reader
from stream_tme_connectors.kafka.group.assignor import Subscription
from stream_tme_connectors.kafka.group.member import Member
from stream_tme_connectors.kafka.options import KafkaOptions
from stream_tme_connectors.service.backend import Place
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.telemetry import Telemetry
from tests.support.service import Rig, sensor_records, until


@pytest.fixture(params=["memory", "disk", "kafka"])
def any_rig(request):
    made = request.getfixturevalue(request.param)
    made.create(2)
    return made


@pytest.fixture
def backend(any_rig):
    if not isinstance(rig := any_rig, Rig):
        yield EmbeddedBackend(rig.store, Budget(), lambda: None)
        return
    options, telemetry = KafkaOptions(rig.topics, connection=rig.connection), Telemetry(Settings())
    group, wanted = rig.topics.group, Subscription(rig.topic)
    member = Member(rig.connection, group, wanted, threading.Event(), lambda: None, Budget())
    reader = Reader(rig.connection, rig.cluster, group)
    with contextlib.closing(member), contextlib.closing(reader):
        member.subscribe()
        until(member.join)
        audit = Audit(options, telemetry)
        yield KafkaBackend(rig.cluster, reader, member, options, Budget(), audit, telemetry)


@contextlib.contextmanager
def sink_of(backend):
    with contextlib.closing(sink := backend.prepare()[1]):
        sink.open(set(backend.member.partitions))
        yield sink


def output_of(rig):
    if isinstance(rig, Rig):
        return committed.output_of(rig.connection, rig.topics)
    return client.output_of(rig.store)


def test_a_log_gives_its_records_in_order_from_any_offset(any_rig, backend):
    topic, log = any_rig.topic, backend.log
    records = [Record(b"%d" % n * 300, b"k") for n in range(900)] + [Record(None), Record(b"", b"")]
    any_rig.send(records[:500], lambda _: 1)
    assert len(list(log.read(topic, 1))) == 500
    any_rig.send(records[500:], lambda _: 1)
    assert list(log.read(topic, 1, again=False)) == [(x.key, x.value) for x in records[500:]]
    assert [offset for offset, _ in log.scan(topic, 1, 123)] == list(range(123, 902))
    assert list(log.scan(topic, 0, 0)) == []

    catalog = backend.catalog
    assert (catalog.layout(topic).partitions, catalog.layout(f"{topic}.none")) == (2, None)
    assert catalog.beginnings(topic, [0, 1]) == {0: 0, 1: 0}
    assert catalog.ends(topic, [0, 1]) == backend.survey() == {0: 0, 1: 902}

    buffer = backend.fetch({0: 0, 1: 890})
    until(lambda: buffer.fill(50) or buffer.queues[1].fetched_to == 902)
    assert [x.value for x in buffer.take([(1, 5)])] == [x.value for x in records[890:895]]
    assert buffer.positions([0, 1]) == {0: 0, 1: 895}


def test_output_state_and_position_are_committed_together_or_not_at_all(any_rig, backend):
    topics, log = any_rig.topics, backend.log
    events, state, claims = (
        Place(name, 0) for name in (topics.output("events"), topics.state, topics.claims)
    )

    def held():
        latest = {key: value for key, value in dict(log.read(*state)).items() if value}
        return list(log.read(*events)), latest, log.committed(topics.input, 1)

    assert log.committed(topics.input, 1) is None
    with sink_of(backend) as sink:
        sink.write({events: [(b"a", b"1")]}, {state: [(b"x", b"old"), (b"y", b"old")]}, {}, {1: 3})
        sink.write({events: [(b"a", b"2")]}, {state: [(b"x", b"new"), (b"y", None)]}, {}, {1: 7})
        expected = [(b"a", b"1"), (b"a", b"2")], {b"x": b"new"}, (7, backend.member.mark)
        assert held() == expected
        with pytest.raises(TypeError):
            sink.write(
                {events: [(b"a", b"3")]}, {state: [(b"x", None)]}, {claims: [(b"", ...)]}, {1: 9}
            )
    with sink_of(backend):
        assert held() == expected


def test_committed_output_is_followed_from_the_start_or_from_a_stored_position(any_rig):
    def serve(output, start):
        rig.send(sensor_records(10, ["a", "d"], start=start))
        with rig.serve_here(followers=output.followers):
            rig.drain()
            yield

    def seqs(follower, count):
        found = []
        until(lambda: found.extend(follower.poll()) or len(found) >= count)
        assert follower.poll() == []
        return [each.seq for each in found if each.key == "a"]

    rig, serve = any_rig, contextlib.contextmanager(serve)
    with contextlib.ExitStack() as stack:

        def follow(output, name=None):
            return stack.enter_context(contextlib.closing(output.follow("verdicts", Verdict, name)))

        everything = follow(output_of(rig))
        assert everything.poll() == []
        with serve(output_of(rig), 0):
            assert seqs(everything, 20) == list(range(10))

        # The name is new, and the worker ends before its follower has looked even once.
        follow(first := output_of(rig), "mail")
        with serve(first, 10):
            pass
        named = follow(second := output_of(rig), "mail")
        with serve(second, 20):
            assert seqs(named, 40) == list(range(10, 30))
            named.store()
            rig.send(sensor_records(1, ["a", "d"], start=30))
            assert seqs(named, 2) == [30]
        again = follow(third := output_of(rig), "mail")
        with serve(third, 31):
            assert seqs(again, 22) == list(range(30, 41))
        assert seqs(everything, 62) == list(range(10, 41))
    rig.check()


def test_on_kafka_a_name_is_followed_by_the_owner_of_partition_0_alone(rig):
    rig.create(2)
    outputs = [output_of(rig), output_of(rig)]
    with contextlib.ExitStack() as stack:
        followers = [each.follow("events", Event, "mail") for each in outputs]
        for output, follower in zip(outputs, followers, strict=True):
            stack.callback(follower.close)
            telemetry = stack.enter_context(rig.serve_here(followers=output.followers))
            until(lambda telemetry=telemetry: telemetry.is_ready)
        until(lambda: any(each.followers.term for each in outputs))
        event = Event("a", 1, None, "stream_reset")
        for value in (b"rubbish", msgspec.json.encode(event)):
            rig.producer.send(rig.topics.output("events"), value, partition=1).get()
        assert until(lambda: [x for each in followers for x in each.poll()]) == [event]
        assert [each.poll() for each in followers] == [[], []]
