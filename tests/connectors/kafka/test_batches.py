"""The kernel's batches against kafka-python's own."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from kafka.record import MemoryRecords, MemoryRecordsBuilder

from stream_tme_connectors.kafka.client import internals
from stream_tme_connectors.kafka.client.batch_kernel import Reader

BYTES = st.none() | st.sampled_from([0, 1, 57, 63, 64, 8191, 8192]).map(b"x".__mul__)


def built(records):
    records.close()
    return bytes(records.buffer())


@given(st.lists(st.tuples(BYTES, BYTES), min_size=1), st.integers(1, 70), st.integers(1, 2**17))
def test_batches_are_packed_as_the_client_would(pairs, repeats, size):
    pairs, expected = pairs[:5] * repeats, []
    packed = [each.records for each in internals._pack(None, pairs, 0, size)]
    now = packed[0]._builder._first_timestamp
    for pair in pairs:
        if not expected or expected[-1].append(now, *pair) is None:
            expected.append(MemoryRecordsBuilder(2, 0, size))
            expected[-1].append(now, *pair)
    assert [x.next_offset() for x in packed] == [x.next_offset() for x in expected]
    assert list(map(built, packed)) == list(map(built, expected))


def test_a_batch_that_is_cut_short_is_refused():
    records = MemoryRecordsBuilder(2, 0, 2**10)
    for delay in (0, -(2**40)):
        records.append(2**41 + delay, None, b"v" * 70, [("name", b"text")])
    batch = MemoryRecords(built(records)).next_batch()
    data = bytes(batch._buffer[batch._pos :])
    offsets, [record] = Reader(data).records(batch, "t:0:", 1)
    assert (offsets, record.timestamp_ms, record.source) == ([1], 2**40, "t:0:1")
    for size in range(len(data)):
        with pytest.raises(ValueError, match="a record"):
            Reader(data[:size]).records(batch, "", 0)
