"""What tables and records share as input: their order, their checks and their account."""

import difflib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy

import numpy as np

from stream_tme.messages import Reject
from stream_tme.rows import names as naming
from stream_tme.rows.block import NO_TIME, Block, Record, Refusal, quoted
from stream_tme.rows.columns import Columns, Spelling
from stream_tme.rows.known import Known
from stream_tme.rows.numbers import read_number
from stream_tme.rows.roles.account import TIME_CURE, account, entry, listed
from stream_tme.rows.roles.roles import Plan, Roles
from stream_tme.rows.roles.timing import Timing
from stream_tme.rows.times import DateOrder
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.order import is_by_series, runs_backwards
from stream_tme_connectors.files.columns.spelling import date_order
from stream_tme_connectors.files.columns.table import Table
from stream_tme_connectors.files.formats.records import Records
from stream_tme_connectors.files.source.chunks import Chunk
from stream_tme_connectors.files.summary.warnings import Warnings, about_left_out

_WHY_EARLY = "its times were read as milliseconds or finer, and fall in the 1970s: check their unit"


class Input(ABC):
    """One file. It is read once, by `blocks` or by `records`: the pipeline makes the same of both.

    `known` is what is known of streams, by key. It grows as the file is read.
    """

    def __init__(
        self, content: Table | Records, spelling: Spelling, known: dict[str, Known]
    ) -> None:
        self.form, self.source, self.spelling = content.form, content.source, spelling
        self.account: list[str] = []
        """What was taken as time, key and variables, and what was not. Warnings follow as found."""
        self.variables: dict[str, set[str]] = {}
        """Of each stream in the first rows."""
        self._content, self._settings, self._known = content, spelling.settings, known
        self._warnings = Warnings(self._settings)
        self._backwards = self._is_by_series = False

    @property
    def progress(self) -> float | None:
        """The share read, where the size is known."""
        return self._content.progress

    @property
    def size(self) -> int:
        """The bytes read so far, unpacked."""
        return self.source.bytes_read

    @property
    def concerns(self) -> list[str]:
        """What puts the whole result in doubt, as far as the file has been read."""
        return [*self._content.concerns, *self._warnings.concerns]

    def blocks(self) -> Iterator[Block]:
        for block in self._blocks():
            self.account += self._warnings.about(block)
            self.source.fit_pieces_to(block)
            yield block

    def records(self) -> Iterator[Record | Reject]:
        """JSON records with their streams' keys, and a reject for each unreadable line."""
        for record in self._records():
            if fault := record.fault:
                block = Block(1, [], [], [record].__getitem__)
                yield block.reject(Refusal(0, fault.cause, str(fault)))
            else:
                yield record

    @abstractmethod
    def records_in(self, chunk: Chunk) -> Iterable[Record]:
        """For any lines of a file that begins as this one does. Unreadable ones have a `fault`."""

    @abstractmethod
    def _blocks(self) -> Iterator[Block]: ...

    @abstractmethod
    def _records(self) -> Iterator[Record]: ...

    def _roles_for(self, keys: Iterable[str]) -> Roles:
        """A copy of those that the first of these streams is known to have."""
        return next((deepcopy(self._known[x].roles) for x in keys if x in self._known), Roles())

    def _keep(self, key: str, roles: Roles) -> Known:
        known = self._known.get(key) or Known()
        known.roles = roles
        # The pipeline turns the others away.
        if len(self._known) < 2 * self._settings.max_streams:
            self._known[key] = known
        return known

    def _check_flags(self, fields: Sequence[str], keep: Sequence[str]) -> list[str]:
        """Only warnings for `--ignore`, since one list may serve many files."""
        given = self._settings
        wanted = [(given.key_field, "--key"), (given.name, "--name"), (given.value, "--value")]
        wanted += [(given.time, "--time"), *((name, "--keep") for name in (*keep, *given.keep))]
        for name, flag in wanted:
            if name and not (naming.find_all([name], fields) or naming.find_each(name, fields)):
                raise UserError(_no_such_field(name, flag, fields))
        unknown = [name for name in given.ignore if not naming.find_all([name], fields)]
        return [entry("Warning", _no_such_field(name, "--ignore", fields)) for name in unknown]

    def _settle_dates(
        self,
        timing: Timing | None,
        ahead: Iterable[Columns],
        above: Sequence[Sequence[str]],
        order: DateOrder | None,
    ) -> None:
        """`order` is that of the other files, if they have shown it."""
        if timing and not self._settings.date_order and not self._settings.time_format:
            batches = (columns.cells(timing.fields[0]) for columns in ahead)
            self.spelling.order = date_order(batches, above, order or timing.order)

    def _look_at(
        self, first: Block, plans: Sequence[Plan], roles: Roles, columns: Columns, series: bool
    ) -> None:
        """Check the first block, and tell how the file is read. `series` may each come whole."""
        settings, times = self._settings, first.times()
        timing = next((plan.timing for plan in plans if plan.timing), None)
        bad = sorted(each for each in first.refusals if each.cause == "bad_time")
        if settings.interval and not timing:
            raise UserError("--interval needs times, and none were found: name them with --time")
        if timing and len(bad) > sum(len(run.positions) for run in first.runs):
            place = first.origin(bad[0].position).source.rpartition(", ")[2]
            raise UserError(
                f"the times in {listed(timing.fields)} cannot be read: at {place}, {bad[0].reason}."
                f" For any time, {TIME_CURE}; or leave this one out with --ignore"
            )
        for _, content in first.runs:
            self.variables.setdefault(content.key, set()).update(content.names)
        if not self.source.is_live:
            self._backwards = runs_backwards(times)
            self._is_by_series = series and is_by_series(first, settings)
        top = "".join(np.datetime_as_string(times[times != NO_TIME][:1].view("M8[ns]"), "s", "UTC"))
        remarks = {
            f", {self.spelling.order}": self.spelling.order,
            f", in {self.spelling.zone} as it states": self.spelling.zone != settings.timezone,
            ", newest first, so read from the end": self._backwards,
            ", one series after another, so sorted by time": self._is_by_series,
            f" (the top row: {top})": top,
        }
        said = "".join(remark for remark, holds in remarks.items() if holds)
        self.account += account(plans, roles.units, said)
        self.account += self._warnings.about(first, is_backwards=self._backwards)
        if timing and "1970-05" < top < "1980" and _is_long_number(columns, timing):
            self.account.append(entry("Warning", _WHY_EARLY))
        notes, concerns = about_left_out(plans[0], columns)
        self.account += [entry("Note", note) for note in [*notes, *self._content.notes]]
        self._warnings.concerns += concerns


def has_no_rows(error: UserError) -> bool:
    """Whether that is all that is wrong with a file."""
    return str(error).endswith(("is empty", "no rows", "no rows of numbers"))


def _is_long_number(columns: Columns, timing: Timing) -> bool:
    return (read_number(columns.labels(timing.fields[0])[0]) or 0) >= 10**10


def _no_such_field(wanted: str, flag: str, names: Sequence[str]) -> str:
    near = difflib.get_close_matches(wanted, names, 1)
    hint = f"did you mean {quoted(near[0])}?" if near else f"it has {listed(names)}"
    return f"it has no field named {quoted(wanted)} ({flag}); {hint}"
