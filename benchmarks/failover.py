"""How long output stops when one of three brokers, or one of three workers, fails.

python -m benchmarks.failover [--write]
"""

import argparse
import random
import statistics
import time

from benchmarks.tables import markdown_table, rewrite_block
from tests.support.chaos import KEYS, Chaos
from tests.support.cluster import Brokers
from tests.support.service import Rig

FAULTS = {
    "kill_worker": "`kill -9` of a worker",
    "kill_broker": "`kill -9` of a partition leader",
    "kill_group_coordinator": "`kill -9` of the group coordinator",
    "kill_transaction_coordinator": "`kill -9` of a transaction coordinator",
    "freeze_broker": "A frozen broker",
}
_TURNS = 3


def measure() -> dict[str, list[float]]:
    rng, seconds = random.Random(0), {fault: [] for fault in FAULTS}
    with Brokers() as brokers, Rig(brokers.address) as rig:
        chaos = Chaos(rig, brokers, brokers.address, rng)
        with rig.flowing(2, KEYS):
            for fault in _TURNS * list(FAULTS):
                chaos.settle()
                time.sleep(rng.random())
                seconds[fault].append(getattr(chaos, fault)())
        rig.check()
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/how-to/cluster.md")
    arguments = parser.parse_args()
    table = markdown_table(
        ["fault", f"median of {_TURNS}", "longest"],
        [(FAULTS[fault], statistics.median(each), max(each)) for fault, each in measure().items()],
    )
    print(table)
    if arguments.write:
        rewrite_block("how-to/cluster.md", "failover", table)


if __name__ == "__main__":
    main()
