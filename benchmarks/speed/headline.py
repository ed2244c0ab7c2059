"""The whole path beside its peers. The other parts have the figures behind each ratio."""

from pathlib import Path

from benchmarks.speed import plants, replays, streams
from benchmarks.speed.timing import TURNS, spread
from benchmarks.tables import markdown_table


def headline(data: Path | None) -> str:
    """Without `data` it lacks the lines of the real streams."""
    rates, served = streams.rates(), streams.served()
    lines = _of_real_streams(data) if data else []
    for label, name in (("two cores", streams.ON_TWO_CORES), ("one core", streams.ON_ONE_CORE)):
        ratios = rates[name] / rates[streams.TREES]
        lines.append([f"`replay` of the simulated rows, on {label}", plants.TREES, spread(ratios)])
    gains = replays.second_core_gains(TURNS)
    lines.append(["`replay` of many keys, on two cores", "the same on one", spread(gains)])
    share = served.serve_rate / served.bare_rate
    lines.append(
        ["`serve`, exactly once", "a bare kafka-python and `json` loop", f"**{share:.1f}**"]
    )
    return markdown_table(["work", "peer", "speed over the peer's"], lines)


def _of_real_streams(data: Path) -> list[list[str]]:
    lines = []
    for name in (plants.MONITOR, plants.DETECTOR):
        ratios = plants.ratios(data, name)
        lines += [
            [f"{name}, mean of the real streams", plants.TREES, spread(ratios.mean(axis=1), 2)],
            [f"{name}, slowest real stream", plants.TREES, spread(ratios.min(axis=1), 2)],
        ]
    return lines
