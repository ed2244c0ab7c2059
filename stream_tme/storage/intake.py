"""The names under which a stream's intake is stored. The rules of `schema` hold for them."""

from stream_tme.storage.records import Keyed, Record

_HELD_READING = Record("name value time reject objections others is_known")

_MARK = Record("time readings")
_ROLES = Record(
    "of units owners records trials numbers_among_words time",
    timings=Record("fields parts hint order"),
)

INTAKE = Record(
    "width lengths garbled_in_a_row owners units",
    known=Record("", roles=_ROLES, first=_MARK, latest=_MARK),
    names=Record("rows read_at unread once strays"),
    backlog=Record("rows bytes", parts=Record("names values times")),
    aligner=Record(
        "clock streak votes gap",
        intervals=Keyed(Keyed(Record("time count terms"))),
        held=_HELD_READING,
        behind=_HELD_READING,
    ),
)
