"""The service on a store: the loop on this thread, and each source on one of its own."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from stream_tme.settings import Settings
from stream_tme_connectors.embedded.backend import RETENTION, SHARE_OF_INPUT, EmbeddedBackend
from stream_tme_connectors.embedded.client import is_store
from stream_tme_connectors.embedded.intake import StoreIntake, unread_bytes
from stream_tme_connectors.embedded.sink import LARGEST_BATCH
from stream_tme_connectors.embedded.store import TOPICS, Layout, Store
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.service.budget import Budget
from stream_tme_connectors.service.group.claims import MustMerge, announce_merge
from stream_tme_connectors.service.loop import Loop
from stream_tme_connectors.service.notices import Notices
from stream_tme_connectors.service.options import Options
from stream_tme_connectors.service.recovery import Recovery
from stream_tme_connectors.sources.source import Source
from stream_tme_connectors.telemetry import Telemetry

_MOST_UNREAD_BYTES = 2**25
_DRAIN_POLL_SECONDS = 0.1


def run(
    settings: Settings,
    options: Options,
    store: Store,
    sources: Sequence[Source],
    telemetry: Telemetry,
    stop: threading.Event,
    retention: int = RETENTION,
) -> None:
    """Serve until `stop` is set, or a pipe has ended and is worked off. Raises `UserError`."""

    def take_in(intake: StoreIntake) -> None:
        try:
            intake.run()
            while unread_bytes(store) and not stop.wait(_DRAIN_POLL_SECONDS):
                pass
        finally:
            stop.set()

    room = min(SHARE_OF_INPUT * retention, _MOST_UNREAD_BYTES)
    intakes = [StoreIntake(store, source, room, telemetry, stop) for source in sources]
    with ThreadPoolExecutor(len(sources) or 1, "source") as threads:
        running = [threads.submit(take_in, intake) for intake in intakes]
        try:
            _serve(settings, options, store, telemetry, stop, retention)
        finally:
            stop.set()
            # No other worker will take over the followers, so they may read to the end.
            options.followers.term = object()
    for each in running:
        each.result()


def states_in(folder: Path, settings: Settings, *, allow_reset: bool) -> dict[str, bytes]:
    """Each stream as the last commit left it, for another service to start from."""
    if not is_store(folder):
        raise UserError(
            f"{folder} has no store: give --state a file, or the --data-dir of a service"
        )
    with Store.hold(folder) as store:
        backend = EmbeddedBackend(store, Budget.of(settings), lambda: None)
        options, layout = Options(TOPICS, allow_reset=allow_reset), Layout(store.id, 1)
        reading = backend.member, layout, store, backend.log
        (task,) = Recovery(settings, options, *reading, LARGEST_BATCH, 1).tasks([])
    return {key: task.pipeline.export_stream(key) for key in task.pipeline.keys}


def _serve(
    settings: Settings,
    options: Options,
    store: Store,
    telemetry: Telemetry,
    stop: threading.Event,
    retention: int,
) -> None:
    budget, notices, merged = Budget.of(settings), Notices(settings), settings.is_one_stream
    while True:
        backend = EmbeddedBackend(store, budget, telemetry.heartbeat, retention, merged=merged)
        try:
            return Loop(settings, options, backend, telemetry, stop, notices).serve()
        except MustMerge as reason:
            merged = True
            announce_merge(reason)
