"""The one owner of a commit: output, state and offsets together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from stream_tme.messages import Output
from stream_tme_connectors.service.backend import Member, Outgoing, Place, Sink
from stream_tme_connectors.service.options import Options
from stream_tme_connectors.service.routing import FRAMING_BYTES, Router
from stream_tme_connectors.service.task import Task
from stream_tme_connectors.snapshots.envelope import Pair
from stream_tme_connectors.snapshots.ledger import Offsets
from stream_tme_connectors.telemetry import Telemetry

_COMMIT_BYTES = 4 * 2**20


class Committer:
    """It serves one assignment. After any failure, close it and recover afresh."""

    def __init__(self, options: Options, member: Member, sink: Sink, telemetry: Telemetry) -> None:
        self._topics, self._member, self._sink = options.topics, member, sink
        self._router, self._telemetry = Router(sink, options), telemetry
        self.positions: Offsets = {}
        """The input offsets that go with every commit."""

    @property
    def largest_state_record(self) -> int:
        return self._sink.largest_batch(self._topics.state) - FRAMING_BYTES

    def commit(self, output: Output, state: Outgoing, receipts: Outgoing | None = None) -> None:
        """Publish the output, with the state and the `positions` that it led to."""
        messages, left_out = self._member.attend(lambda: self._router.route(output))
        self._sink.write(messages, state, receipts or {}, self.positions)
        self._telemetry.observe(output)
        for _ in range(left_out):
            self._telemetry.publish_failed()

    def write(
        self, records: Iterable[tuple[Place, Pair]], announcement: Output | None = None
    ) -> None:
        """State of any size, in order, in as many commits as it needs."""
        parts = _in_parts(records)
        while part := self._member.attend(lambda: next(parts, None)):
            self.commit(announcement or Output(), part)
            announcement = None

    def checkpoint(self, tasks: Iterable[Task], announcement: Output | None = None) -> None:
        topic, merged = self._topics.state, self._member.merged
        for task in (tasks := list(tasks)):
            self.positions |= task.advance_published()
        records = (
            (Place(topic, task.partition), pair)
            for task in tasks
            for pair in task.checkpoint(merged)
        )
        self.write(records, announcement)
        self._sink.release({at: self.positions[at] for task in tasks for at in task.offsets})


def _in_parts(records: Iterable[tuple[Place, Pair]]) -> Iterator[Outgoing]:
    part: Outgoing = defaultdict(list)
    size = 0
    for place, pair in records:
        part[place].append(pair)
        size += len(pair[1] or b"")
        if size >= _COMMIT_BYTES:
            yield part
            part, size = defaultdict(list), 0
    yield part
