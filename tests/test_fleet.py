"""Streams ranked against their siblings."""

from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from stream_tme import Monitor, Settings
from stream_tme.fleet import Fleets
from tests.support.fleets import NAMES, pump

ROWS = 500
FLOW, HEAT, VIBRATION, OIL = map(NAMES.index, ["flow", "heat", "vibration", "oil"])


def shapes_of(readings, key="bad", names=NAMES):
    return Monitor(Settings(window=ROWS), key=key).update_many(readings, names).shapes


@cache
def healthy(seed, variety=0.5):
    return shapes_of(pump(seed, ROWS, variety), f"pump-{seed}")


def ranked(*streams):
    fleets = Fleets()
    for shapes in streams:
        fleets.observe(shapes)
    return fleets.ranked()


def among_siblings(*streams, count=12):
    [fleet] = ranked(*map(healthy, range(count)), *streams)
    return fleet.members


def altered(column, change, seed=99):
    readings = pump(seed, ROWS)
    readings[:, column] = change(readings[:, column])
    return readings


@pytest.mark.parametrize(
    ("column", "change", "trait"),
    [
        (OIL, lambda x: x + 8, "level"),
        (HEAT, lambda x: x + 5, "residual"),
        (OIL, lambda x: 30 + 3 * (x - 30), "spread"),
        (FLOW, lambda x: x[::-1], "correlation"),
    ],
)
def test_the_odd_one_out_is_named_with_its_variable(column, change, trait):
    first, *others = among_siblings(shapes_of(altered(column, change)))
    assert (first.key, first.is_odd, first.variables) == ("bad", True, (NAMES[column],))
    assert first.differences[0].trait == trait
    assert first.score > 1 > others[0].score
    assert not any(each.is_odd or each.variables for each in others)


def test_a_residual_is_told_in_the_variables_unit():
    [difference] = among_siblings(shapes_of(altered(HEAT, lambda x: x + 5)))[0].differences
    assert difference.value - difference.usual == pytest.approx(5, abs=1)


@pytest.mark.parametrize("size", [3, 5, 12, 40])
@pytest.mark.parametrize("variety", [0, 0.5, 2])
def test_a_healthy_fleet_names_nobody(size, variety):
    for first in range(0, 41 - size, size):
        [fleet] = ranked(*(healthy(seed, variety) for seed in range(first, first + size)))
        assert len(fleet.members) == size
        assert not fleet.members[0].is_odd


def test_two_bad_pumps_do_not_hide_each_other():
    twins = [shapes_of(altered(OIL, lambda x: x + 8, seed), str(seed)) for seed in (98, 99)]
    assert {x.key for x in among_siblings(*twins, count=20) if x.is_odd} == {"98", "99"}


def test_a_fleet_of_two_kinds_names_nobody():
    others = [shapes_of(altered(OIL, lambda x: x + 8, seed), str(seed)) for seed in range(90, 95)]
    assert not among_siblings(*others)[0].is_odd


def test_fleets_are_streams_with_the_same_variables_in_any_order():
    fans = [shapes_of(pump(seed, ROWS)[:, :2], f"fan-{seed}", ["a", "b"]) for seed in range(3)]
    pair = [shapes_of(pump(seed, ROWS)[:, :2], f"two-{seed}", ["c", "d"]) for seed in range(2)]
    backwards = shapes_of(pump(7, ROWS)[:, ::-1], "backwards", NAMES[::-1])
    stuck = shapes_of(altered(OIL, np.zeros_like), "stuck")
    pumps, small = ranked(*fans, *pair, backwards, stuck, *map(healthy, range(4)))
    assert (pumps.names, len(pumps.members)) == (tuple(sorted(NAMES)), 6)
    assert (small.names, len(small.members)) == (("a", "b"), 3)
    assert not pumps.members[0].is_odd


def test_shapes_without_centres_are_compared_by_the_rest():
    streams = [*map(healthy, range(12)), shapes_of(altered(OIL, lambda x: 3 * x))]
    [fleet] = ranked(*([replace(x, center=[]) for x in each] for each in streams))
    assert [each.trait for each in fleet.members[0].differences] == ["spread"]


def test_a_stream_is_judged_by_all_its_windows():
    readings = np.vstack([pump(99, 3 * ROWS) + 8 * np.eye(len(NAMES))[OIL], pump(99, ROWS)])
    settings = Settings(window=ROWS, learning="always")
    shapes = Monitor(settings, key="mended").update_many(readings, NAMES).shapes
    assert not among_siblings(shapes[-1:])[0].is_odd
    assert among_siblings(shapes)[0].variables == ("oil",)


def test_copies_of_one_stream_all_score_nothing():
    [fleet] = ranked(*([replace(x, key=key) for x in healthy(0)] for key in "abc"))
    assert [each.score for each in fleet.members] == [0, 0, 0]
