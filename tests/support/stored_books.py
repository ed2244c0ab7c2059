"""Saved states with portfolios, as earlier releases wrote them.

python -m tests.support.stored_books    has each release write its own, unless the file is there.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "storage"
RELEASES = {2: "6566f91", 3: "d2fb3ff"}
SAVED_AT = 150
NAMES = ["A", "B", "C", "CASH"]
BOOKS = {"long": {"A": 0.3, "C": 0.1, "CASH": 0.6}, "pair": {"A": 1, "B": -1}}


def prices():
    """The first row after the state is saved has a loss in A alone."""
    # RandomState's numbers are frozen, and Generator's are not.
    noise = np.random.RandomState(0).normal(size=(300, 4))
    returns = 0.01 * (noise[:, :1] + 0.5 * noise[:, 1:])
    returns[SAVED_AT] = -0.04, 0.001, 0.001
    return np.column_stack([100 * np.exp(returns.cumsum(axis=0)), np.ones(300)])


def write(path):
    from stream_tme import Monitor, Settings

    monitor = Monitor(Settings(preset="returns", window=100, portfolio=BOOKS))
    monitor.update_many(prices()[:SAVED_AT], NAMES)
    Path(path).write_bytes(monitor.to_bytes())


if __name__ == "__main__":
    if sys.argv[1:]:
        write(sys.argv[1])
    else:
        from tests.support.release import installed

        for version, commit in RELEASES.items():
            if not (path := FOLDER / f"books-{version}.state").exists():
                variables = os.environ | {"PYTHONPATH": installed(commit)}
                subprocess.run([sys.executable, "-P", __file__, path], env=variables, check=True)
