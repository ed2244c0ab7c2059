"""Streams that have the same variables, each ranked against the others.

A machine that was bad from birth never departs from its own past, so it has no incident. What it
has learnt does differ from what its siblings have. Each trait of each stream is therefore measured
from the fleet's median, in the spread of the other streams.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Floats, Mask
from stream_tme.messages import Shape
from stream_tme.shapes import LabelledShape

Trait = Literal["level", "residual", "spread", "correlation"]

_FEWEST_STREAMS = 3
_FEWEST_SHARED = 0.75
"""Of a fleet's variables. A shape lacks those that are constant, so siblings may differ in some."""
_MOST_CORRELATED = 100
"""Variables. Wider streams are compared by their levels and spreads alone."""
_CHANCE = 0.01
"""That a fleet whose machines differ by Gaussian amounts has a stream named."""
_LEAST_SHIFT = 1.0
"""Of a level or a residual, in its deviations. Less than that matters to nobody."""
_LEAST_LOG_RATIO = 0.4
"""Of a spread, or of a correlation after Fisher's transform: half as large again."""
_FAR = 5.0
"""In median deviations. Other odd streams beyond this do not widen the fleet's spread."""
_BORROWED = 2
"""Degrees of freedom that a variable takes from the others."""
_RIDGE = 0.002
_MOST_DIFFERENCES = 3


class Difference(Struct, frozen=True):
    """How a stream differs in one trait of one variable, or of two for a correlation.

    `value` is the stream's own, and `usual` the fleet's. For a residual, `usual` is the level that
    the fleet would have, given this stream's other variables. Above a `score` of 1 it is odd.
    """

    trait: Trait
    names: tuple[str, ...]
    value: float
    usual: float
    score: float


class Member(Struct, frozen=True):
    """Its `score` is that of its greatest difference. `variables` are those that make it odd."""

    key: str
    score: float
    is_odd: bool
    variables: tuple[str, ...]
    differences: tuple[Difference, ...]


class Fleet(Struct, frozen=True):
    """The oddest of its `members` is the first."""

    names: tuple[str, ...]
    members: tuple[Member, ...]


class Fleets:
    """Give it the shapes of all streams, each stream's in order, then ask for the ranking."""

    def __init__(self) -> None:
        self._portraits: defaultdict[str, dict[tuple[str, ...], _Portrait]] = defaultdict(dict)
        self._due: dict[str, int] = {}

    def observe(self, shapes: Iterable[Shape]) -> None:
        for shape in shapes:
            # Windows that overlap by more than half would add little but work.
            if shape.seq >= self._due.get(shape.key, 0):
                self._due[shape.key] = shape.seq + shape.n // 2
                portraits, names = self._portraits[shape.key], tuple(sorted(shape.names))
                portraits.setdefault(names, _Portrait(names)).add(shape)

    def ranked(self) -> list[Fleet]:
        """The largest fleet first. Streams with fewer than two siblings are in none."""
        portraits = {
            key: max(each.values(), key=lambda portrait: portrait.windows)
            for key, each in self._portraits.items()
        }
        with np.errstate(all="ignore"):
            return [_ranked(*each) for each in _grouped(portraits)]


@dataclass
class _Portrait:
    """What a stream is like: the sums over its windows of each trait."""

    names: tuple[str, ...]
    windows: int = 0
    levels: Floats | float = 0.0
    log_spreads: Floats | float = 0.0
    correlations: Floats | float = 0.0
    threshold: float = 0.0

    def add(self, shape: Shape) -> None:
        order = sorted(range(len(shape.names)), key=shape.names.__getitem__)
        self.windows += 1
        self.threshold += shape.threshold
        with np.errstate(all="ignore"):
            self.levels += np.array(shape.center or [np.nan] * len(order))[order]
            self.log_spreads += np.log(shape.scale)[order]
            if len(order) <= _MOST_CORRELATED:
                self.correlations += LabelledShape(shape).correlation[np.ix_(order, order)]

    def mean(self, total: Floats | float, names: tuple[str, ...], axes: int = 1) -> Floats:
        """Of one of its sums, in the order of `names`, with NaN for those that it lacks."""
        own = {name: place for place, name in enumerate(self.names)}
        places = [own.get(name, -1) for name in names]
        whole = np.broadcast_to(total / self.windows, [len(own)] * axes)
        return np.pad(whole, (0, 1), constant_values=np.nan)[np.ix_(*[places] * axes)]


class _Comparison(NamedTuple):
    """One trait. The arrays have a row for each stream, and a column for each of `subjects`."""

    trait: Trait
    subjects: list[tuple[str, ...]]
    measures: Floats
    """On a scale where machines differ about symmetrically."""
    least: Floats | float
    values: Floats
    usual: Floats


def _grouped(
    portraits: dict[str, _Portrait],
) -> Iterator[tuple[tuple[str, ...], dict[str, _Portrait]]]:
    left = dict(portraits)
    for names, count in Counter(each.names for each in left.values()).most_common():
        if count < _FEWEST_STREAMS - 1:
            return
        ours = set(names)
        members = {
            key: each
            for key, each in left.items()
            if len(ours.intersection(each.names)) >= _FEWEST_SHARED * len(ours.union(each.names))
        }
        if len(members) >= _FEWEST_STREAMS:
            left = {key: each for key, each in left.items() if key not in members}
            yield names, members


