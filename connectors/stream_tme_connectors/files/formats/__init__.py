"""Stage 2: each format to a table or to records.

A format is a module with `read(text, settings, options)`, which returns a `Table` or `Records`, or
None for a file of another format. To add one, write that module and list it here.
"""

from stream_tme_connectors.files.formats import (
    delimited,
    influx_csv,
    json_document,
    json_records,
    line_protocol,
    parquet,
    workbook,
)

# Binary formats come first, since looking at the text decodes it. The last takes any text.
READERS = (
    parquet.read,
    workbook.read,
    influx_csv.read,
    json_document.read,
    json_records.read,
    line_protocol.read,
    delimited.read,
)
