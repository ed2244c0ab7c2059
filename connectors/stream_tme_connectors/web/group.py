"""The streams of all workers, as far as their events tell."""

import shlex
from collections.abc import Iterable, Sequence
from copy import copy

from stream_tme.messages import Event, Trace
from stream_tme_connectors.telemetry.stream import State, StreamHistory
from stream_tme_connectors.telemetry.trace_budget import TraceBudget
from stream_tme_connectors.telemetry.traces import is_sound

_TRIM_TO_POINTS = 256


class RemoteStream(StreamHistory):
    """A stream known by its events alone: it has incidents, but no scores or shapes."""

    @property
    def state(self) -> State:
        if self.open_incident is not None:
            return "incident"
        return "silent" if self.is_silent else "normal"

    def see_event(self, event: Event) -> None:
        super().see_event(event)
        # No shape would ever come to say that a later fit has succeeded.
        self.unconverged = False
        self.trim(_TRIM_TO_POINTS, span=0)

    def completing(self, local: StreamHistory) -> StreamHistory:
        """A copy of this worker's stream, with what happened before the worker took it."""
        whole, told = copy(local), self.incidents.copy()
        whole.incidents = told | {
            start: each.completed_by(told[start]) if start in told else each
            for start, each in local.incidents.copy().items()
        }
        whole.incident_count = max(len(whole.incidents), self.incident_count, local.incident_count)
        recent = list(local.events)
        earlier = [event for event in list(self.events) if event not in recent]
        whole.events = sorted(earlier + recent, key=lambda event: event.seq)
        whole.stuck_events = self.stuck_events | local.stuck_events
        whole.missing = local.missing | self.missing
        whole.silence = local.silence and (self.silence or local.silence)
        return whole


class Group:
    """One thread writes, and pages read. On its own, it is the group of a lone worker.

    `flags` are those with which `stream-tme feedback` reaches the streams' topic.
    """

    def __init__(self, flags: Sequence[str] = ()) -> None:
        self.streams: dict[str, RemoteStream] = {}
        self.problem: str | None = None
        """Why the other workers' streams may be missing or out of date."""
        self._flags = flags
        self._traces = TraceBudget.live()

    def keep_traces_within(self, most_bytes: int) -> None:
        self._traces = TraceBudget.live(most_bytes)

    def visit(self, *, standing_by: bool) -> None:
        """Someone is looking at the page."""

    def see_event(self, event: Event) -> None:
        if event.type == "feedback_rejected" and event.key not in self.streams:
            return
        if event.type in ("stream_expired", "stream_reset"):
            self.streams.pop(event.key, None)
        if event.type != "stream_expired":
            self.see_stream(event.key).see_event(event)

    def see_traces(self, pieces: Iterable[Trace]) -> None:
        # Anyone may have written to the topic.
        self._traces.see(filter(is_sound, pieces), self.streams)

    def see_stream(self, key: str) -> RemoteStream:
        if key not in self.streams:
            self.streams[key] = RemoteStream(key)
        return self.streams[key]

    def feedback_command(self, key: str) -> str | None:
        """All of it but `--incident` and `--as`."""
        if not self._flags:
            return None
        return _for_shell(["stream-tme", "feedback", *self._flags, "--key", key])


def _for_shell(words: Iterable[str]) -> str:
    """A terminal obeys control characters even between quotes, so those are spelt as bytes."""

    def quoted(word: str) -> str:
        if word.isprintable():
            return shlex.quote(word)
        spelt = (
            chr(byte) if bytes([byte]).isalnum() else f"\\x{byte:02x}" for byte in word.encode()
        )
        return f"$'{''.join(spelt)}'"

    return " ".join(map(quoted, words))
