"""The whole path against its targets. The other parts have the figures behind each ratio."""

import numpy as np

from benchmarks.speed import growth, replays, streams
from benchmarks.speed.timing import TURNS, spread
from benchmarks.tables import markdown_table


def targets() -> str:
    rates, served = streams.rates(), streams.served()
    one_core, two_cores, detector = (
        rates[name] / rates[streams.TREES]
        for name in (streams.ON_ONE_CORE, streams.ON_TWO_CORES, streams.DETECTOR)
    )
    memory = [growth.footprint(p, n, 1) for p, n in growth.WIDE_AND_QUICK]
    without, beside = (np.divide(*replays.one_window(with_pandas=x).T) for x in (False, True))
    lines = [
        [
            "`replay`, CSV to files, over HalfSpaceTrees on rows in memory",
            f"{spread(two_cores)}; held to one core, {spread(one_core)}",
            *("2", "5"),
        ],
        [
            "The river detector, a row at a time, over HalfSpaceTrees",
            spread(detector),
            "1.5",
            "3",
        ],
        [
            "A file of many keys, two cores over one",
            spread(replays.second_core_gains(TURNS), 2),
            "1.6",
            "1.9",
        ],
        [
            "`serve` over a bare kafka-python and `json` loop",
            f"**{served.serve_rate / served.bare_rate:.0%}**",
            *("90%", "150%"),
        ],
        [
            "A lone stream's peak memory at p = 200 and 2000, in [units](#growth)",
            "**{:.1f} and {:.1f}**".format(*(x.units - x.long_memory_units for x in memory))
            + ", plus {:.1f} and {:.1f} of long memory".format(
                *(x.long_memory_units for x in memory)
            ),
            *("at most 3.5", "2.5"),
        ],
        [
            f"`replay` of one window, start-up included, over release {replays.RELEASE}",
            f"{spread(without, 2)}; beside pandas, {spread(beside, 2)}",
            *("at most 0.5", ""),
        ],
    ]
    return markdown_table(["work", "measured", "target", "aim"], lines)
