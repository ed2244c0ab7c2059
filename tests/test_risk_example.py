import re

import numpy as np
import pytest

from benchmarks.tables import read_block
from tests.support.manual import run_example


def weights_in(text):
    return {name: int(percent) for name, percent in re.findall(r"^(\w+) (-?\d+)%$", text, re.M)}


def test_the_manuals_example_goes_from_ticks_to_nearly_the_best_weights():
    weights = weights_in(run_example("how-to/ticks.md", "From ticks to weights"))
    best = np.linalg.solve(1 + np.diag(np.square([1, 1, 2, 2])), np.ones(4))
    expected = dict(zip(["BANK", "FOOD", "MINE", "TECH"], 100 * best / best.sum(), strict=True))
    assert weights == pytest.approx(expected, abs=7)
    assert weights == pytest.approx(weights_in(read_block("how-to/ticks.md", "example")), abs=1)
