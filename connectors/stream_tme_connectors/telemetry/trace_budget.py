"""Which incidents keep their traces, when there is no room for all."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self
from weakref import WeakKeyDictionary

from stream_tme.messages import Trace
from stream_tme.pipeline.footprint import MOST_TRACES
from stream_tme_connectors.telemetry.incident import Incident
from stream_tme_connectors.telemetry.stream import StreamHistory
from stream_tme_connectors.telemetry.traces import Track

_NARROW_VARIABLES = 3


class TraceBudget:
    """The foremost incidents keep all variables, the next those they blame most, the rest none.

    They go by `rank`, and then by how lately a piece came.
    """

    def __init__(self, most_bytes: int, rank: Callable[[Incident], Any]) -> None:
        self._most_bytes, self._rank = most_bytes, rank
        self._bytes = self._updates = 0
        self._holders: WeakKeyDictionary[Incident, int] = WeakKeyDictionary()

    @classmethod
    def live(cls, most_bytes: int = MOST_TRACES) -> Self:
        return cls(most_bytes, lambda incident: incident.end is None)

    def see(self, pieces: Iterable[Trace], streams: Mapping[str, StreamHistory]) -> None:
        """A piece comes after its incident's opening. It must be sound."""
        news: defaultdict[Incident, list[Track]] = defaultdict(list)
        for piece in pieces:
            stream = streams.get(piece.key)
            incident = stream and stream.incidents.get(piece.incident)
            if incident:
                news[incident].append(Track.of(piece))
                incident.see_peak(piece.peak)
        for incident, tracks in news.items():
            self._add(incident, tracks)

    def _add(self, incident: Incident, tracks: list[Track]) -> None:
        before = incident.track
        incident.track = track = before.joined(*tracks) if before else Track.joined(*tracks)
        self._updates += 1
        self._holders[incident] = self._updates
        self._bytes += track.size - (before.size if before else 0)
        if self._bytes > self._most_bytes:
            self._make_room()

    def _make_room(self) -> None:
        self._bytes = 0
        ranked = sorted(self._holders.items(), key=lambda x: (self._rank(x[0]), x[1]), reverse=True)
        for incident, _ in ranked:
            track = incident.track
            if track and self._bytes + track.size > self._most_bytes // 2:
                track = track.narrowed([x.name for x in incident.contributors[:_NARROW_VARIABLES]])
            if track and self._bytes + track.size <= self._most_bytes * 7 // 8:
                self._bytes += track.size
            else:
                track = None
                del self._holders[incident]
            incident.track = track
