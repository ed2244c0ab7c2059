"""What the settings and the envelope say of some fields, before any of their cells is seen."""

from collections.abc import Sequence
from functools import cached_property

from stream_tme.rows import names as naming
from stream_tme.rows.block import Unreadable, quoted
from stream_tme.rows.documents import stencil_of
from stream_tme.rows.envelopes.scopes import scope_of
from stream_tme.rows.flat_kernel import Stencil
from stream_tme.settings import Settings

IGNORED = "--ignore"


class Layout:
    """`named` has the fields that may be variables, each with the name that it would get."""

    def __init__(self, fields: tuple[str, ...], settings: Settings, keep: Sequence[str] = ()):
        if len(fields) > most_fields(settings):
            raise Unreadable(
                "limit",
                f"it has {len(fields):,} columns or fields; a stream may have"
                f" {settings.max_variables:,} variables (--max-variables)",
            )
        if len(longest := max(fields, key=len, default="")) > naming.LONGEST_NAME:
            raise Unreadable("limit", f"the name {quoted(longest)} is too long")
        self.fields, self._settings = fields, settings
        self.scope = scope = scope_of(fields)
        inside = [field for field in fields if scope.has(field)]

        def found(wanted: str | None) -> list[str]:
            return naming.find_each(wanted, inside) or naming.find_each(wanted, fields)

        self.key, self.name = (
            next(iter(found(x)), None) for x in (settings.key_field, settings.name)
        )
        self.values, self.time = found(settings.value)[:2], found(settings.time)
        kept = naming.find_all((*keep, *settings.keep, *settings.named_counters), fields)
        self.kept = kept | {x for each in settings.variants() for x in each.named_variables}
        """Fields that are variables whatever they look like."""
        ignored = naming.find_all(settings.ignore, fields)
        taken = {self.key, self.name, *self.values, *self.time}
        others = [field for field in fields if field not in taken and field not in ignored]
        self.series = [field for field in scope.series if field in others]
        self.envelope_times = [field for field in scope.times if field in others]
        self.free = [x for x in others if x not in kept and (scope.has(x) or not scope.times)]
        """Where to look for a time of the readings' own."""
        self.like_times = [*self.time, *self.envelope_times]
        self.like_times += filter(naming.has_a_times_name, self.free)
        self.is_qualified = naming.QUALIFIER in "".join(fields)
        named = naming.select(settings.fields, fields) if settings.fields else None
        named = {} if settings.name else {x: x for x in inside} if named is None else named
        self.named = {field: named[field] for field in others if field in named}
        why = "not --value" if settings.name else "not among --fields"
        self.left_out = {
            field: IGNORED if field in ignored else why if scope.has(field) else "metadata"
            for field in fields
            if field not in taken and field not in self.named and field != scope.device
        }

    @cached_property
    def stencil(self) -> Stencil:
        return stencil_of(self.fields, self._settings)


def most_fields(settings: Settings) -> int:
    """A quick bound, with room for fields that are not variables. A stream counts the others."""
    return 2 * settings.max_variables + 1000
