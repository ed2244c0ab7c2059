"""Every setting that shapes the output: one catalogue for Python, flags, variables and TOML."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import islice
from typing import Any, Literal

from stream_tme._options import (
    FIELD,
    KEY,
    LEVELS,
    NON_NEGATIVE,
    PORTFOLIOS,
    SIZE,
    SWITCH,
    TABLES,
    TEXTS,
    TIME_FORMAT,
    ZONE,
    Kind,
    Unusable,
    choice,
    duration,
    number,
    span,
    whole,
)
from stream_tme._patterns import matches, specificity
from stream_tme._positions import POSITIONS, Position, Schedules
from stream_tme.plant.condition import CONDITION, parse_condition
from stream_tme.plant.periods import PERIODS, Period
from stream_tme.plant.rules import RULES, Rule, layered

PRESETS: dict[str, dict[str, Any]] = {
    "sensors": {},
    "returns": {
        "window": 252,
        "transform": "log-return",
        "factors": "auto",
        "volatility": "auto",
        "learning": "always",
    },
    "paper": {
        "alpha": 10.0,
        "threshold": "paper",
        "center": "none",
        "standardize": False,
        "repair": False,
        "learning": "always",
    },
}

TABLES_ONLY = ("streams", "variables")
"""These settings have no flag."""

_WARMUP = 400
_SAME_FOR_ALL_STREAMS = {
    *("time", "key", "fields", "missing", "date_order", "timezone", "name", "value", "streams"),
    *("max_record_size", "max_depth", "max_variables", "max_streams", "max_memory", "expire_after"),
    *("time_format", "keep"),
}
"""They apply before a record's stream is known, or to all streams together."""


class SettingsError(ValueError):
    """A setting that cannot be used. The message names it; catch it to show that to your user.

    >>> Settings(windw=100)
    Traceback (most recent call last):
    stream_tme.settings.SettingsError: there is no setting named 'windw'; did you mean window?
    """


def option(default: Any, kind: Kind, help: str) -> Any:
    """A field of a settings class. A default of None marks it optional or derived."""
    is_hashable = kind not in (PORTFOLIOS, POSITIONS, RULES, TABLES)
    return field(default=default, hash=is_hashable, metadata={"kind": kind, "help": help})


