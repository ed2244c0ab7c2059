"""Things in a file that are read as they stand, though the user may have meant something else."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.rows.block import NO_TIME, Block, Rows, quoted
from stream_tme.rows.layout import why_not_a_number
from stream_tme.rows.names import plain
from stream_tme.settings import Settings
from stream_tme_connectors.files.summary.opening import entry, listed

_NINES = [10.0**digits - last for digits in range(2, 10) for last in (1, 0.1, 0.01)]
_SENTINELS = frozenset(
    [
        *(sign * value for value in (*_NINES, 6999, 7999, 8888, 32767, 1e30) for sign in (1, -1)),
        *(-100, -127, -200, -999.25, -1000, -32768, 65535, 2**31 - 1, -(2**31), 2**32 - 1),
    ]
)
_HAS_A_VALUE = re.compile(r"^\W?\d|\d[.,]\d|[=:] ?-?\d")
_LABEL = re.compile(
    r"(.*[ _])?(labels?|class|target|anomal(y|ies|ous)|outlier|change_?point|fault|attack)"
)


class Warnings:
    """Looks at each block, and gives each warning once."""

    def __init__(self, settings: Settings) -> None:
        self.concerns: list[str] = []
        """The warnings that put the whole result in doubt."""
        self._settings = settings
        self._sentinels: set[float] = set()
        self._is_first = True

    def about(self, block: Block) -> list[str]:
        warnings: list[str] = []
        runs = sorted(block.runs, key=lambda run: -len(run.positions))
        if runs:
            content = runs[0].content
            if isinstance(content, Rows):
                warnings += self._about_sentinels(content.names, content.values)
                if self._is_first:
                    warnings += [
                        *_about_labels(content),
                        *_about_text(content),
                    ]
                    if not self._settings.interval:
                        self.concerns += [
                            *_about_series(block),
                            *_about_times(content),
                            *_about_gaps(content),
                        ]
                        warnings += self.concerns
            else:
                warnings += self._about_sentinels(("the values",), content.values[:, None])
            if self._is_first:
                warnings += _about_lookalikes(block)
            self._is_first = False
        return [entry("Warning", warning) for warning in warnings]

    def _about_sentinels(self, names: tuple[str, ...], values: Floats) -> Iterator[str]:
        found: dict[float, list[str]] = {}
        for extremes in (np.fmin.reduce(values), np.fmax.reduce(values)):
            for column, value in enumerate(extremes.tolist()):
                is_new = value in _SENTINELS and value not in self._sentinels
                if is_new and _stands_apart(value, values[:, column]):
                    found.setdefault(value, []).append(names[column])
        self._sentinels.update(found)
        for value, where in found.items():
            yield (
                f"{value:.12g} lies far from the other readings of {listed(where)};"
                f" if it means no reading, add --missing {value:.12g}"
            )


def about_counters(block: Block) -> list[str]:
    """For records, which are read one by one: only a name can mark a counter in them."""
    rows = max(block.runs, key=lambda run: len(run.positions)).content
    if not isinstance(rows, Rows) or len(rows.values) < 12:
        return []
    counts = (rows.values[1:] == rows.values[:-1] + 1).all(axis=0)
    if names := list(compress(rows.names, counts.tolist())):
        return [entry("Warning", f"{listed(names)} may count rows; if so, add --ignore")]
    return []


def about_unread(texts: Mapping[str, Sequence[str]], variables: int) -> list[str]:
    """`texts` has some cells of each field that was left out as text."""
    numeric = [
        name
        for name, cells in texts.items()
        if 2 * sum(bool(_HAS_A_VALUE.search(cell)) for cell in cells) > len(cells)
    ]
    if len(numeric) < variables:
        return []
    return [
        f"half of the columns or more were left out as text: {listed(numeric)}, with cells such as"
        f" {quoted(texts[name][0])}; check --delimiter and --decimal, or --ignore them"
        for name in numeric[:1]
    ]


def _about_series(block: Block) -> Iterator[str]:
    series = {(x.key, x.series) for _, x in block.runs if isinstance(x, Rows)}
    if len(series) > len({key for key, _ in series}):
        yield (
            "its measurements or tags come in records of their own, so no row has all the"
            " variables; gather them with --interval, or part them with --key"
        )


def _about_lookalikes(block: Block) -> Iterator[str]:
    """Names and keys are taken exactly, so a slip in one parts its readings from the rest."""
    contents = [run.content for run in block.runs]
    for what, labels in (
        ("streams", (x.key for x in contents)),
        ("series", (x.series for x in contents if isinstance(x, Rows) and x.series)),
        ("variables", (name for x in contents for name in x.names)),
    ):
        spellings: dict[str, str] = {}
        for label in dict.fromkeys(labels):
            first = spellings.setdefault(re.sub(r"\s|\.(?!\w)", "", plain(label)), label)
            if first != label and not _share_a_row(first, label, block):
                yield f"{first!a:.60} and {label!a:.60} look alike, but are two {what}"
                break


def _share_a_row(first: str, second: str, block: Block) -> bool:
    """As t and T may, which are then surely meant to differ."""
    return any(
        np.isfinite(x.values[:, [x.names.index(first), x.names.index(second)]]).all(axis=1).any()
        for _, x in block.runs
        if isinstance(x, Rows) and first in x.names and second in x.names
    )


def _about_gaps(rows: Rows) -> Iterator[str]:
    known = ~np.isnan(rows.values)
    known = known[:, known.any(axis=0)]
    if len(known) >= 20 and known.shape[1] > 1 and np.mean(known.sum(axis=1) == 1) > 0.9:
        yield "nearly every row has just one reading; gather them with --interval"


def _stands_apart(value: float, column: Floats) -> bool:
    others = column[np.isfinite(column) & (column != value) & (np.abs(column) < 1e300)]
    if len(others) < 2:
        return False
    low, high = np.percentile(others, [25, 75])
    return bool(np.abs(others - value).min() > max(high - low, abs(value) / 10))


def _about_labels(rows: Rows) -> Iterator[str]:
    labels = [
        name
        for name, values in zip(rows.names, rows.values.T, strict=True)
        if _LABEL.fullmatch(plain(name)) and len(np.unique(values)) <= 25
    ]
    if labels:
        yield f"labels would count as variables; leave out {listed(labels)} with --ignore"


def _about_text(rows: Rows) -> Iterator[str]:
    for name in [name for name in rows.names if name in rows.texts][:3]:
        if text := next(filter(None, rows.texts[name]), None):
            yield why_not_a_number(name, text)


def _about_times(rows: Rows) -> Iterator[str]:
    times = rows.times.view(np.int64)
    times = times[times != NO_TIME]
    if len(times) < 10:
        return
    if len(set(times.tolist())) <= len(times) / 2:
        yield (
            "many rows share a time; if they come from several sources, add --key, or"
            " for one reading a row, --name, --value and --interval"
        )
    if (back := int((times[1:] < times[:-1]).sum())) > len(times) / 10:
        yield f"time goes back in {back:,} of the first rows; they are taken in the file's order"
