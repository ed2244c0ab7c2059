"""The rules of `[variables.NAME]`."""

import difflib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from stream_tme._options import NON_NEGATIVE, Kind, Unusable, choice, number
from stream_tme._patterns import matches, specificity

_ANY_NUMBER = number("a number", lambda _: True)
_KINDS = {
    "direction": choice("up", "down", "both"),
    "least_change": NON_NEGATIVE,
    "low": _ANY_NUMBER,
    "high": _ANY_NUMBER,
}


@dataclass(frozen=True)
class Rule:
    """None leaves a part to the wider patterns."""

    direction: Literal["up", "down", "both"] | None = None
    least_change: float | None = None
    low: float | None = None
    high: float | None = None

    def over(self, wider: "Rule") -> "Rule":
        return replace(wider, **{name: x for name, x in vars(self).items() if x is not None})


Rules = Mapping[str, Rule]
"""By name or pattern, the most specific last."""


def rule_for(name: str, rules: Rules) -> Rule:
    found = Rule()
    for pattern, rule in rules.items():
        found = rule.over(found) if matches(name, pattern) else found
    return found


def layered(wider: Rules, own: Rules) -> Rules:
    return {**wider, **{name: x.over(wider.get(name, Rule())) for name, x in own.items()}}


def _rule(table: Any) -> Rule:
    given: dict[str, Any] = {}
    for key, value in (asdict(table) if isinstance(table, Rule) else table).items():
        if isinstance(value, Mapping):
            raise Unusable('a name with a dot needs quotes, as in [variables."a.b"]')
        if (kind := _KINDS.get(name := str(key).replace("-", "_"))) is None:
            near = "".join(difflib.get_close_matches(name, _KINDS, 1)).replace("_", "-")
            hint = f"did you mean {near}?" if near else "other settings go above the file's tables"
            raise Unusable(f"there is no rule {key!r}; {hint}")
        try:
            given[name] = None if value is None else kind.parse(value)
        except (ValueError, OverflowError):
            raise Unusable(f"{key} must be {kind.expected}, not {value!r}") from None
    rule = Rule(**given)
    if rule.low is not None and rule.high is not None and rule.low > rule.high:
        raise Unusable(f"low, {rule.low:g}, is above high, {rule.high:g}")
    return rule


def _parse(value: Any) -> Rules | None:
    if not isinstance(value, Mapping):
        raise ValueError
    rules = {}
    for name in sorted(value, key=lambda name: specificity(str(name))):
        if not isinstance(value[name], Mapping | Rule):
            raise ValueError
        try:
            rules[str(name)] = _rule(value[name])
        except Unusable as error:
            raise Unusable(f"{name!r}: {error}") from None
    return rules or None


RULES = Kind("", "a table for each variable, such as {'errors': {'direction': 'up'}}", _parse)
