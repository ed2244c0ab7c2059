"""Rows without some of their variables."""

from collections.abc import Container, Sequence
from itertools import compress

import numpy as np
from msgspec.structs import replace

from stream_tme._arrays import Ints
from stream_tme.rows import names as naming
from stream_tme.rows.block import Readings, Rows


def without(
    ignored: Sequence[str], positions: Ints, content: Rows | Readings
) -> tuple[Ints, Rows | Readings]:
    texts = {} if isinstance(content, Readings) else content.texts
    found = naming.find_all(ignored, list(dict.fromkeys([*content.names, *texts])))
    kept = np.array([name not in found for name in content.names], bool)
    names = tuple(compress(content.names, kept))
    if isinstance(content, Readings):
        readings = Readings(content.key, names, content.values[kept], content.times[kept])
        return positions[kept], readings
    texts = {name: cells for name, cells in texts.items() if name not in found}
    values = content.values.compress(kept, axis=1)
    return positions, replace(content, names=names, values=values, texts=texts)


def only(names: Container[str], rows: Rows) -> Rows:
    kept = [name in names for name in rows.names]
    values = rows.values.compress(kept, axis=1)
    return replace(rows, names=tuple(compress(rows.names, kept)), values=values)
