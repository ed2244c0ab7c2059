"""The few of Arrow's functions that every table needs.

Importing `pyarrow.compute` writes a wrapper and a docstring for each of hundreds of functions,
which is a tenth of a short replay. An array's own `cast`, `filter` and the like import it too.
"""

from typing import Any

import pyarrow as pa

try:
    from pyarrow import _compute as compute
except ImportError:
    from pyarrow import compute


def call(function: str, *arguments: Any, options: Any = None) -> Any:
    """A function of `pyarrow.compute`, by its name."""
    return compute.call_function(function, arguments, options)


def cast(column: pa.Array, to: pa.DataType, *, safe: bool = True) -> pa.Array:
    options = compute.CastOptions.safe if safe else compute.CastOptions.unsafe
    return column if column.type == to else call("cast", column, options=options(to))


def matches(column: pa.Array, pattern: str) -> pa.Array:
    return call("match_substring_regex", column, options=compute.MatchSubstringOptions(pattern))


def replace(column: pa.Array, old: str, new: str) -> pa.Array:
    return call("replace_substring", column, options=compute.ReplaceSubstringOptions(old, new))


def pad_right(column: pa.Array, width: int, padding: str) -> pa.Array:
    return call("utf8_rpad", column, options=compute.PadOptions(width, padding))
