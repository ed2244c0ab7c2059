"""Envelopes that are read as they stand: which of their fields are readings, and which date them.

Fields outside the scope are no variables, but `--key`, `--time` and `--fields` can still name them.
"""

from collections.abc import Sequence
from typing import NamedTuple

from stream_tme.rows.envelopes.line_protocol import MEASUREMENT


class Scope(NamedTuple):
    prefix: str = ""
    """How the names of readings begin."""
    metadata: tuple[str, ...] = ()
    """How the names of other fields begin, where the readings have no prefix."""
    times: tuple[str, ...] = ()
    """The envelope's own times, the best first. They serve when the readings have none."""
    device: str | None = None
    series: tuple[str, ...] = ()
    """The measurement and the tags, which tell apart readings of the same name."""
    deletion: tuple[str, tuple[object, ...]] | None = None
    """A field, and its values in a record that is no observation."""
    why_empty: str = "it has no decoded payload: give its device a payload formatter"

    def has(self, field: str) -> bool:
        return field.startswith(self.prefix) and not field.startswith(self.metadata)


class _Network(NamedTuple):
    marks: tuple[str, ...]
    payload: str
    times: tuple[str, ...]
    devices: tuple[str, ...]


_LORAWAN = [
    _Network(  # The Things Stack
        ("end_device_ids.",),
        "uplink_message.decoded_payload.",
        ("received_at", "uplink_message.received_at"),
        ("end_device_ids.device_id",),
    ),
    _Network(("hardware_serial",), "payload_fields.", ("metadata.time",), ("dev_id",)),
    _Network(  # ChirpStack 4 and 3
        ("deviceInfo.devEui", "devEUI"),
        "object.",
        ("time", "publishedAt", "rxInfo.1.time"),
        ("deviceInfo.deviceName", "deviceName", "deviceInfo.devEui", "devEUI"),
    ),
    _Network(("hotspots.",), "decoded.payload.", ("reported_at",), ("name", "dev_eui")),  # Helium
    _Network(  # ThingPark
        ("DevEUI_uplink.",),
        "DevEUI_uplink.payload.",
        ("DevEUI_uplink.Time",),
        ("DevEUI_uplink.DevEUI",),
    ),
]
# Joins, statuses, acknowledgements, errors and locations.
_OTHER_EVENTS: tuple[str, ...] = (
    "devAddr",
    "margin",
    "acknowledged",
    "queueItemId",
    "deduplicationId",
    "code",
)
_OTHER_EVENTS += ("join_accept.", "downlink_", "location_solved.", "service_data.", "error")
_WHY_NO_UPLINK = "it is a join, a status or another event of the network, and holds no readings"
_WRAPPERS = ("", "result.", "data.", "payload.")


def scope_of(fields: Sequence[str]) -> Scope:
    for wrapper in _WRAPPERS:
        inside = [x.removeprefix(wrapper) for x in fields if x.startswith(wrapper)]
        if scope := _uplink(inside, wrapper) or _change_event(inside, wrapper):
            return scope
    return _flat_change_event(fields) or _metric(fields) or Scope()


def _uplink(fields: list[str], wrapper: str) -> Scope | None:
    for network in _LORAWAN:
        # A flat record may well have a device's EUI among its own fields.
        if not (mark := next((x for x in fields if x.startswith(network.marks)), None)):
            continue
        is_radio = (network.payload, "uplink_message.", "rxInfo.", "txInfo.", "hotspots.")
        is_uplink = any(x.startswith(is_radio) for x in fields)
        is_of_network = "." in mark or "applicationID" in fields
        if is_uplink or (is_of_network and any(x.startswith(_OTHER_EVENTS) for x in fields)):
            times = tuple(wrapper + x for x in network.times if x in fields)
            device = next((wrapper + x for x in network.devices if x in fields), None)
            scope = Scope(wrapper + network.payload, times=times, device=device)
            return scope if is_uplink else scope._replace(why_empty=_WHY_NO_UPLINK)
    return None


def _change_event(fields: list[str], wrapper: str) -> Scope | None:
    """Debezium's. The source's time is that of the change, the event's that of its capture."""
    if "op" not in fields or not any(x.partition(".")[0] in ("after", "before") for x in fields):
        return None
    times = tuple(wrapper + x for x in ("source.ts_ms", "ts_ms") if x in fields)
    return Scope(wrapper + "after.", times=times, deletion=(wrapper + "op", ("d", "t", "m")))


def _flat_change_event(fields: Sequence[str]) -> Scope | None:
    """Debezium's, after its transform that keeps the new row alone."""
    if {"__deleted", "__op", "__source_ts_ms", "__ts_ms", "__lsn"}.isdisjoint(fields):
        return None
    times = tuple(x for x in ("__source_ts_ms", "__ts_ms") if x in fields)
    marks = (("__deleted", ("true", True)), ("__op", ("d",)))
    deletion = next((mark for mark in marks if mark[0] in fields), None)
    return Scope(metadata=("__",), times=times, deletion=deletion)


def _metric(fields: Sequence[str]) -> Scope | None:
    """Telegraf's and InfluxDB's: a measurement, tags and fields."""
    tags = tuple(sorted(x for x in fields if x.startswith("tags.")))
    if MEASUREMENT in fields:
        return Scope(metadata=("tags.", MEASUREMENT), series=(MEASUREMENT, *tags))
    objects = {name.partition(".")[0] for name in fields if "." in name}
    measurement = tuple(x for x in ("name", "measurement") if x in fields)[:1]
    if objects == {"fields", "tags"}:
        return Scope("fields.", series=(*measurement, *tags))
    return Scope(series=measurement) if objects == {"fields"} and measurement else None
