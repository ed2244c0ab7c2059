"""A store, as the service's loop sees it."""

import math
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field

from stream_tme_connectors.embedded.log import StoreLog
from stream_tme_connectors.embedded.sink import StoreSink
from stream_tme_connectors.embedded.store import TOPICS, Layout, Store
from stream_tme_connectors.service.backend import SIGNATURE, Place, Result
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.service.buffer import Buffer
from stream_tme_connectors.service.schedule import Retention
from stream_tme_connectors.snapshots.ledger import Offsets

RETENTION = 2**30
SHARE_OF_INPUT = 1 / 8
"""Of the retention: for input that is still to be read, and again for what a recovery needs."""


@dataclass
class SoleMember:
    """It has every partition, for good."""

    partitions: list[int]
    merged: bool
    heartbeat: Callable[[], None]
    mark: str = field(default_factory=lambda: SIGNATURE + uuid.uuid4().hex)
    is_settled: bool = True

    def check(self) -> None:
        self.heartbeat()

    def polled(self) -> None:
        pass

    def attend(self, work: Callable[[], Result], *, yielding: bool = False) -> Result:
        return work()


class EmbeddedBackend:
    survey_seconds = 0.25
    transient: tuple[type[Exception], ...] = ()
    denied: tuple[type[Exception], ...] = ()

    def __init__(
        self,
        store: Store,
        budget: Budget,
        heartbeat: Callable[[], None],
        retention: int = RETENTION,
        *,
        merged: bool = False,
    ) -> None:
        self._layout = store.layout(TOPICS.input) or Layout(store.id, 1)
        partitions = self._layout.partitions
        self.catalog, self._retention = store, retention
        # Streams in one partition need no claims.
        self.member = SoleMember(list(range(partitions)), merged or partitions == 1, heartbeat)
        self.log = StoreLog(store, budget, heartbeat)
        self.retention = Retention(math.inf, math.inf, most_bytes=SHARE_OF_INPUT * retention)

    def prepare(self) -> tuple[Layout, StoreSink]:
        self.catalog.append({Place(TOPICS.input, 0): []})
        return self._layout, StoreSink(self.catalog, self.member.mark, self._retention)

    def fetch(self, starts: Offsets) -> Buffer:
        return self.log.buffer(TOPICS.input, starts)

    def survey(self) -> Offsets:
        return self.catalog.ends(TOPICS.input, self.member.partitions)
