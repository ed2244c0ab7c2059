"""InfluxDB's line protocol, a point to a line."""

from stream_tme.rows.envelopes.line_protocol import lines_of, points
from stream_tme.settings import Settings
from stream_tme_connectors.files.formats.records import Records
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.text import Text


def read(text: Text, settings: Settings, options: FileOptions) -> Records | None:
    lines = list(lines_of(b"\n".join(text.first_lines(20))))
    found = [x for line in lines if b"=" in line for x in points(line) if isinstance(x, dict)]
    is_mostly_points = len(found) > len(lines) / 3
    return Records("line protocol", text.chunks(), split=lines_of) if is_mostly_points else None
