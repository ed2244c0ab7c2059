"""The kernel that writes rows as JSON, against msgspec."""

import msgspec
import numpy as np
import pytest

from stream_tme_connectors.files.blocks.json_kernel import as_objects


def test_every_cell_is_written_as_msgspec_writes_it():
    rng = np.random.default_rng(0)
    sizes = rng.normal(size=4000) * 10.0 ** rng.integers(-9, 10, 4000)
    sizes[:8] = 0.0, -0.0, 1e-3, 1e7, 9999999.99999999, np.nan, 20, -0.5
    floats = {f'é"\n{x}': [round(y, x) for y in sizes.tolist()] for x in range(-1, 18)}
    others = {"": [0.25, None, 7, True, 'a"é', "x" * 5000, 1e300, ""] * 500}
    columns = floats | others
    rows = [dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True)]
    arrays = {name: np.array(cells) for name, cells in floats.items()}
    assert as_objects(arrays | others, 4000) == list(map(msgspec.json.encode, rows))


def test_a_short_column_is_refused():
    with pytest.raises(ValueError, match=r"differ|shorter"):
        as_objects({"a": [1.0, 2.0], "b": [1.0]}, 2)
