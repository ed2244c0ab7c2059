"""The simulated pumps as the input of a running service."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from stream_tme_connectors.demo import pumps
from stream_tme_connectors.embedded import service
from stream_tme_connectors.embedded.client import output_of
from stream_tme_connectors.embedded.store import TOPICS, Store
from stream_tme_connectors.service.options import Options
from stream_tme_connectors.sources.source import Intake
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.web.followed import FollowedGroup
from stream_tme_connectors.web.group import Group

_RETENTION = 2**26


class _Pumps:
    name = place = "pumps"

    def run(self, intake: Intake) -> None:
        intake.is_up()
        for records in pumps.live_ticks():
            intake.add(records, {})
            if intake.stop.is_set():
                return


@contextlib.contextmanager
def on_a_store(
    folder: Path, telemetry: Telemetry
) -> Iterator[tuple[Group | None, Callable[[], None]]]:
    """The page's view, and a call that serves. An earlier demo's store is replaced."""
    with Store.hold(folder, afresh=True) as store:
        view = FollowedGroup(output_of(store), ["--data-dir", str(folder.resolve())])
        given = pumps.SETTINGS, Options(TOPICS), store, [_Pumps()], telemetry, threading.Event()
        yield view, partial(service.run, *given, _RETENTION)


def through_kafka(bootstrap: str, telemetry: Telemetry) -> None:
    from stream_tme_connectors.kafka.round_trip import round_trip

    round_trip(bootstrap, pumps.flattened(pumps.live_ticks()), pumps.SETTINGS, telemetry)
