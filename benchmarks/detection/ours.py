"""stream-tme as the measures see it: the backtest of `stream-tme evaluate`."""

from collections.abc import Iterator

from benchmarks.detection.data import Recording
from stream_tme import Settings
from stream_tme_connectors.evaluation.injection import Fault
from stream_tme_connectors.evaluation.tracks import Backtest, Track


def monitored(
    recording: Recording, faults: list[Fault], settings: Settings | None = None
) -> Iterator[Track]:
    backtest = Backtest(recording, settings, forks=[fault.at for fault in faults])
    yield backtest.track
    yield from (backtest.altered(fault.at, fault.rows) for fault in faults)
