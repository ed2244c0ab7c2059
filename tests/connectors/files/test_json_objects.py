"""The kernel that writes rows as JSON, against msgspec."""

import msgspec
import numpy as np
import pytest

from stream_tme_connectors.files.blocks.json_kernel import as_objects


def test_every_cell_is_written_as_msgspec_writes_it():
    rng = np.random.default_rng(0)
    sizes = rng.normal(size=4000) * 10.0 ** rng.integers(-9, 10, 4000)
    odd = [0.0, -0.0, 1e-3, 1e7, 9999999.99999999, np.nan, None, 7, True, 'a"é', "x" * 5000]
    columns = {f'é"\n{x}': [round(y, x) for y in sizes.tolist()] for x in range(-1, 18)}
    columns[""] = (odd * 400)[:4000]
    rows = [dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True)]
    assert as_objects(columns, 4000) == list(map(msgspec.json.encode, rows))


def test_a_short_column_is_refused():
    with pytest.raises((ValueError, IndexError)):
        as_objects({"a": [1.0]}, 2)
