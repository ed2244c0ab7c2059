"""Two streams that are served, saved, and served again, on either back end."""

from tests.support.service import sensor_records

KEYS = ["a", "b"]


def begin(rig):
    """Serve and save a hundred rows of each."""
    rig.create()
    rig.send(sensor_records(100, KEYS))
    with rig.serve_here():
        rig.drain()
    return rig


def carry_on(rig, **choices):
    rig.send(sensor_records(70, KEYS, start=100))
    with rig.serve_here(**choices):
        rig.drain()
    return rig.output()


def resets(output):
    return {event.key: event.detail for event in output.events if event.type == "stream_reset"}


def seqs(output, key):
    return [verdict.seq for verdict in output.verdicts if verdict.key == key]
