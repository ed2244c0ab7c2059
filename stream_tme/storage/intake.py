"""The names under which a stream's intake is stored. The rules of `schema` hold for them."""

from stream_tme.storage.records import Keyed, Record

_HELD_READING = Record("name value time reject objections others is_known")

INTAKE = Record(
    "width lengths garbled_in_a_row owners units",
    names=Record("rows read_at unread once strays"),
    backlog=Record("rows bytes", parts=Record("names values times")),
    aligner=Record(
        "clock streak votes gap",
        intervals=Keyed(Keyed(Record("time count terms"))),
        held=_HELD_READING,
        behind=_HELD_READING,
    ),
)
