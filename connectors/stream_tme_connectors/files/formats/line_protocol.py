"""InfluxDB's line protocol, a point to a line."""

from stream_tme.rows.envelopes.line_protocol import points
from stream_tme.settings import Settings
from stream_tme_connectors.files.formats.records import Records
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.text import Text


def read(text: Text, settings: Settings, options: FileOptions) -> Records | None:
    lines = text.first_lines(20)
    found = [x for line in lines if b"=" in line for x in points(line) if isinstance(x, dict)]
    return Records("line protocol", text.chunks()) if len(found) > len(lines) / 3 else None
