"""When streams are saved."""

import time

import pytest

from stream_tme.rows.block import Record
from stream_tme_connectors.service.schedule import Retention, Schedule

AMPLE = Retention(seconds=3600, bytes=10**9)


def after_a_minute(input_bytes, age=61, **more):
    schedule = Schedule({0: 100}, saved_at=time.monotonic() - 61, **more)
    schedule.note_input([Record(b"", timestamp_ms=round(1000 * (time.time() - age)))], input_bytes)
    return schedule


def is_due(schedule, kept=AMPLE, steps=1):
    return schedule.is_due(steps, lambda: 10_000, 1, kept)


def test_a_save_waits_until_the_input_has_paid_for_it():
    assert not is_due(after_a_minute(2000))
    assert not is_due(after_a_minute(2000, work_seconds=30))
    assert is_due(after_a_minute(2500))
    assert not is_due(after_a_minute(2500), steps=0)


def test_a_save_that_cost_more_than_was_expected_puts_off_the_next():
    debt = after_a_minute(2000).next({0: 200}, written=14_000, saving=0).debt
    assert not is_due(after_a_minute(3000, debt=debt))
    assert is_due(after_a_minute(3500, debt=debt))


@pytest.mark.parametrize(
    ("schedule", "kept"),
    [
        (after_a_minute(10, age=4000), AMPLE),
        (after_a_minute(10), Retention(3600, bytes=5)),
        (after_a_minute(10), Retention(3600, 10**9, beginnings={0: 101})),
        (after_a_minute(10), Retention()),
        (after_a_minute(10, fit_seconds=100), AMPLE),
    ],
    ids=["old records", "a small log", "deleted records", "a compacted log", "slow fits"],
)
def test_it_does_not_wait_where_a_recovery_is_at_stake(schedule, kept):
    assert is_due(schedule, kept)
