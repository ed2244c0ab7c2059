"""The condition of `--running`: comparisons joined by `and` and `or`. It is parsed, never run."""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

from stream_tme._options import Kind, Unusable

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_JOINS = {"or": operator.or_, "and": operator.and_}
_WORDS = {"on": 1.0, "true": 1.0, "off": 0.0, "false": 0.0}
_LONGEST = 1000
_DEEPEST = 16
_TOKEN = re.compile(
    r"""\s*(?P<token>
        "[^"]*" | '[^']*' | `[^`]*` | [<>=!]= | [<>=()] | (?:and|or)(?![^\s(])
        # A bare name may have spaces, and a unit in brackets.
        | [^\s<>=!()"'`] (?: (?!\s+(?:and|or)(?![^\s(])) (?:[^<>=!()] | \([^<>=!()]*\)) )*
    )""",
    re.VERBOSE | re.IGNORECASE,
)


class Comparison(NamedTuple):
    name: str
    sign: str
    number: float

    def names(self) -> Iterator[str]:
        yield self.name

    def holds(self, readings: Mapping[str, Any]) -> Any:
        """Also where there is no reading: a machine is not taken to be off without evidence."""
        values = readings[self.name]
        return _COMPARISONS[self.sign](values, self.number) | (values != values)


class Joined(NamedTuple):
    word: str
    parts: tuple["Condition", ...]

    def names(self) -> Iterator[str]:
        for part in self.parts:
            yield from part.names()

    def holds(self, readings: Mapping[str, Any]) -> Any:
        return reduce(_JOINS[self.word], (part.holds(readings) for part in self.parts))


Condition = Comparison | Joined


@lru_cache(maxsize=256)
def parse_condition(text: str) -> Condition:
    """`and` binds more tightly than `or`.

    >>> parse_condition("Load (kW) > 5 and valve == on").holds({"Load (kW)": 7, "valve": 0})
    False
    """
    try:
        tokens = _tokens(text)[::-1]
        condition = _joined(tokens, "or", 0)
        if tokens:
            raise Unusable(f"'and' or 'or' must come before {tokens[-1]!r}")
    except Unusable as error:
        raise Unusable(f"{text[:80]!r} is no condition such as 'load > 5': {error}") from None
    return condition


def _tokens(text: str) -> list[str]:
    if len(text := text.strip()) > _LONGEST:
        raise Unusable(f"it has more than {_LONGEST:,} characters")
    tokens, start = [], 0
    while start < len(text):
        if (match := _TOKEN.match(text, start)) is None:
            raise Unusable(f"it cannot be read from {text[start:].strip()[:20]!r} on")
        tokens.append(match["token"].strip())
        start = match.end()
    return tokens


def _joined(tokens: list[str], word: str, depth: int) -> Condition:
    parts = []
    while True:
        parts.append(_joined(tokens, "and", depth) if word == "or" else _term(tokens, depth))
        if not tokens or tokens[-1].lower() != word:
            return Joined(word, tuple(parts)) if len(parts) > 1 else parts[0]
        tokens.pop()


def _term(tokens: list[str], depth: int) -> Condition:
    if tokens[-1:] != ["("]:
        return _comparison(tokens)
    if depth == _DEEPEST:
        raise Unusable("its brackets are nested too deeply")
    tokens.pop()
    inner = _joined(tokens, "or", depth + 1)
    if not tokens or tokens.pop() != ")":
        raise Unusable("a bracket is not closed")
    return inner


def _comparison(tokens: list[str]) -> Comparison:
    if len(tokens) < 3 or tokens[-2] not in _COMPARISONS or tokens[-1] in _COMPARISONS:
        raise Unusable("each part needs a name, one of < <= > >= == !=, and a number")
    name, sign, bound = tokens.pop(), tokens.pop(), tokens.pop()
    if _number(name) is not None and _number(bound) is None:
        name, sign, bound = bound, sign.translate(str.maketrans("<>", "><")), name
    if (number := _number(bound)) is None:
        raise Unusable(f"{bound!r} is not a number, 'on' or 'off'")
    return Comparison(name[1:-1] if name[0] in "\"'`" else name, sign, number)


def _number(token: str) -> float | None:
    try:
        return number if math.isfinite(number := float(token)) else None
    except ValueError:
        return _WORDS.get(token.strip("\"'").lower())


def _checked(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError
    parse_condition(value)
    return value.strip()


CONDITION = Kind("CONDITION", "a condition such as 'load > 5'", _checked)
