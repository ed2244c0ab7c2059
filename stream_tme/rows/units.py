"""Units of measure and two-state words, as they stand in cells."""

import re
from decimal import Decimal
from functools import lru_cache

TWO_STATES = "on/off"
"""Stands for the unit of a variable whose cells are words."""

_PAIRS = """
    true/false on/off yes/no open/closed opened/shut running/stopped run/stop active/inactive
    enabled/disabled up/down online/offline occupied/vacant present/absent wahr/falsch ein/aus
    ja/nein vrai/faux oui/non verdadero/falso
"""
STATES = {
    word: value
    for pair in _PAIRS.split()
    for word, value in zip(pair.split("/"), (1.0, 0.0), strict=True)
} | {"unoccupied": 0.0, "close": 0.0}

_PREFIXES = {
    **{letter: Decimal(10) ** (3 * power) for power, letter in enumerate("kMGTP", 1)},
    **{letter: Decimal(10) ** (-3 * power) for power, letter in enumerate("mµnp", 1)},
    **{letter + "i": Decimal(1024) ** power for power, letter in enumerate("KMGTP", 1)},
    "K": Decimal(1000),
    "h": Decimal(100),
    "c": Decimal("0.01"),
    "u": Decimal("1e-6"),
}
_TAKE_A_PREFIX = """
    W Wh Wp VA VAh var VAr VAR varh VArh V A Ah Ω ohm F H S Hz J N Nm Pa bar m g t l L s B b bit
    bps Bps T Sv Gy lx lm mol p ops req io
"""
_TAKE_NONE = """
    % %RH %rH ‰ ° °C °F ºC ºF ℃ ℉ C K degC degF deg rad rpm RPM ppm ppb psi psig atm mmHg inHg dB
    dBm dBA lux pH NTU mph kph kn knots ft in mi lb lbs gal gpm cfm m3 m³ m2 m² Nm3 Nm³ pcs
"""
_PREFIXED = frozenset(_TAKE_A_PREFIX.split())
_SECONDS = {"sec": 1, "min": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400}
_SECONDS |= {"week": 7 * 86400, "year": 365 * 86400}
_NOT_DECIMAL = {word + s: (Decimal(n), "s") for word, n in _SECONDS.items() for s in ("", "s")}
del _NOT_DECIMAL["ds"], _NOT_DECIMAL["hs"]
_KNOWN = _PREFIXED.union(_TAKE_NONE.split())
# Grafana's "short" format scales numbers that have no unit.
_SHORT = {"k": 10**3, "K": 10**3, "Mil": 10**6, "Bil": 10**9, "Tri": 10**12}
_QUANTITY = re.compile(
    r"([-+−]?[.,]?\d(?:[\d.,'’\s]*\d)?(?:[eE][-+]?\d+)?)\s*((?:[^\W\d_]|[°%‰℃℉])[\w°%/·^. -]{0,15})"
)
_LONGEST_QUANTITY = 60


def split_unit(text: str) -> tuple[str, str] | None:
    """The digits and the unit of a cell such as "21.5 °C"."""
    match = _QUANTITY.fullmatch(text.strip()) if len(text) <= _LONGEST_QUANTITY else None
    return (match[1], match[2].replace("μ", "µ")) if match else None


def is_known(unit: str) -> bool:
    return unit in _SHORT or all(base_of(part)[1] in _KNOWN for part in re.split("[/·]", unit))


def unit_of(text: str) -> str | None:
    """The unit of a cell that by itself is plainly a reading, which "5m" and "2 North" are not."""
    if text.strip().lower() in STATES:
        return TWO_STATES
    if (parts := split_unit(text)) is None or not is_known(parts[1]):
        return None
    return None if text.isalnum() else parts[1]


@lru_cache(maxsize=1024)
def base_of(unit: str) -> tuple[Decimal, str]:
    """A unit as a multiple of one with no prefix.

    >>> base_of("kW"), base_of("ml/min"), base_of("mph")
    ((Decimal('1000'), 'W'), (Decimal('0.001'), 'l/min'), (Decimal('1'), 'mph'))
    """
    head, slash, tail = unit.partition("/")
    if head in _NOT_DECIMAL:
        return _NOT_DECIMAL[head][0], _NOT_DECIMAL[head][1] + slash + tail
    for length in () if head in _KNOWN else (2, 1):
        if head[:length] in _PREFIXES and head[length:] in _PREFIXED:
            return _PREFIXES[head[:length]], unit[length:]
    return Decimal(1), unit


def converted(number: float, unit: str, wanted: str) -> float | None:
    """None if the units measure different things. `wanted` is empty for plain numbers."""
    if unit == wanted:
        return number
    (factor, base), (divisor, wanted_base) = base_of(unit), base_of(wanted)
    if not wanted and unit in _SHORT:
        factor, base = Decimal(_SHORT[unit]), ""
    return float(Decimal(repr(number)) * factor / divisor) if base == wanted_base else None
