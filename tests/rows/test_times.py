import numpy as np
import pytest

from stream_tme.rows.block import Unreadable
from stream_tme.rows.times import TimeReader


def read(value, name="", zone="UTC", order=None):
    return np.datetime64(TimeReader(zone, order).read(value, name), "ns")


@pytest.mark.parametrize(
    "value",
    [
        "2024-01-31T14:05:00Z",
        "2024-01-31 14:05",
        "2024-01-31T09:05:00-0500",
        "2024-01-31 19:35:00.000 +05:30",
        "2024-01-31T15:05:00+01:00[Europe/Rome]",
        "2024/1/31 14:05:00 UTC",
        "20240131T140500",
        "31/01/2024 14:05",
        "1/31/24 2:05 PM",
        "31.01.2024, 14.05.00",
        "Wed, 31 Jan 2024 14:05:00 GMT",
        "January 31st, 2024 2:05 p.m.",
        "31/Jan/2024:14:05:00 +0000",
        "202401311405",
        1706709900,
        1706709900.0,
        "1706709900000",
        1706709900 * 10**6,
        1706709900 * 10**9,
    ],
)
def test_one_instant_in_many_forms(value):
    assert read(value) == np.datetime64("2024-01-31T14:05")


@pytest.mark.parametrize(
    ("value", "name", "expected"),
    [
        ("2024-01-31T14:05:00.123456789Z", "", "2024-01-31T14:05:00.123456789"),
        (1410946200.531657, "", "2014-09-17T09:30:00.531657"),
        ("2024-01-31 24:00:00", "", "2024-02-01"),
        ("2024-01-31 12:10 am", "", "2024-01-31T00:10"),
        ("01.02.2024", "", "2024-02-01"),
        ("Jan 2024", "", "2024-01-01"),
        (20240131, "Date", "2024-01-31"),
        (45322.5, "Date", "2024-01-31T12:00"),
        (1500, "time_ms", "1970-01-01T00:00:01.5"),
        (2.5, "time", "1970-01-01T00:00:02.5"),
    ],
)
def test_particular_forms(value, name, expected):
    assert read(value, name) == np.datetime64(expected)


def test_a_zone_applies_only_to_times_without_one():
    assert read("2024-07-01 12:00", zone="Europe/Rome") == np.datetime64("2024-07-01T10:00")
    assert read("2024-01-01 12:00", zone="Europe/Rome") == np.datetime64("2024-01-01T11:00")
    assert read("2024-07-01 12:00Z", zone="Europe/Rome") == np.datetime64("2024-07-01T12:00")


def test_day_and_month_are_never_swapped():
    with pytest.raises(Unreadable, match="--date-order"):
        read("01/02/2024")
    with pytest.raises(Unreadable, match="not a time"):
        read("13/02/2024", order="month-first")


@pytest.mark.parametrize(
    "value", ["soon", "2024-02-30", "2024-01-31 25:00", "9999-01-01", True, 1e300, "1e99", [1]]
)
def test_what_is_not_a_time(value):
    with pytest.raises(Unreadable):
        read(value)
