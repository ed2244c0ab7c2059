"""Times as people write them, to nanoseconds since 1970 in UTC. Files and records share these."""

import re
from bisect import bisect_right
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Literal
from zoneinfo import ZoneInfo

from stream_tme.rows.block import Unreadable, quoted

DateOrder = Literal["day-first", "month-first", "year-first"]
TimeForm = Literal["stamp", "date", "clock"]

EPOCH_OF_OUR_TIME = "an epoch of our time"
"""As a name to read by: Telegraf counts in any power of ten, such as hundredths of a second."""

_SECOND = 10**9
_DAY = 86400 * _SECOND
LIMIT = 9 * 10**18
_LONGEST_TIME = 80
_EPOCH = datetime(1970, 1, 1)
_EPOCH_UTC = _EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_SPREADSHEET_EPOCH = 25569
_FIRST_OF_A_FINER_UNIT = (10**10, 10**13, 10**16)

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|[12]\d{3} \d\d? \d\d?|\d\d? \d\d? (?:[12]\d{3}|\d\d(?= \d\d?:))"
    r"|\d{4}-[0-3]\d\d|\d{4}-\d\d|[12]\d{7}"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]{{0,2}}(?:\d{{4}}|\d\d)|\d{{4}}-{_MONTH}-\d\d?"
    rf"|{_MONTH}[- ](?:\d\d?(?:st|nd|rd|th)?[-, ]{{1,2}})?\d{{4}})"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?::|\.(?=\d\d\.)|[ -](?=\d\d[ -]\d\d(?![-\d]))"
    r"|(?<=[ t]\d\d) (?=\d\d$))(?P<minute>\d\d|(?<=:)\d(?=:))"
    r"(?:(?:[:.]|(?<=[ -]\d\d)[ -])(?P<second>\d\d|(?<=:)\d)(?:[.,:](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap])?(?(half)\.?m\.?) ?"
    r"(?:\(?(?P<zone>z|utc|gmt|[cew]es?t|[emp][sd]t|cdt|[jk]st|mes?z|msk|hkt|sgt|ae[sd]t)\)?)? ?"
    r"(?P<offset>[+-]\d\d?(?::?\d\d)?)?(?: utc|\[[\w/+-]+\])?"
)
# CST, IST and BST each name several zones.
ZONE_HOURS = {"west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
ZONE_HOURS |= {"mez": 1, "mesz": 2, "msk": 3, "kst": 9, "hkt": 8, "sgt": 8, "aest": 10, "aedt": 11}
ZONE_HOURS |= {"edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_YEAR_LAST = re.compile(r"(\w{3} \w{3} \d\d?) (\d\d:.*) (\d{4})")
_COMPACT = re.compile(r"([12]\d{7})[ t_-](\d\d)(\d\d)(?:(\d\d)[ .]?(\d{1,9})?)?(z|[+-]\d{4})?")
_UNTIL = re.compile(r"–|\s-\s| to |-(?<=^\d\d:\d\d-)|/(?:(?<=z/)|(?<=:\d\d/))")
_HOURS = re.compile(r"([01]\d|2[0-3])\s[-–]\s(?:[01]\d|2[0-4])")
_DURATION = re.compile(r"(?:(\d{1,5}) days?,? |(?=\d\d\d|2[4-9]|[3-9]\d))(\d{1,6})(:\d\d:[\d.]+)")
_CJK = str.maketrans({"年": "-", "月": "-", "日": " "})
_STAMP = re.compile(rf"{_DATE}(?:(?:t|_|:|,? |\ -\ ){_CLOCK})?", re.ASCII)
_CLOCK_ALONE = re.compile(rf"(?=\d\d?[:.]){_CLOCK}", re.ASCII)
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d[T ](?!24)\d\d:?\d\d:?[0-5]\d(\.\d{1,6})?(Z|[+-]\d\d:\d\d)?")
_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d*)?(?:e[+-]?\d\d?)?", re.ASCII)
_UNIT = re.compile(r"(?:\b|_)(ms|millis\w*|us|µs|ns|min|minutes?|h|hours?|days?)\W*$", re.I)
_UNITS = {"ms": 10**6, "mil": 10**6, "us": 1000, "µs": 1000, "ns": 1, "min": 60 * _SECOND}
_UNITS |= {"h": 3600 * _SECOND, "hou": 3600 * _SECOND, "day": _DAY}


class AmbiguousDate(Unreadable):
    def __init__(self, text: str) -> None:
        super().__init__(
            "bad_time",
            f"the date {quoted(text)} can be read in two ways:"
            " add --date-order day-first, month-first or year-first",
        )


class TimeReader:
    """Reads the values of time fields, or raises `Unreadable`.

    >>> reader = TimeReader("UTC", "day-first")
    >>> {reader.read(x) for x in ["1970-01-02T01:00:00+01:00", "02/01/1970", "2 Jan 1970", 86400]}
    {86400000000000}
    """

    def __init__(
        self,
        zone: str,
        order: DateOrder | None,
        pattern: str | None = None,
        from_1904: bool = False,
    ) -> None:
        """`zone` is a name, or an offset such as -07:00. `pattern` is for `strptime`."""
        self.pattern = pattern
        self._days_to_1970 = _SPREADSHEET_EPOCH - 1462 * from_1904
        self._zone: tzinfo | None = None
        if zone.startswith(("+", "-")):
            self._zone = timezone(timedelta(seconds=_offset(zone) // _SECOND))
        elif zone != "UTC":
            self._zone = ZoneInfo(zone)
        self._order = order
        self.is_utc = self._zone is None

    def read(self, value: object, name: str = "") -> int:
        """`name` is that of the field. It may give a number's unit, as "elapsed_ms" does."""
        try:
            if self.pattern and value is not None:
                time = self._from_pattern(str(value).strip(), self.pattern)
            elif isinstance(value, str):
                time = self._from_text(value, name)
            elif type(value) is int or type(value) is float:
                time = self._from_number(
                    value if type(value) is int else Decimal(repr(value)), name
                )
            else:
                raise ValueError
        except Unreadable:
            raise
        except (ValueError, ArithmeticError):
            how = f" in the format {quoted(self.pattern)}" if self.pattern else ""
            raise Unreadable("bad_time", f"{quoted(value)} is not a time{how}") from None
        if abs(time) > LIMIT:
            raise Unreadable("bad_time", f"the time {quoted(value)} is not between 1685 and 2255")
        return time

    def _from_pattern(self, text: str, pattern: str) -> int:
        try:
            return self._from_moment(datetime.strptime(text, pattern))
        except ValueError:
            # A typed column, and what `produce` sends, come as ISO 8601 whatever the format.
            if re.match(r"\d{4}-\d\d-\d\d[T ].*Z$", text):
                return self._from_text(text, "")
            raise

    def _from_moment(self, moment: datetime) -> int:
        since = moment - (_EPOCH_UTC if moment.tzinfo else _EPOCH)
        time = since.days * _DAY + since.seconds * _SECOND + since.microseconds * 1000
        return time if moment.tzinfo else self._from_local(time)

    def _from_text(self, text: str, name: str) -> int:
        if _ISO.fullmatch(text):
            return self._from_moment(datetime.fromisoformat(text))
        if text.isascii() and text.isdigit():
            return self._from_number(int(text), name)
        text = _tidy(text)
        if _NUMBER.fullmatch(text):
            return self._from_number(Decimal(text.replace(",", ".")), name)
        if match := _STAMP.fullmatch(text):
            time = _days(match["date"], self._order) * _DAY
        elif long := _DURATION.fullmatch(text):
            hours = 24 * int(long[1] or 0) + int(long[2])
            return hours * 3600 * _SECOND + self._from_text("0" + long[3], name)
        elif match := _CLOCK_ALONE.fullmatch(text):
            time = 0
        else:
            raise ValueError
        if match["hour"]:
            time += _since_midnight(match)
        if match["offset"]:
            return time - _offset(match["offset"])
        if match["zone"]:
            return time - ZONE_HOURS.get(match["zone"], 0) * 3600 * _SECOND
        return self._from_local(time)

    def _from_number(self, number: int | Decimal, name: str) -> int:
        if name == EPOCH_OF_OUR_TIME and 10**10 <= number < LIMIT and str(number) < "25":
            return int(number * 10 ** (19 - len(str(int(number)))))
        is_date, unit = _said_by_name(name)
        # An archive may change to a finer unit than its column is named for.
        if unit is not None and (-LIMIT <= number * unit <= LIMIT or unit > 10**6):
            return int(number * unit)
        if (compact := _compact(number, is_date)) is not None:
            return self._from_moment(compact)
        if is_date and 10_000 < number < 80_000:
            milliseconds = round((number - self._days_to_1970) * 86_400_000)
            return self._from_local(milliseconds * 10**6)
        if is_date and 1700 < number < 2200 and number == int(number):
            return self._from_local(_days(f"{int(number)}-01", None) * _DAY)
        return int(number * (_SECOND // 1000 ** bisect_right(_FIRST_OF_A_FINER_UNIT, number)))

    def _from_local(self, time: int) -> int:
        if self._zone is None:
            return time
        offset = self._zone.utcoffset(_EPOCH + timedelta(seconds=time // _SECOND))
        return time - (offset or timedelta()) // _MICROSECOND * 1000


def form_of(text: str) -> TimeForm | None:
    """Whether text looks like a date with a time of day, or one of the two. Numbers do not."""
    text = _tidy(text)
    if (match := _STAMP.fullmatch(text)) and not text.isdigit():
        for order in (order_of(text) or "day-first", "year-first"):
            with suppress(ValueError, OverflowError):
                _days(match["date"], order)
                return "stamp" if match["hour"] else "date"
    return "clock" if is_clock(text) else None


def is_clock(text: str) -> bool:
    return bool(_CLOCK_ALONE.fullmatch(text := _tidy(text)) or _DURATION.fullmatch(text))


def order_of(text: str) -> DateOrder | None:
    """The one order in which a date such as 25/12/2024 can be read."""
    if match := re.match(r"\D*(\d\d?)[-/. ](\d\d?)[-/. ]\d\d", text):
        first, second = int(match[1]), int(match[2])
        if (first > 12) != (second > 12):
            return "day-first" if first > 12 else "month-first"
    return None


def start_of(text: str) -> str:
    """Of a range, whose halves are alike where a date and its clock are not; else the text."""
    if len(text) > _LONGEST_TIME or not (mark := _UNTIL.search(text)):
        return text
    if hours := _HOURS.fullmatch(text):
        return hours[1] + ":00"
    start, end = text[: mark.start()].strip(), text[mark.end() :].strip()
    is_range = min(len(start), len(end)) > 3 and (":" in start) == (":" in end) and end[0].isdigit()
    return start if is_range and not start.isdigit() else text


def _tidy(text: str) -> str:
    if len(text) > _LONGEST_TIME:
        return ""
    text = " ".join((text if text.isascii() else text.translate(_CJK)).strip("'").lower().split())
    text = start_of(text)
    if parts := _COMPACT.fullmatch(text):
        day, hour, minute, second, fraction, zone = parts.groups("")
        return f"{day} {hour}:{minute}:{second or '00'}.{fraction or 0}{zone}"
    return match.expand(r"\1 \3 \2") if (match := _YEAR_LAST.fullmatch(text)) else text


@lru_cache(maxsize=1024)
def _days(text: str, order: DateOrder | None) -> int:
    digits = re.findall(r"\d+", text)
    numbers = [int(each) for each in digits]
    if word := re.search("|".join(_MONTHS), text):
        month = _MONTHS.index(word[0]) + 1
        is_year_first = len(digits[0]) == 4 or (order == "year-first" and len(digits[-1]) < 4)
        year, day, *_ = [*(numbers if is_year_first else numbers[::-1]), 1]
    elif len(digits) == 1:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif len(digits[-1]) == 3:
        new_year = date(numbers[0], 1, 1)
        if (ordinal := new_year + timedelta(numbers[1] - 1)).year != new_year.year:
            raise ValueError
        year, month, day = ordinal.timetuple()[:3]
    elif len(digits[0]) == 4 or (order == "year-first" and len(digits[2]) < 4):
        year, month, day, *_ = [*numbers, 1]
    else:
        day, month, year = numbers
        order = None if order == "year-first" else order
        # Nobody puts the month first in a date with dots.
        order = order or order_of(text) or ("day-first" if "." in text or day == month else None)
        if order is None and day <= 12:
            raise AmbiguousDate(text)
        if order == "month-first":
            day, month = month, day
    if year < 100 and max(map(len, digits)) <= 2:
        year += 2000 if year < 69 else 1900
    return (date(year, month, day) - _EPOCH.date()).days


def _since_midnight(clock: re.Match[str]) -> int:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    if clock["half"] and hour <= 12:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    fraction = int((clock["fraction"] or "").ljust(9, "0")[:9])
    return (hour * 3600 + minute * 60 + second) * _SECOND + fraction


def _offset(text: str) -> int:
    digits = text[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return int(text[0] + "1") * (int(hours) * 60 + int(minutes)) * 60 * _SECOND


@lru_cache(maxsize=256)
def _said_by_name(name: str) -> tuple[bool, int | None]:
    unit = _UNIT.search(name)
    is_date = bool(re.search(r"dat[eu]|year", name, re.I))
    return is_date, _UNITS.get(unit[1].lower()[:3]) if unit else None


def _compact(number: int | Decimal, is_date: bool) -> datetime | None:
    """A number that spells a date: 20240131, 202401311200 or 20240131120000."""
    if not (190_001 if is_date else 19 * 10**10) <= number < 21 * 10**12 or number != int(number):
        return None
    text = str(int(number))
    if len(text) not in ((6, 8, 12, 14) if is_date else (12, 14)) or not "19" < text < "21":
        return None
    parts = [int(text[:4]), *(int(text[at : at + 2]) for at in range(4, len(text), 2))]
    try:
        return datetime(*[*parts, 1][: max(3, len(parts))])  # type: ignore[arg-type]
    except ValueError:
        return None
