"""Keeps each stream in one task, and moves it to another when added partitions move its key.

A new stream is claimed, and the claims are read back, before any of its output is committed. So of
two workers that meet the same stream, the later to claim it is sure to see the other.

A move takes these steps. Each can be repeated, so a crash between any two is safe.

1. The target stops before the stream's first record, finds the stream's last record in the source
   partition, and writes a claim that asks for the stream after that offset.
2. The source comes to that offset, writes the stream to the target's state partition, checkpoints
   without it, and releases its claim.
3. The target sees the release, checkpoints with the stream, makes its claim plain, and goes on.

A source has only to pass records that are older than the one its target stopped at, so tasks that
trade streams cannot wait for each other. Before step 1, the target also waits for the stream's
older records in any other partition where its key used to go.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NoReturn

from stream_tme.messages import Output
from stream_tme.rows.block import Record
from stream_tme_connectors import logs
from stream_tme_connectors.service.backend import Catalog, Log, Member, Place
from stream_tme_connectors.service.buffer import Queue
from stream_tme_connectors.service.committer import Committer
from stream_tme_connectors.service.group.claims import Changes, Claim, Claims, MustMerge, check_keys
from stream_tme_connectors.service.routing import partition_of
from stream_tme_connectors.service.task import Task
from stream_tme_connectors.service.topics import Topics


@dataclass
class Ownership:
    claims: Claims
    member: Member
    committer: Committer
    log: Log
    catalog: Catalog
    topics: Topics
    partitions: int

    def reconcile(self, tasks: list[Task]) -> None:
        """Make the claims agree with the tasks that recovery gave."""
        self.committer.write(self.claims.originate(self.partitions))
        self.release({task.partition: self.claims.streams for task in tasks}, tasks)
        self._commit(
            {
                (key, task.partition): Claim(self.partitions)
                for task in tasks
                for key in task.pipeline.keys
                if not self.claims.of(key).get(task.partition, Claim()).partitions
            }
        )

    def admit(self, task: Task, queue: Queue) -> None:
        """Set how far the task may go: up to the first record of a stream that is elsewhere."""
        task.limit = None
        if self.partitions == 1:
            return
        if not self.claims.streams:
            check_keys(queue.records, task.pipeline)
        names = {key: key.decode(errors="replace") for key in {r.key for r in queue.records} if key}
        strangers = {key: name for key, name in names.items() if name not in task.pipeline.keys}
        if not strangers:
            return
        firsts: dict[str, Record] = {}
        offsets: dict[str, int] = {}
        for offset, record in zip(queue.offsets, queue.records, strict=True):
            if (name := strangers.pop(record.key or b"", None)) is not None:
                firsts[name], offsets[name] = record, offset
        # In this order, because a partition claims a stream before it commits any of its records.
        unread = self.member.attend(lambda: self._unread(task.partition, firsts), yielding=True)
        self.member.attend(self.claims.refresh, yielding=True)
        waiting = {
            name: first
            for name, first in firsts.items()
            if unread[name] or self._is_elsewhere(name, task.partition, offsets[name])
            if task.pipeline.locate(first)[0] == name
        }
        task.limit = min((offsets[name] for name in waiting), default=None)
        if unasked := {
            name: first
            for name, first in waiting.items()
            if (holders := self.claims.of(name).keys()) and holders >= unread[name]
            if not self._is_moving(name)
        }:
            self._commit(
                self.member.attend(lambda: self._requests(task.partition, unasked), yielding=True)
            )

    def claim(self, changed: Mapping[int, set[str]], tasks: list[Task]) -> None:
        new = {
            (key, task.partition): Claim(self.partitions)
            for task in tasks
            for key in changed.get(task.partition, set()) & task.pipeline.keys
            if task.partition not in self.claims.of(key)
        }
        if new:
            self._commit(new)
            self.member.attend(lambda: self._verify([key for key, _ in new]), yielding=True)

    def release(self, changed: Mapping[int, Iterable[str]], tasks: list[Task]) -> None:
        self._commit(
            {
                (key, task.partition): None
                for task in tasks
                for key in changed.get(task.partition, ())
                if key not in task.pipeline.keys and task.partition in self.claims.of(key)
                if (key, task.partition) not in self.claims.requests
            }
        )

    def move_streams(self, tasks: list[Task]) -> bool:
        """Take the steps that are due, and say whether there were any."""
        return sum(step(task) for step in (self._give, self._take) for task in tasks) > 0

    def _is_elsewhere(self, stream: str, partition: int, offset: int) -> bool:
        """A partition that asks this one for the stream waits for the records that it names."""
        return (stream, partition) in self.claims.requests or any(
            at != partition and not (claim.source == partition and offset < claim.after)
            for at, claim in self.claims.of(stream).items()
        )

    def _is_moving(self, stream: str) -> bool:
        return any(claim.source is not None for claim in self.claims.of(stream).values())

    def _unread(self, target: int, firsts: Mapping[str, Record]) -> dict[str, set[int]]:
        """For each stream, its key's former partitions that still have older records of it."""
        by_source: dict[int, dict[bytes | None, str]] = defaultdict(dict)
        for count in self._counts()[:-1]:
            for name, first in firsts.items():
                if not self._is_moving(name):
                    by_source[partition_of(first.key, count)][first.key] = name
        by_source.pop(target, None)
        unread: dict[str, set[int]] = {name: set() for name in firsts}
        for source, names in by_source.items():
            latest = max(_time(firsts[name]) for name in names.values())
            for _, record in self.log.scan(self.topics.input, source, self._committed(source)):
                if (found := names.pop(record.key, None)) and _time(record) < _time(firsts[found]):
                    unread[found].add(source)
                if not names or _time(record) >= latest:
                    break
        return unread

    def _committed(self, partition: int) -> int:
        committed = self.log.committed(self.topics.input, partition)
        return committed.offset if committed else 0

    def _counts(self) -> range:
        """How many partitions the input may have had. Producers can hear of more before we do."""
        layout = self.catalog.layout(self.topics.input)
        now = max(self.partitions, layout.partitions if layout else 0)
        return range(min(self.claims.first_partitions or now, now), now + 1)

    def _requests(self, target: int, firsts: Mapping[str, Record]) -> Changes:
        """Step 1. `firsts` has each stream's first record in the target."""
        self.claims.refresh(again=True)
        counts = self._counts()
        by_source: dict[int, dict[bytes | None, str]] = {}
        for name in firsts:
            others = {at: claim for at, claim in self.claims.of(name).items() if at != target}
            for source, claim in () if self._is_moving(name) else others.items():
                if len(others) > 1 or not _was_moved(name, claim, source, target, counts):
                    _spans(name, [*others, target])
                by_source.setdefault(source, {})[name.encode()] = name
        requests: dict[tuple[str, int], Claim] = {}
        for source, names in by_source.items():
            after = dict.fromkeys(names.values(), start := self._committed(source))
            for offset, record in self.log.scan(self.topics.input, source, start):
                if (found := names.get(record.key)) is not None:
                    if _time(record) > _time(firsts[found]):
                        _spans(found, [source, target])
                    after[found] = offset + 1
            requests |= {(key, target): Claim(counts[-1], source, at) for key, at in after.items()}
            logs.info("waiting for streams to move", streams=len(after), source=source, to=target)
        return requests

    def _give(self, task: Task) -> bool:
        """Step 2."""
        source, pipeline = task.partition, task.pipeline
        leaving = {
            key: target
            for (key, target), claim in self.claims.requests.items()
            if claim.source == source and source in self.claims.of(key)
            if task.offsets[source] >= claim.after
        }
        if not leaving:
            return False
        self.committer.write(
            (Place(self.topics.state, target), pair)
            for key, target in leaving.items()
            if key in pipeline.keys
            for pair in task.ledger.departure(key, pipeline.export_stream(key))
        )
        for key in leaving:
            pipeline.drop_stream(key)
        self.committer.checkpoint([task])
        self._commit({(key, source): None for key in leaving})
        return True

    def _take(self, task: Task) -> bool:
        """Step 3."""
        if not self._released(task.partition):
            return False
        arriving = self.member.attend(lambda: self._arriving(task.partition), yielding=True)
        if not arriving:
            return False

        def adopt() -> Output:
            # Two partitions may have asked at once, and only one has been given the stream.
            self._verify(arriving)
            task.ledger.receive(self.log.read(self.topics.state, task.partition, again=False))
            return task.adopt(task.ledger, arriving)

        self.committer.checkpoint([task], self.member.attend(adopt, yielding=True))
        self._commit({(key, task.partition): claim for key, claim in arriving.items()})
        logs.info("streams moved here", streams=len(arriving), partition=task.partition)
        return True

    def _released(self, target: int) -> dict[str, Claim]:
        """This partition's requests for streams that their source no longer claims."""
        return {
            key: claim
            for (key, at), claim in self.claims.requests.items()
            if at == target and claim.source not in self.claims.of(key)
        }

    def _arriving(self, target: int) -> dict[str, Claim]:
        """A source that fails before a stream's first commit also releases it, and claims anew."""
        sources = {claim.source for claim in self._released(target).values()}
        reached = {source: self._committed(source) for source in sources if source is not None}
        self.claims.refresh()
        return {
            key: Claim(claim.partitions)
            for key, claim in self._released(target).items()
            if claim.source in reached and reached[claim.source] >= claim.after
        }

    def _verify(self, streams: Iterable[str]) -> None:
        self.claims.refresh()
        if doubtful := [key for key in streams if len(self.claims.of(key)) > 1]:
            self.claims.refresh(again=True)
        for key in doubtful:
            claims = self.claims.of(key)
            # A request for a stream that one partition holds is no second claim.
            if len(rivals := [at for at in claims if claims[at].source not in claims]) > 1:
                _spans(key, rivals)

    def _commit(self, changes: Changes) -> None:
        if changes:
            self.committer.write(self.claims.change(changes))


def _time(record: Record) -> int:
    return record.timestamp_ms or 0


def _was_moved(stream: str, claim: Claim, source: int, target: int, counts: range) -> bool:
    """Whether added partitions explain it: by the claim's count, or by the usual partitioner."""
    if 0 < claim.partitions < counts[-1]:
        return True
    places = [partition_of(stream.encode(), count) for count in range(1, counts.stop)]
    return any(places[count - 1] == target and source in places[:count] for count in counts)


def _spans(stream: str, partitions: Iterable[int]) -> NoReturn:
    numbers = " and ".join(map(str, sorted(partitions)))
    raise MustMerge(f"the stream {stream!r} has records in partitions {numbers}")
