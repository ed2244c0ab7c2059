"""A simulated sensor network: four pumps, three of which have faults injected."""

import itertools
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from stream_tme._arrays import Floats
from stream_tme.rows.block import Record
from stream_tme.settings import Settings

SETTINGS = Settings()
PUMPS = ("pump-1", "pump-2", "pump-3", "pump-4")
CYCLE_ROWS = 4000
GARBLED_ROW = 900
LIVE_ROWS_A_SECOND = 20

_START = datetime(2025, 3, 3, 8, tzinfo=UTC)
_PERSISTENCE = 0.7
_NOISE, _NOISE_DEGREES = 0.35, 8
_DROPOUTS = 0.002


class Sensor(NamedTuple):
    level: float
    spread: float
    follows: tuple[float, float, float]
    """Its loadings on the pump's load, heat and vibration."""


SENSORS = {
    "flow": Sensor(120, 4, (0.93, 0, 0)),
    "outlet pressure": Sensor(640_000, 9000, (0.9, 0, 0)),
    "inlet pressure": Sensor(95_000, 1500, (-0.8, 0, 0)),
    "motor current": Sensor(48, 1.2, (0.88, 0.25, 0)),
    "shaft speed": Sensor(2950, 8, (0.85, 0, 0)),
    "bearing temp": Sensor(64, 1.1, (0, 0.92, 0)),
    "winding temp": Sensor(88, 1.6, (0.3, 0.85, 0)),
    "oil temp": Sensor(52, 0.8, (0, 0.9, 0)),
    "oil pressure": Sensor(2.4, 0.05, (0, -0.85, 0)),
    "vibration x": Sensor(0.0021, 0.0002, (0, 0, 0.92)),
    "vibration y": Sensor(0.0018, 0.0002, (0, 0, 0.9)),
    "vibration z": Sensor(0.0009, 0.0001, (0, 0, 0.75)),
}


class Fault(NamedTuple):
    pump: str
    sensor: str
    kind: Literal["offset", "drift", "reversed", "burst", "stuck"]
    rows: range

    def inject(self, readings: Floats) -> None:
        """`readings` are a cycle of the pump's, in units of each sensor's spread."""
        part = readings[self.rows.start : self.rows.stop, list(SENSORS).index(self.sensor)]
        part[:] = {
            "offset": part + 3,
            "drift": part - np.linspace(0, 5, len(part)),
            # Each reading stays within the sensor's usual range: only the others give it away.
            "reversed": -part,
            "burst": part + 12,
            "stuck": part[0],
        }[self.kind]


FAULTS = (
    Fault("pump-1", "bearing temp", "offset", range(1200, 1320)),
    Fault("pump-1", "vibration x", "burst", range(2000, 2012)),
    Fault("pump-1", "oil pressure", "drift", range(2800, 3100)),
    Fault("pump-2", "flow", "reversed", range(1700, 1900)),
    Fault("pump-3", "outlet pressure", "stuck", range(2400, 2700)),
)


def ticks(start: datetime = _START, step: float = 1.0) -> Iterator[list[Record]]:
    """For ever, a record from each pump every `step` seconds. The faults recur in every cycle."""
    random = np.random.default_rng(0)
    for first in itertools.count(0, CYCLE_ROWS):
        cycles = {pump: _cycle(pump, random).tolist() for pump in PUMPS}
        for row in range(CYCLE_ROWS):
            at = start + timedelta(seconds=step * (first + row))
            records = [_record(pump, at, cycles[pump][row], first + row) for pump in PUMPS]
            if row == GARBLED_ROW:
                records.append(Record(b'{"flow": 12', PUMPS[0].encode(), source="a cut-off record"))
            yield records


def live_ticks() -> Iterator[list[Record]]:
    """The ticks by the wall clock, after a head start that gets the warm-up over with."""
    step, head_start = 1 / LIVE_ROWS_A_SECOND, 2 * SETTINGS.warmup
    began = time.monotonic()
    start = datetime.now(UTC) - timedelta(seconds=head_start * step)
    for row, records in enumerate(ticks(start, step)):
        time.sleep(max(0.0, began + (row - head_start) * step - time.monotonic()))
        yield records


def flattened(batches: Iterable[list[Record]]) -> Iterator[Record]:
    return itertools.chain.from_iterable(batches)


def _cycle(pump: str, random: np.random.Generator) -> Floats:
    causes = random.standard_normal((CYCLE_ROWS, 3))
    for row in range(1, CYCLE_ROWS):
        causes[row] = _PERSISTENCE * causes[row - 1] + np.sqrt(1 - _PERSISTENCE**2) * causes[row]
    level, spread, follows = map(np.array, zip(*SENSORS.values(), strict=True))
    noise = random.standard_t(_NOISE_DEGREES, (CYCLE_ROWS, len(SENSORS)))
    readings = causes @ follows.T + _NOISE * noise
    for fault in FAULTS:
        if fault.pump == pump:
            fault.inject(readings)
    readings[random.random(readings.shape) < _DROPOUTS] = np.nan
    return level + spread * readings


def _record(pump: str, at: datetime, readings: list[float], row: int) -> Record:
    # A dropout is NaN, which is encoded as null.
    fields = {"time": at, **dict(zip(SENSORS, readings, strict=True))}
    return Record(msgspec.json.encode(fields), pump.encode(), source=f"{pump}, row {row}")
