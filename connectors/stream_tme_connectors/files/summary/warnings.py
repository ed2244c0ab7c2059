"""Things in a file that are read as they stand, though the user may have meant something else."""

import re
from collections.abc import Iterator

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.rows.block import NO_TIME, Block, Readings, Rows, quoted
from stream_tme.rows.columns import Columns
from stream_tme.rows.names import looks_like_epoch, plain
from stream_tme.rows.numbers import why_not_a_number
from stream_tme.rows.roles.account import entry, listed
from stream_tme.rows.roles.judging import IDENTIFIER, TEXT, WORDS
from stream_tme.rows.roles.roles import Plan
from stream_tme.rows.roles.sample import Sample, is_sorted
from stream_tme.settings import Settings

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

    def about(self, block: Block, *, is_backwards: bool = False) -> list[str]:
        if not block.runs:
            return []
        content = max(block.runs, key=lambda run: len(run.positions)).content
        names = content.names if isinstance(content, Rows) else ("the values",)
        warnings = list(self._about_sentinels(names, content.values.reshape(-1, len(names))))
        if self._is_first:
            if isinstance(content, Rows):
                warnings += [*_about_labels(content), *_about_text(content)]
            if self._settings.interval:
                self.concerns += _about_repeats(content)
            elif isinstance(content, Rows):
                rows = content[::-1] if is_backwards else content
                self.concerns += [*_about_series(block), *_about_times(rows), *_about_gaps(rows)]
            warnings += [*self.concerns, *_about_lookalikes(block)]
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


def about_left_out(plan: Plan, first: Columns) -> tuple[list[str], list[str]]:
    """Notes and concerns, of text that may be a key or may hold the readings."""
    labels = [x for x, why in plan.left_out.items() if why in (TEXT, WORDS, IDENTIFIER)]
    cells = {field: Sample(first, field).cells for field in labels}
    keys = [x for x in labels if 1 < len(set(cells[x])) <= len(cells[x]) / 10][:1]
    keys *= not (plan.layout.key or plan.layout.name or plan.layout.scope.device)
    advice = "if that names where a row comes from, add --key, or --name for long input"
    numeric = [
        field
        for field in labels
        if 2 * sum(bool(_HAS_A_VALUE.search(cell)) for cell in cells[field]) > len(cells[field])
        and plan.left_out[field] != IDENTIFIER
    ]
    return [f"{listed([key])} has few values; {advice}" for key in keys], [
        f"half of the columns or more were left out as text: {listed(numeric)}, with cells such as"
        f" {quoted(cells[field][0])}; check --delimiter and --decimal, or --ignore them"
        for field in numeric[: len(numeric) >= len(plan.variables)]
    ]


def _about_repeats(content: Rows | Readings) -> Iterator[str]:
    """Ticks may share a time now and then. If nearly all readings do, they have several sources."""
    times = content.times.tolist()
    cells = set(zip(times, content.names, strict=True) if isinstance(content, Readings) else times)
    if len(times) >= 10 and len(cells) <= 0.55 * len(times):
        yield (
            "most readings share their variable and time with another, so they end in one cell;"
            " if they come from several sources, add --key"
        )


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


def _is_like_a_time(values: Floats) -> bool:
    """A year or an epoch. 2000 is more likely a set point."""
    first, last = float(values[0]), float(values[-1])
    if 1970 < first <= last < 2060 and first % 1 == 0 and first != 2000:
        return bool((values[1:] >= values[:-1]).all())
    return looks_like_epoch(first) and is_sorted(values)


def _about_times(rows: Rows) -> Iterator[str]:
    times = rows.times.view(np.int64)
    times = times[times != NO_TIME]
    for name, values in zip(rows.names, rows.values.T, strict=True) if not len(times) else ():
        if _is_like_a_time(values):
            yield f"{listed([name])} looks like a time or a part of one; if so, name it with --time"
    if len(times) < 10:
        return
    if len(set(times.tolist())) <= len(times) / 2:
        yield (
            "many rows share a time; if they come from several sources, add --key, or"
            " for one reading a row, --name, --value and --interval"
        )
    if (back := int((times[1:] < times[:-1]).sum())) > len(times) / 10:
        yield f"time goes back in {back:,} of the first rows; they are taken in the file's order"
