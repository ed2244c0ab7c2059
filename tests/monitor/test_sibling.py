"""A new stream that starts from a sibling's model."""

import numpy as np
import pytest

from stream_tme import Monitor, Settings
from tests.support.fleets import NAMES, pump
from tests.support.sensors import events

HEAT = NAMES.index("heat")


@pytest.fixture(scope="module")
def saved():
    monitor = Monitor(Settings(hop=500), key="old")
    monitor.update_many(pump(0, 3000, variety=0), NAMES)
    return monitor.to_bytes()


def newcomer(saved):
    return Monitor.from_bytes(saved, Settings(like="old"), key="new")


@pytest.mark.parametrize("seed", range(1, 5))
def test_it_is_judged_from_its_first_row_and_may_differ_a_little(saved, seed):
    rows = pump(seed, 1100, variety=1)
    rows[1000:, HEAT] += 2
    output = newcomer(saved).update_many(rows, NAMES)
    assert (output.verdicts[0].seq, output.verdicts[0].status) == (0, "scored")
    assert [round(each.start, -2) for each in events(output, "incident_opened")] == [1000]
    assert (output.shapes[0].seq, output.shapes[0].n) == (399, 400)


def test_one_that_is_bad_from_birth_has_an_incident_that_stays_open(saved):
    rows, monitor = pump(1, 600), newcomer(saved)
    rows[:, HEAT] += 5
    monitor.update_many(rows, NAMES)
    [incident] = monitor.open_incidents
    assert (incident.start, incident.contributors[0].name) == (0, "heat")


def test_it_may_begin_idle_if_its_sibling_has_been():
    def idle(rows, span):
        rows[span] -= np.outer(rows[span, 0], [1, 2, 0.05, 0.5, 0.01, 0])
        return rows

    sibling = Monitor(Settings(hop=500), key="old")
    sibling.update_many(idle(pump(0, 1500, variety=0), slice(0, 100)), NAMES)
    output = newcomer(sibling.to_bytes()).update_many(idle(pump(1, 500), slice(0, 40)), NAMES)
    assert not events(output, "incident_opened")


def test_a_sibling_must_be_there_and_have_a_model(saved):
    with pytest.raises(ValueError, match=r"`like`, one of \['old'\]"):
        Monitor.from_bytes(saved, Settings(like="odl"), key="new")
    with pytest.raises(ValueError, match="has no model yet"):
        newcomer(Monitor(key="old").to_bytes())
