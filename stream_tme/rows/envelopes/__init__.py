"""What devices and gateways wrap their readings in, one family to a file.

Those that must be reshaped are unwrapped here. `scopes` tells the readings from the metadata in
those that can be read as they stand.
"""

from typing import Any

from stream_tme.rows.envelopes import connect, named_values, nested_rows, senml
from stream_tme.settings import Settings


def observations(value: Any, settings: Settings, received_ms: int | None = None) -> list[Any]:
    """A record's JSON as one value for each observation in it. Raises `Unreadable`."""
    if connect.is_envelope(value):
        value = connect.payload(value)
    if (pack := senml.pack_of(value, settings)) is not None:
        return senml.resolve(pack, settings, received_ms)
    if (rows := named_values.pivot(value, settings)) is not None:
        return rows
    if type(value) is list and value and type(value[0]) in (dict, list):
        return [
            row
            for each in value
            for row in (observations(each, settings) if type(each) is dict else [each])
        ]
    if type(value) is dict:
        return nested_rows.of_record(connect.with_parsed_row(value), settings)
    return [value]