def _ranked(names: tuple[str, ...], portraits: dict[str, _Portrait]) -> Fleet:
    comparisons = list(_comparisons(names, list(portraits.values())))
    tests = sum(each.measures.size for each in comparisons)
    scores = [_scores(each.measures, each.least, _CHANCE / tests) for each in comparisons]
    members = [
        _member(key, [d for x in zip(comparisons, scores, strict=True) for d in _greatest(row, *x)])
        for row, key in enumerate(portraits)
    ]
    return Fleet(names, tuple(sorted(members, key=lambda each: (-each.score, each.key))))


def _comparisons(names: tuple[str, ...], portraits: list[_Portrait]) -> Iterator[_Comparison]:
    alone: list[tuple[str, ...]] = [(name,) for name in names]
    levels = np.array([each.mean(each.levels, names) for each in portraits])
    log_spreads = np.array([each.mean(each.log_spreads, names) for each in portraits])
    center, spread = _medians(levels), np.exp(_medians(log_spreads))
    yield _Comparison("level", alone, levels, _LEAST_SHIFT * spread, levels, center)
    yield _Comparison("spread", alone, log_spreads, _LEAST_LOG_RATIO, np.exp(log_spreads), spread)
    if len(names) < 2 or any(len(each.names) > _MOST_CORRELATED for each in portraits):
        return

    matrices = np.array([each.mean(each.correlations, names, axes=2) for each in portraits])
    usual, (a, b) = _medians(matrices), np.triu_indices(len(names), 1)
    pairs: list[tuple[str, ...]] = [(names[i], names[j]) for i, j in zip(a, b, strict=True)]
    # A shape has zero for a correlation under its threshold, so a step of that size is no news.
    least = _LEAST_LOG_RATIO + np.median([each.threshold / each.windows for each in portraits])
    fisher = np.arctanh((1 - _RIDGE) * matrices[:, a, b].clip(-1, 1))
    yield _Comparison("correlation", pairs, fisher, least, matrices[:, a, b], usual[a, b])

    # A machine under more load is rightly hotter. This finds one that is hot for its load.
    strengths, axes = np.linalg.eigh(np.nan_to_num(usual))
    precision = axes / np.maximum(strengths, _RIDGE) @ axes.T
    residuals = (levels - center) / spread @ precision / precision.diagonal() * spread
    deviations = spread / np.sqrt(precision.diagonal())
    expected = levels - residuals
    yield _Comparison("residual", alone, residuals, _LEAST_SHIFT * deviations, levels, expected)


def _scores(measures: Floats, least: Floats | float, chance: float) -> Floats:
    """Each distance from the others, over the distance that would be both rare and worth telling.

    It is Student's t of one stream against the rest. A few streams say little of how far machines
    differ, so the variance leans on that of the other variables (Smyth's moderated t).
    """
    from scipy.special import stdtrit

    known = np.isfinite(measures)
    centred = np.where(known, (measures - _medians(measures)) / least, 0)
    counted = known & ~_far_few(np.where(known, np.abs(centred), np.nan))
    terms = centred * counted
    others = counted.sum(axis=0) - counted
    mean = (terms.sum(axis=0) - terms) / others
    squares = np.maximum((terms**2).sum(axis=0) - terms**2 - others * mean**2, 0)
    typical = _medians((squares / (others - 1)).T)[:, None]
    borrowed = min(_BORROWED, measures.shape[1] - 1)
    freedom = others - 1 + borrowed
    error = np.sqrt((squares + borrowed * typical) / freedom * (1 + 1 / others))
    rare = -stdtrit(np.arange(len(measures) + borrowed), chance / 2)[freedom] * error
    scores = np.abs(centred - mean) / np.maximum(rare, 1)
    return np.where(known & (others > 1) & np.isfinite(scores), scores, 0)


def _far_few(distances: Floats) -> Mask:
    """At most a tenth of the streams. A fleet with more of them is of two kinds, and not faulty."""
    is_far = distances > _FAR * 1.4826 * _medians(distances)
    return is_far & (is_far.sum(axis=0) <= len(distances) // 10)


def _medians(values: Floats) -> Floats:
    """Down the first axis, of what is known."""
    ordered = np.sort(np.where(np.isfinite(values), values, np.nan), axis=0)
    known = np.count_nonzero(np.isfinite(values), axis=0)
    middle = np.array([np.maximum(known - 1, 0) // 2, known // 2])
    return np.take_along_axis(ordered, middle, axis=0).mean(axis=0)


def _greatest(row: int, comparison: _Comparison, scores: Floats) -> Iterator[Difference]:
    """One variable that is off shows in the others' residuals too, so only the first counts."""
    own, usual = scores[row], np.broadcast_to(comparison.usual, scores.shape)[row]
    count = 1 if comparison.trait == "residual" else _MOST_DIFFERENCES
    for column in np.argsort(-own, kind="stable")[:count]:
        if own[column] > 0:
            numbers = comparison.values[row, column], usual[column], own[column]
            yield Difference(comparison.trait, comparison.subjects[column], *map(float, numbers))


def _member(key: str, differences: list[Difference]) -> Member:
    differences.sort(key=lambda each: -each.score)
    odd = [each for each in differences if each.score > 1]
    score = differences[0].score if differences else 0.0
    # Where a level is plainly off, the residuals are its echo.
    if any(each.trait == "level" for each in odd):
        odd = [each for each in odd if each.trait != "residual"]
    shown = odd[:_MOST_DIFFERENCES] or differences[:1]
    # Of a pair, the one at fault is the one that is odd in other ways too.
    mentions = Counter(name for each in odd for name in each.names)
    blamed = (
        name
        for each in odd[:_MOST_DIFFERENCES]
        for name in each.names
        if mentions[name] == max(map(mentions.__getitem__, each.names))
    )
    return Member(key, score, bool(odd), tuple(dict.fromkeys(blamed)), tuple(shown))
