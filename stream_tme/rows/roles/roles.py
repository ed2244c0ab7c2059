"""A stream's roles, as they are stored with it.

A file shows many rows at once. Records come one by one and none may wait, so the first to have a
field gives it its role, and a field that more could show to be something else is put on trial. The
trial ends within the warm-up, before any row is scored.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stream_tme.rows import names as naming
from stream_tme.rows.block import NO_TIME
from stream_tme.rows.columns import Columns, Spelling, text_of
from stream_tme.rows.layout import IGNORED, Layout, most_fields
from stream_tme.rows.records import Documents
from stream_tme.rows.roles import judging
from stream_tme.rows.roles.finding import find_timing, is_epoch, plain_readings
from stream_tme.rows.roles.judging import TIME, VARIABLE, WORDS
from stream_tme.rows.roles.sample import Sample, kind_of, reads_states
from stream_tme.rows.roles.timing import Timing
from stream_tme.rows.units import TWO_STATES, unit_of
from stream_tme.settings import Settings

LONGEST_TRIAL = 100
SPARE_FIELDS = 200
"""How many roles a stream keeps, beyond two for each of its variables."""
_MOST_TIMINGS = 8
_LONGEST_CELL_KEPT = 40
_NUMBERS_THAT_END_WORDS = 3


class Plan(NamedTuple):
    """How to read one layout. `variables` has each one's name by its field."""

    layout: Layout
    series: str
    timing: Timing | None
    variables: dict[str, str]
    units: list[str | None]
    left_out: dict[str, str]
    watched: dict[str, str]
    """The fields whose cells may still have a say, with their names."""
    seeks_time: bool
    """Whether it may have a time that the stream knows nothing of."""


