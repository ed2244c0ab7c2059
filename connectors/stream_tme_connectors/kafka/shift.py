"""A worker's time with one assignment: fetch, process, commit, and now and then save."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from kafka import TopicPartition, errors

from stream_tme.messages import Event, Output
from stream_tme_connectors import logs
from stream_tme_connectors.kafka.claims import Claims
from stream_tme_connectors.kafka.inbox import Inbox
from stream_tme_connectors.kafka.letters import Addresser, Letters
from stream_tme_connectors.kafka.member import Member
from stream_tme_connectors.kafka.outbox import Outbox
from stream_tme_connectors.kafka.shard import Shard
from stream_tme_connectors.snapshots.ledger import Offsets
from stream_tme_connectors.snapshots.restore import transfer
from stream_tme_connectors.telemetry import Telemetry

_TURN_SECONDS = 0.5
_PARCEL_BYTES = 16 * 2**20


@dataclass
class Shift:
    """If a method raises, the shards may be ahead of what is committed, and must be recovered."""

    shards: list[Shard]
    member: Member
    outbox: Outbox
    addresser: Addresser
    claims: Claims
    telemetry: Telemetry
    state_topic: str
    committed: Offsets = field(default_factory=dict)

    def begin(self, resets: list[Event], *, merged: bool) -> None:
        """Commit what recovery decided, so that the next recovery starts from the same place."""
        for shard in self.shards:
            shard.merged = merged
            self.committed |= shard.offsets
        announcement = Output(events=resets)
        self.save(self.shards, self.addresser.address(announcement)[0])
        self.telemetry.observe(announcement)
        if merged:
            self._unite()
        else:
            self._release({shard.home: shard.claimed for shard in self.shards})

    def turn(self, inbox: Inbox) -> bool:
        """Process and commit some of the queued records. False if none could be taken."""
        waiting = [shard for shard in self.shards if shard.has_input(inbox)]
        if not waiting:
            return False
        counted = self._counts()
        output, journal = self.member.attend(lambda: self._advance(waiting, inbox))
        if not journal:
            return False
        changed = {shard.home: shard.take_changed() for shard in waiting if not shard.merged}
        self._claim(changed)
        letters, left_out = self.member.attend(lambda: self.addresser.address(output))
        for shard in waiting:
            self.committed |= shard.offsets
        self._commit(letters, journal)
        self._release(changed)
        self.telemetry.observe(output)
        used, rejected = self._counts()
        self.telemetry.records(used - counted[0], rejected - counted[1])
        for _ in range(left_out):
            self.telemetry.publish_failed()
        return True

    def save(self, shards: Iterable[Shard], output: Letters | None = None) -> None:
        """A checkpoint of any size, in as many commits as it needs."""
        parcels = self._parcels(list(shards))
        while parcel := self.member.attend(lambda: next(parcels, None)):
            self._commit(output or {}, parcel)
            output = None

    def save_one_if_due(self) -> None:
        due = [shard for shard in self.shards if shard.is_due(len(self.shards))]
        if due:
            self.save([min(due, key=lambda shard: shard.saved_at)])

    def _parcels(self, shards: list[Shard]) -> Iterator[Letters]:
        parcel: Letters = defaultdict(list)
        size = 0
        for shard in shards:
            logs.debug("saving", partition=shard.home, streams=len(shard.pipeline.keys))
            for key, value in shard.checkpoint():
                parcel[TopicPartition(self.state_topic, shard.home)].append((key, value))
                size += len(value or b"")
                if size >= _PARCEL_BYTES:
                    yield parcel
                    parcel, size = defaultdict(list), 0
        yield parcel

    def _advance(self, shards: list[Shard], inbox: Inbox) -> tuple[Output, Letters]:
        whole = Output()
        journal: Letters = {}
        for shard in shards:
            others = [other.pipeline.usage for other in self.shards if other is not shard]
            elsewhere = sum(usage[0] for usage in others), sum(usage[1] for usage in others)
            output, step = shard.advance(inbox, _TURN_SECONDS / len(shards), elsewhere)
            whole.extend(output)
            if step is not None:
                journal[TopicPartition(self.state_topic, shard.home)] = shard.ledger.step(step)
        return whole, journal

    def _claim(self, changed: dict[int, set[str]]) -> None:
        new = []
        for shard in self.shards:
            keys = (changed.get(shard.home, set()) - shard.claimed) & shard.pipeline.keys
            shard.claimed |= keys
            new += [(key, shard.home) for key in keys]
        if new:
            self._commit(self.claims.letters(new), {})
            self.member.attend(lambda: self.claims.verify(new), yielding=True)

    def _release(self, changed: dict[int, set[str]]) -> None:
        gone = []
        for shard in self.shards:
            keys = {key for key in changed.get(shard.home, ()) if key not in shard.pipeline.keys}
            gone += [(key, shard.home) for key in keys & shard.claimed]
            shard.claimed -= keys
        if gone:
            self._commit(self.claims.letters(gone, release=True), {})

    def _unite(self) -> None:
        """Every partition is marked as merged by now, so a crash at any point here is safe."""
        head, *rest = self.shards
        self.shards = [head]
        if head.offsets.keys() == self.committed.keys():
            return
        head.unsaved.update(*(shard.pipeline.keys for shard in rest))
        transfer([shard.pipeline for shard in rest], head.pipeline)
        head.offsets = dict(self.committed)
        self.save([head])
        for shard in rest:
            shard.offsets = {}
        self.save(rest)

    def _commit(self, output: Letters, state: Letters) -> None:
        try:
            self.outbox.commit(output, state, self.committed)
        except errors.KafkaError:
            self.telemetry.publish_failed()
            raise

    def _counts(self) -> tuple[int, int]:
        pipelines = [shard.pipeline for shard in self.shards]
        return sum(each.used for each in pipelines), sum(each.rejected for each in pipelines)
