import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_tme.rows.block import NO_TIME, Record
from stream_tme_connectors.service.buffer import Queue
from stream_tme_connectors.service.group.merge import Merge

WAIT = 2.0


class Partitions:
    """Each record is its own time."""

    def __init__(self, count):
        self.queues = {number: Queue(0) for number in range(count)}
        self.merge = Merge(lambda records: np.array([int(x.value) for x in records]), 0, WAIT)

    def fetch(self, number, times):
        queue = self.queues[number]
        queue.records += [Record(b"%d" % time) for time in times]
        queue.offsets += range(queue.fetched_to, queue.fetched_to + len(times))
        queue.fetched_to += len(times)

    def survey(self, now, unfetched=None):
        ends = {n: q.fetched_to + (unfetched or {}).get(n, 0) for n, q in self.queues.items()}
        self.merge.see_ends(ends, now)

    def take(self, most=1000):
        times = []
        while runs := self.merge.next(self.queues, most):
            for number, count in runs:
                queue = self.queues[number]
                times += [int(record.value) for record in queue.records[:count]]
                del queue.records[:count], queue.offsets[:count]
        return times


@given(st.lists(st.lists(st.integers(0, 99)).map(sorted), min_size=2, max_size=4), st.data())
def test_a_backlog_comes_out_in_order_however_it_is_fetched(logs, data):
    expected = sorted(time for log in logs for time in log)
    partitions, taken, now = Partitions(len(logs)), [], 0.0
    while len(taken) < len(expected):
        assert now < 1e4
        for number in data.draw(st.sets(st.sampled_from(range(len(logs))), min_size=1)) | {
            int(now) % len(logs)
        }:
            count = data.draw(st.integers(1, 9))
            partitions.fetch(number, logs[number][:count])
            del logs[number][:count]
        partitions.survey(now := now + 1, dict(enumerate(map(len, logs))))
        taken += partitions.take(data.draw(st.integers(1, 20)))
    assert taken == expected


def test_an_idle_partition_holds_each_record_up_for_the_wait_and_no_longer():
    partitions = Partitions(2)
    partitions.survey(0)
    partitions.fetch(0, [1, 2])
    partitions.survey(100)
    assert partitions.take() == []
    partitions.fetch(0, [3])
    partitions.survey(100 + WAIT)
    assert partitions.take() == [1, 2]


def test_a_partition_that_lags_for_ever_does_not_stall_the_rest():
    partitions, taken = Partitions(2), []
    partitions.fetch(0, [1000])
    for now in range(40):
        partitions.fetch(1, [now])
        partitions.survey(now)
        taken += partitions.take()
    assert 20 < taken.index(1000) < 35


def test_wrong_and_missing_dates_block_nothing():
    partitions = Partitions(2)
    partitions.fetch(0, [0, 10**15, 10**15, 2, NO_TIME, *range(4, 100, 2), -5, *range(100, 200, 2)])
    partitions.fetch(1, range(1, 200, 2))
    assert [time for time in partitions.take() if 0 <= time < 200] == list(range(199))
