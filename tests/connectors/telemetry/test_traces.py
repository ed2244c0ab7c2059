import gc
import tracemalloc
from itertools import groupby
from operator import attrgetter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream_tme import Settings
from stream_tme.messages import Output
from stream_tme.pipeline.footprint import for_traces
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.telemetry.history import History
from stream_tme_connectors.telemetry.trace_budget import TraceBudget
from stream_tme_connectors.telemetry.traces import MOST_ROWS, Track
from tests.support.outputs import incident
from tests.support.stories import piece, traced

WIDE = ("flow", *(f"x{i}" for i in range(63)))


@given(st.lists(st.sets(st.integers(0, 60), min_size=1), min_size=1, max_size=6))
def test_pieces_may_overlap_repeat_and_come_in_any_order(rows):
    track = Track.joined(*(Track.of(piece("a", 30, sorted(each))) for each in rows))
    seqs = sorted(set().union(*rows))
    whole = Track.of(piece("a", 30, seqs))
    assert (track.seqs.tolist(), track.times) == (seqs, whole.times)
    assert np.array_equal(track.table, whole.table)


def test_a_variable_keeps_its_values_when_later_pieces_name_others():
    first, second = piece("a", 0, [0], ("flow", "heat")), piece("a", 0, [1], ("speed", "flow"))
    track = Track.of(first).joined(Track.of(second))
    assert track.names == ("flow", "heat", "speed")
    np.testing.assert_equal(track.table[0], [[7.25, 4.5], [4.5, np.nan], [np.nan, 7.25]])


def test_a_long_trace_is_thinned_but_keeps_its_ends_its_spikes_and_its_holes():
    track = Track.of(piece("a", 100, range(100)))
    for first in range(100, 20_000, 100):
        later = piece("a", 100, range(first, first + 100), missing=[15_000])
        later.values[7][0] = {5000: 99.0, 9000: -99.0}.get(first, 7.25)
        track = track.joined(Track.of(later))
    values = dict(zip(track.seqs.tolist(), track.table[0, 0], strict=True))
    assert len(values) <= MOST_ROWS
    assert (values[0], values[5007], values[9007], values[19_999]) == (4.5, 99, -99, 7.25)
    assert np.isnan(values[15_000])
    assert sum(seq < 100 for seq in values) > 15


def test_the_foremost_keep_all_variables_the_next_the_blamed_and_the_rest_none():
    history, budget = History(points=8192, span=None), TraceBudget(2**19, attrgetter("gravity"))
    for i in range(1, 100):
        history.observe(incident("a", 100 * i, 100 * i + 3, peak=200 - i), 0)
        budget.see([piece("a", 100 * i, range(100 * i - 50, 100 * i), WIDE)], history.streams)
    tracks = [each.track for each in history.streams["a"].incidents.values()]
    kinds = [names for names, _ in groupby(track and track.names for track in tracks[:60])]
    assert kinds == [WIDE, ("flow",), None]
    assert sum(track.size for track in tracks if track) <= 2**19


def test_a_storm_stays_within_the_bound_and_an_open_incident_keeps_its_trace():
    history = History(points=512, span=5000)
    history.observe(traced("open", 50, 60, closed=False, names=WIDE), 0)
    story = traced("", 50, 300, names=WIDE)
    tracemalloc.start()
    for key in map(str, range(60)):
        history.observe(incident(key, 50, 52), 0)
        story.traces[0].key = key
        history.observe(Output(traces=story.traces), 0)
    gc.collect()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 2**23 < held < 17 * 2**20
    assert history.streams["open"].incidents[50].track.names == WIDE


def test_a_worker_keeps_no_more_of_them_than_its_memory_limit_counts():
    settings = Settings(max_memory=12 * 2**20)
    telemetry = Telemetry(settings)
    for number in range(60):
        telemetry.observe(traced(f"pump-{number}", 100, 300))
    incidents = [x for each in telemetry.history.streams.values() for x in each.incidents.values()]
    kept = sum(each.track.size for each in incidents if each.track)
    assert for_traces(settings) / 2 < kept <= for_traces(settings)