@dataclass
class Roles:
    """Each dict is by the name that a field has, or would have, as a variable."""

    timings: list[Timing] = field(default_factory=list)
    of: dict[str, str] = field(default_factory=dict)
    """A field has no role until it has a cell that is not missing."""
    units: dict[str, str] = field(default_factory=dict)
    owners: dict[str, str] = field(default_factory=dict)
    """The series or unit that was the first to have each plain name."""
    records: int = 0
    trials: dict[str, list[Any]] = field(default_factory=dict)
    numbers_among_words: dict[str, int] = field(default_factory=dict)
    time: int | None = None
    """Of a record that brought new fields."""

    def __post_init__(self) -> None:
        self._plan: Plan | None = None

    def names(self, columns: Columns) -> dict[str, str]:
        """By field. A plain name is its first owner's, unless an interval gathers the series."""
        names, series, settings = columns.layout.named, columns.series, columns.spelling.settings
        if not series and not columns.layout.is_qualified:
            return names
        found: dict[str, str] = {}
        for source, name in names.items():
            name, *marks = name.split(naming.QUALIFIER)
            owner = ".".join(filter(None, [series, *marks]))
            # A device may give a reading's unit only now and then.
            if not (held := self.owners.setdefault(name, owner)) and not owner.startswith("sum"):
                held = self.owners[name] = owner
            is_other = held != owner and (owner or held.startswith("sum"))
            if is_other or (series and settings.interval):
                name = name.removeprefix("fields.")
                parts = [series, name * (name != "value")] if series else [name, owner or "value"]
                name = ".".join(filter(None, parts))
            naming.put(found, name, source)
        return {source: name for name, source in found.items()}

    def timing(self, layout: Layout, settings: Settings) -> Timing | None:
        if settings.time:
            return next((x for x in self.timings if set(x.fields) == set(layout.time)), None)
        free = (*layout.free, *layout.envelope_times)
        return next((each for each in self.timings if each.fields[0] in free), None)

    def plan(self, columns: Columns) -> Plan:
        plan = self._plan
        if not plan or plan.layout is not columns.layout or plan.series != columns.series:
            plan = self._plan = self._new_plan(columns)
        return plan

    def _new_plan(self, columns: Columns) -> Plan:
        layout, settings, names = columns.layout, columns.spelling.settings, self.names(columns)
        timing = self.timing(layout, settings)
        variables, left_out = {}, dict(layout.left_out)
        ignored = set()
        if settings.ignore and names is not layout.named:
            ignored = naming.find_all(settings.ignore, list(names.values()))
        for source, name in names.items():
            role = IGNORED if name in ignored else self.of.get(name, VARIABLE)
            if role == VARIABLE or source in layout.kept:
                variables[source] = name
            else:
                left_out[source] = role
        for source in timing.fields if timing else ():
            left_out.pop(source, None)
            # The hour of a calendar may be wanted as an input too.
            if timing and not (source in layout.kept and len(timing.fields) > 1):
                variables.pop(source, None)
        units = list(map(self.units.get, variables.values()))
        of, trials = self.of, self.trials
        watched = {x: y for x, y in names.items() if of.get(y, WORDS) == WORDS or y in trials}
        seeks_time = not timing and self.seeks_time(layout)
        return Plan(layout, columns.series, timing, variables, units, left_out, watched, seeks_time)

    def learn(self, columns: Columns) -> None:
        """Give roles to the fields that have none yet."""
        self._plan = None
        layout, settings, names = columns.layout, columns.spelling.settings, self.names(columns)
        free = [x for x in layout.free if self.of.get(names.get(x, "")) != VARIABLE]
        plain = plain_readings(columns, free)
        unknown = [x for x, name in names.items() if name not in self.of]
        new = {x: Sample(columns, x) for x in unknown if x not in plain}
        timing = self.timing(layout, settings)
        has_news = any(x in plain or new[x].cells for x in unknown)
        if not timing or (has_news and self.records < trial_length(settings)):
            found = find_timing(
                columns, [new.get(x) or Sample(columns, x) for x in free if x not in plain]
            )
            # The first record may have lacked a part of the time.
            if found and (not timing or set(found.fields) > set(timing.fields)):
                self.timings.insert(0 if timing else len(self.timings), timing := found)
                del self.timings[_MOST_TIMINGS:]
        if timing and any(sample.is_like_epochs for sample in new.values()):
            self.time = next((x for x in timing.read(columns)[0].tolist() if x != NO_TIME), None)
        is_short = isinstance(columns, Documents) and len(columns) < trial_length(settings)
        for source in unknown:
            name, sample = names[source], new.get(source)
            if timing and source in timing.fields:
                self.of[name] = TIME
            elif sample is None:
                self.of[name] = VARIABLE
            elif sample.cells:
                self._give_role(name, sample)
            else:
                continue
            if is_short and sample and judging.is_in_doubt(sample):
                self.trials[name] = []

    def seeks_time(self, layout: Layout) -> bool:
        roles = (self.of.get(layout.named.get(source, ""), TIME) for source in layout.like_times)
        return not self.records or TIME in roles

    def is_settled(self, columns: Columns) -> bool:
        """Whether none of these records can change a role."""
        plan, is_over = self.plan(columns), self.records >= trial_length(columns.spelling.settings)
        return (
            (is_over or not self.trials)
            and not plan.seeks_time
            and not any(
                name not in self.of or name in self.trials or judging.is_reading(text_of(cell))
                for source, name in plan.watched.items()
                for cell in columns.distinct(source)
                if not columns.spelling.is_missing(cell)
            )
        )

    def observe(self, documents: Documents, row: int) -> list[str] | None:
        """Count a record in. None if no role can have changed; else the variables withdrawn."""
        record, spelling, plan = documents.records[row], documents.spelling, self.plan(documents)
        watched = plan.watched
        cells = {
            name: record[x] for x, name in watched.items() if not spelling.is_missing(record[x])
        }
        if is_news := plan.seeks_time or not cells.keys() <= self.of.keys():
            self.learn(documents[row : row + 1])
        for name, cell in cells.items():
            if name in self.trials:
                is_small = type(cell) is float or (type(cell) is int and abs(cell) < 2**63)
                self.trials[name].append(cell if is_small else text_of(cell)[:_LONGEST_CELL_KEPT])
            if self.of[name] == WORDS and judging.is_reading(text_of(cell)):
                is_news |= self._ends_words(name, text_of(cell), spelling.settings)
        self.records += 1
        length = trial_length(spelling.settings)
        tried = () if self.records < length else self.trials if self.records == length else cells
        least = max(length // 2, judging.ROWS_TO_TELL_A_COUNTER)
        due = [name for name in tried if len(self.trials.get(name, ())) >= least]
        if not (due or is_news):
            return None
        self._plan = None
        return [name for name in due if self._end_trial(name, spelling)]

    def trim(self, width: int, settings: Settings) -> None:
        """The latest names, of too many, have their roles decided for each record."""
        most = min(2 * width + SPARE_FIELDS, most_fields(settings))
        while len(self.of) > most:
            name, _ = self.of.popitem()
            self._plan = None
            for by_name in (self.units, self.trials, self.numbers_among_words):
                by_name.pop(name, None)
        while len(self.owners) > most:
            self.owners.popitem()

    def _give_role(self, name: str, sample: Sample) -> None:
        role = self.of[name] = judging.role_of(sample, self.time)
        stated = sample.field.split(naming.QUALIFIER)[2:]
        unit = next(filter(None, stated), None) if sample.unit is None else sample.unit
        if role == VARIABLE and unit is not None:
            self.units.setdefault(name, unit)

    def _ends_words(self, name: str, text: str, settings: Settings) -> bool:
        """A whole number among words may be a code, such as 404."""
        if (unit := unit_of(text)) == TWO_STATES and not reads_states(settings):
            return False
        count = self.numbers_among_words[name] = self.numbers_among_words.get(name, 0) + 1
        if count >= _NUMBERS_THAT_END_WORDS or not text.isdigit():
            self.of[name] = VARIABLE
            self.units |= {name: unit} if unit else {}
        return self.of[name] == VARIABLE

    def _end_trial(self, name: str, spelling: Spelling) -> bool:
        """Whether a variable has turned out to be none."""
        cells, was = self.trials.pop(name), self.of[name]
        fields = tuple(each[-naming.LONGEST_NAME :] for each in (next(iter(self.of)), name))
        tried = Documents("", Layout(fields, spelling.settings), spelling)
        tried.records = [{fields[1]: cell} for cell in cells]
        sample = Sample(tried, fields[1])
        if timings := [each for each in self.timings if name in each.fields]:
            is_guess = timings[0].fields == (name,) and not naming.is_surely_time(name)
            is_sound = sample.kind != "number" or sample.is_sorted or is_epoch(sample)
            if not is_guess or is_sound or spelling.settings.time:
                return False
            self.timings.remove(timings[0])
            self.time = None
        # A sensor that fails early on is still a sensor.
        if not (sample.kind == "text" and kind_of(sample.cells[0]) == "number"):
            self._give_role(name, sample)
        return was == VARIABLE != self.of[name]


def trial_length(settings: Settings) -> int:
    """In records."""
    return max(min(settings.warmup, LONGEST_TRIAL), judging.ROWS_TO_TELL_A_COUNTER)