def parse_options(catalogue: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Check `given` against a dataclass of `option` fields. None counts as not given."""
    kinds: dict[str, Kind] = {each.name: each.metadata["kind"] for each in fields(catalogue)}
    parsed = {}
    for name, value in given.items():
        if name not in kinds:
            hints = [
                f"; did you mean {near}?" for near in difflib.get_close_matches(name, kinds, 1)
            ]
            raise SettingsError(f"there is no setting named {name!r}{''.join(hints)}")
        if value is not None:
            try:
                parsed[name] = kinds[name].parse(value)
            except Unusable as error:
                raise SettingsError(f"{_label(name)}: {error}") from None
            except (ValueError, OverflowError):
                expected = kinds[name].expected
                raise SettingsError(f"{_label(name)} must be {expected}, not {value!r}") from None
    return parsed


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _label(name: str) -> str:
    return name if name in TABLES_ONLY else f"{name} ({flag(name)})"


@dataclass(frozen=True, init=False)
class Settings:
    """A preset and the changes made to it. Durations are held in seconds, sizes in bytes.

    Choose the preset for your data first, and change only what it gets wrong.

    >>> settings = Settings(preset="returns", window=126, interval="5m", name="s", value="p")
    >>> settings.transform, settings.warmup, settings.interval
    ('log-return', 126, 300.0)
    >>> settings = Settings(streams={"pump-*": {"window": 2000}})
    >>> settings.for_stream("pump-7").hop, settings.for_stream("fan-1").hop
    (200, 50)
    """

    preset: Literal["sensors", "returns", "paper"] = option(
        "sensors", choice(*PRESETS), "The defaults for a kind of data."
    )

    window: int = option(500, whole(2), "How many of the latest rows a shape describes.")
    hop: int = option(
        None,
        whole(1),
        "Rows between shapes; by default a tenth of the window, or a twelfth for returns.",
    )
    warmup: int = option(
        None,
        whole(2),
        "Rows before scoring starts; by default 400, or the window if that is smaller or was set.",
    )
    max_age: float | None = option(None, duration(), "Drop rows older than this from the window.")
    learning: Literal["gated", "always", "frozen"] = option(
        "gated",
        choice("gated", "always", "frozen"),
        "What is learnt: gated skips incidents, always takes every row, frozen only the warm-up.",
    )
    false_alarm_rate: float = option(
        0.001,
        number("a number above 0 and at most 0.5", lambda rate: 0 < rate <= 0.5),
        "The share of clean rows that may be flagged.",
    )
    adopt_after: int | str | None = option(
        None,
        choice("never", otherwise=span(1)),
        "How long a warning lasts before it becomes normal; by default two windows.",
    )

    expected: bool = option(
        False, SWITCH, "Give each variable's expected value and normal band in every verdict."
    )

    context: tuple[str, ...] = option(
        (), TEXTS, "Inputs, such as the weather, that predict other variables and are never blamed."
    )
    running: str | None = option(
        None, CONDITION, "When the machine is on, such as 'load > 5'. Other rows are not judged."
    )
    settle: int | str = option(
        0, span(0), "How long the machine still counts as off after it starts."
    )
    exclude: tuple[Period, ...] = option(
        (), PERIODS, "A table of periods not to learn from, with start, end and optionally key."
    )
    variables: Mapping[str, Rule] | None = option(
        None, RULES, "For each variable or pattern: direction, least_change, low and high."
    )
    like: str | None = option(
        None, KEY, "New streams start from the model of this stream in --state."
    )

    alpha: float | Literal["auto", "guaranteed"] = option(
        "auto",
        choice("auto", "guaranteed", otherwise=NON_NEGATIVE),
        "Regularization: auto picks the least that is safe, guaranteed uses the paper's bound.",
    )
    center: Literal["median", "pairs", "none"] = option(
        "median",
        choice("median", "pairs", "none"),
        "Centre the rows by subtracting medians, by subtracting pairs of rows, or not at all.",
    )
    standardize: bool = option(
        True, SWITCH, "Scale each variable and replace extreme readings before fitting a shape."
    )
    screen: bool = option(
        False, SWITCH, "Fit each shape again without the rows that have outlying weights."
    )
    warm_start: bool = option(True, SWITCH, "Start each fit from the previous one.")

    factors: int | Literal["auto"] = option(
        0,
        choice("auto", otherwise=whole(0)),
        "How many common factors to separate out before thresholding.",
    )
    threshold: float | Literal["auto", "paper"] = option(
        "auto",
        choice("auto", "paper", otherwise=NON_NEGATIVE),
        "Smaller correlations become zero; auto is chosen from the data, paper is sqrt(log p / n).",
    )
    rule: Literal["hard", "soft", "scad"] = option(
        "hard",
        choice("hard", "soft", "scad"),
        "How thresholding shrinks the entries that it keeps; hard leaves them unchanged.",
    )
    repair: bool = option(True, SWITCH, "Make the published matrix positive definite.")

    volatility: Literal["auto", "flat"] = option(
        "flat",
        choice("auto", "flat"),
        "Scale shapes by a forecast for the next row (auto), or by the window's average (flat).",
    )
    portfolio: Mapping[str, Mapping[str, float]] | None = option(
        None, PORTFOLIOS, "Publish the risk of these weights; each column is a portfolio."
    )
    positions: Mapping[str, tuple[Position, ...]] | None = option(
        None, POSITIONS, "Publish the risk of these dated holdings, in shares or money."
    )
    confidence: float | tuple[float, ...] = option(
        0.99, LEVELS, "The levels of value-at-risk and expected shortfall, the main one first."
    )
    horizon: int = option(1, whole(1, 250), "Also give a portfolio's risk over this many rows.")

    time: str | None = option(
        None, FIELD, "The time field, or several such as DATE,TIME; by default it is detected."
    )
    time_format: str | None = option(
        None, TIME_FORMAT, "How times are written, for strptime, if they are not recognised."
    )
    key: str | None = option(
        None, FIELD, "The field that names the stream; none makes all records one stream."
    )
    ignore: tuple[str, ...] = option((), TEXTS, "Fields to leave out.")
    keep: tuple[str, ...] = option(
        (), TEXTS, "Fields to use as variables even if they look like row numbers, ids or times."
    )
    fields: str | None = option(None, FIELD, "The nested object that holds the variables.")
    missing: tuple[str, ...] = option(
        (), TEXTS, "Extra values that mean a missing reading, such as -200."
    )
    date_order: Literal["day-first", "month-first", "year-first"] | None = option(
        None,
        choice("day-first", "month-first", "year-first"),
        "How to read a date such as 01/02/24.",
    )
    timezone: str = option("UTC", ZONE, "The time zone for times that do not state one.")
    transform: Literal["none", "diff", "log-return"] = option(
        "none",
        choice("none", "diff", "log-return"),
        "Judge each variable's readings, differences or log returns.",
    )
    angle: tuple[str, ...] = option((), TEXTS, "Variables in degrees, which wrap at 360.")
    counter: tuple[str, ...] = option(
        (),
        TEXTS,
        "Running totals, judged by their increments; none turns off their detection.",
    )
    hold: tuple[str, ...] = option(
        (), TEXTS, "Variables that report only on change, so each reading holds until the next."
    )

    name: str | None = option(
        None, FIELD, "For long input, with one reading a record: the field that names the variable."
    )
    value: str | None = option(
        None,
        FIELD,
        "With --name: the field that holds the reading, or BID,ASK for their mid-price.",
    )
    interval: float | None = option(
        None, duration(), "Gather readings into rows that each cover this much time."
    )
    aggregate: Literal["last", "mean"] = option(
        "last", choice("last", "mean"), "How the readings within an interval are combined."
    )
    lateness: float | None = option(
        None,
        duration(zero=True),
        "With --interval: how late a record may arrive; by default one interval.",
    )

    max_record_size: int = option(2**20, SIZE, "Larger records are rejected.")
    max_depth: int = option(16, whole(1), "Records nested deeper are rejected.")
    max_variables: int = option(5000, whole(1), "The most variables in one stream.")
    max_streams: int = option(10_000, whole(1), "The most streams at one time.")
    max_memory: int = option(
        4 * 2**30,
        SIZE,
        "The memory for all streams; serve and replay default to what is available.",
    )
    expire_after: float = option(
        30 * 86400.0,
        duration(),
        "Forget a stream that has been idle this long, by the other streams' times.",
    )

    streams: Mapping[str, Mapping[str, Any]] | None = option(
        None, TABLES, "Other settings for the keys that match each pattern."
    )

    def __init__(self, **changes: Any) -> None:
        given = parse_options(self, changes)
        values = {each.name: each.default for each in fields(self)}
        values |= PRESETS[given.get("preset", "sensors")] | given
        for name, value in (_derived(values, given) | _without_none(values)).items():
            object.__setattr__(self, name, value)
        self._check_together()
        if self.streams:
            object.__setattr__(self, "streams", self._completed_tables(given))

    @property
    def adopt_after_rows(self) -> float:
        """Infinite if `adopt_after` is a duration, or never."""
        if isinstance(self.adopt_after, str):
            return math.inf
        return float(self.adopt_after or 2 * self.window)

    @property
    def adopt_after_seconds(self) -> float:
        """Infinite unless `adopt_after` is a duration."""
        if isinstance(self.adopt_after, str) and self.adopt_after != "never":
            return float(duration().parse(self.adopt_after))
        return math.inf

    @property
    def levels(self) -> tuple[float, ...]:
        """Those of `confidence`, be it one or several."""
        return self.confidence if isinstance(self.confidence, tuple) else (self.confidence,)

    @cached_property
    def schedules(self) -> Schedules:
        """`portfolio` and `positions` in one form."""
        fixed = {title: (Position(weights=x),) for title, x in (self.portfolio or {}).items()}
        return {**fixed, **(self.positions or {})}

    @property
    def models_risk(self) -> bool:
        return self.preset == "returns" or self.volatility == "auto" or bool(self.schedules)

    def check_positions(self, schedules: Schedules) -> None:
        """Raises `SettingsError` if the stream has no prices to value them by."""
        if self.transform == "none" and any(x.shares for each in schedules.values() for x in each):
            raise SettingsError(
                "positions in shares need prices, but --transform none reads returns: give money"
            )

    @property
    def key_field(self) -> str | None:
        """`key`, unless that is the word `none`."""
        return None if self.key == "none" else self.key

    @property
    def is_one_stream(self) -> bool:
        """Whether records are one stream whatever their Kafka keys, as long input is by default."""
        return self.key == "none" or (self.key is None and self.name is not None)

    @property
    def guesses_counters(self) -> bool:
        """Whether a variable that only rises is taken for a counter without being named."""
        return self.preset == "sensors" and "none" not in self.counter

    @property
    def named_counters(self) -> tuple[str, ...]:
        """The variables in `counter`, without the word `none`."""
        return tuple(name for name in self.counter if name != "none")

    @cached_property
    def named_variables(self) -> dict[str, str]:
        """The names and patterns that describe the plant, each with the setting that has it."""
        running = parse_condition(self.running).names() if self.running else ()
        named = dict.fromkeys(self.variables or (), "[variables]")
        return (
            named | dict.fromkeys(self.context, "--context") | dict.fromkeys(running, "--running")
        )

    def unknown_variables(self, names: Collection[str]) -> dict[str, str]:
        """Those of `named_variables` that match none of these names, each with a complaint."""
        unknown = {}
        for wanted, setting in self.named_variables.items():
            if wanted in names or (
                setting != "--running" and any(matches(name, wanted) for name in names)
            ):
                continue
            folded = {name.casefold(): name for name in names}
            near = difflib.get_close_matches(wanted.casefold(), folded, 1)
            known = ", ".join(map(repr, islice(names, 8))) + ", …" * (len(names) > 8)
            hint = f"did you mean {folded[near[0]]!r}?" if near else f"the variables are {known}"
            unknown[wanted] = f"{setting} names {wanted!r}, but there is no such variable; {hint}"
        return unknown

    def for_stream(self, key: str) -> "Settings":
        """Those of the most specific pattern that matches. They have no `streams`."""
        if not self.streams:
            return self
        matching = [pattern for pattern in self.streams if matches(key, pattern)]
        return self._by_pattern[matching[-1] if matching else None]

    def variants(self) -> list["Settings"]:
        """All that `for_stream` may give."""
        return list(self._by_pattern.values())

    def unmatched_patterns(self, keys: Collection[str]) -> list[str]:
        return [x for x in self.streams or () if not any(matches(key, x) for key in keys)]

    @cached_property
    def _by_pattern(self) -> dict[str | None, "Settings"]:
        shared = _values(self) | {"streams": None}
        tables = [(None, {}), *(self.streams or {}).items()]
        return {pattern: Settings(**{**shared, **table}) for pattern, table in tables}

    def _completed_tables(self, given: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """The most specific last, each with what it inherits and implies, such as a window's hop.

        So they mean the same when settings are stored, and it is lost which had been given.
        """
        tables, completed = given["streams"], dict[str, dict[str, Any]]()
        for pattern in sorted(tables, key=specificity):
            wider = [each for each in completed if matches(pattern, each)]
            try:
                own = _layered(given, [tables[each] for each in (*wider, pattern)])
            except SettingsError as error:
                raise SettingsError(f'[streams."{pattern}"]: {error}') from None
            stated = set(tables[pattern]).union(*(completed[each] for each in wider))
            completed[pattern] = {
                name: value
                for name, value in _without_none(_values(own)).items()
                if name in stated or value != getattr(self, name)
            }
        return completed

    def _check_together(self) -> None:
        if self.warmup > self.window:
            raise SettingsError(
                f"{_label('warmup')} is {self.warmup}, but may be at most the window, {self.window}"
            )
        long_input = {"name": self.name, "value": self.value, "interval": self.interval}
        absent = [name for name, value in long_input.items() if value is None]
        if absent and (self.name or self.value):
            raise SettingsError(f"long input also needs {' and '.join(map(_label, absent))}")
        has_returns = self.preset == "returns" or self.transform != "none"
        has_scale = self.preset != "paper" or self.standardize
        wanted = [name for name in ("portfolio", "positions") if getattr(self, name)]
        if (wanted or self.volatility == "auto") and not (has_returns and has_scale):
            name = wanted[0] if wanted else "volatility"
            raise SettingsError(
                f"{_label(name)} needs a covariance of returns: add --preset returns"
            )
        if both := {*(self.portfolio or ())} & {*(self.positions or ())}:
            raise SettingsError(f"{min(both)!r} has both weights and positions: rename one")
        self.check_positions(self.positions or {})
        if self.settle and not self.running:
            raise SettingsError(f"{_label('settle')} needs {_label('running')}, to know of a start")
        if "*" in self.context:
            raise SettingsError(f"{_label('context')} makes every variable an input: name fewer")
        for name, setting in self.named_variables.items():
            if name in self.ignore and setting == "--running":
                raise SettingsError(f"--running needs {name!r}, which is ignored: use --context")


def _layered(given: dict[str, Any], tables: list[dict[str, Any]]) -> Settings:
    """Each table overrides those before it, but ignored fields and rules add up."""
    merged: dict[str, Any] = given | {"streams": None}
    for table in tables:
        parsed = parse_options(Settings, table)
        if fixed := _SAME_FOR_ALL_STREAMS.intersection(table):
            raise SettingsError(f"{_label(min(fixed))} is the same for all streams: move it out")
        ignored = (*merged.get("ignore", ()), *parsed.get("ignore", ()))
        rules = layered(merged.get("variables") or {}, parsed.get("variables") or {})
        merged |= parsed | {"ignore": tuple(dict.fromkeys(ignored)), "variables": rules}
    return Settings(**merged)


def _derived(values: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    # A year of trading days is refitted monthly.
    fits_per_window = 12 if values["preset"] == "returns" else 10
    return {
        "hop": max(1, values["window"] // fits_per_window),
        "warmup": values["window"] if "window" in given else min(values["window"], _WARMUP),
        "lateness": values["interval"],
    }


def _values(settings: Settings) -> dict[str, Any]:
    return {each.name: getattr(settings, each.name) for each in fields(settings)}


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}
