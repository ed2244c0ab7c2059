"""The stored states open and carry on. No check here depends on how BLAS rounds."""

import msgspec
import pytest

from stream_tme.settings import Settings
from stream_tme.shapes import read_shape
from stream_tme_connectors.snapshots.envelope import FORMAT_VERSION
from stream_tme_connectors.snapshots.ledger import Ledger
from stream_tme_connectors.snapshots.restore import changed_settings, restore
from tests.support.stored_state import FAULT, FOLDER, NAMES, SAVED_AT, SETTINGS, as_log, records

every_format = pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))


def carry_on(kind, version):
    log = msgspec.msgpack.decode((FOLDER / f"{kind}-{version}.msgpack").read_bytes())
    saved, settings = Ledger(max_bytes=4096).load(as_log(log)), Settings(**SETTINGS[kind])
    assert saved.damage is None
    assert [step.runs for step in saved.steps] == [[(0, 5)]]
    assert changed_settings(saved.manifest, settings) == ""
    pipeline, damaged = restore(saved.manifest, saved, settings)
    assert damaged == {}
    output = pipeline.process(records(kind, range(SAVED_AT, 500)))
    assert {verdict.status for verdict in output.verdicts} == {"scored"}
    assert output.shapes[0].n > 80
    assert output.shapes[0].warm
    assert output.shapes[0].names == list(NAMES)
    assert read_shape(output.shapes[0]).correlation.min() > 0.75
    assert not output.rejects
    return output


@every_format
def test_an_open_incident_carries_on_and_closes(version):
    output = carry_on("sensors", version)
    first, (closing, *_) = output.verdicts[0], output.events
    assert (first.seq, first.outlier, first.contributors[0].name) == (SAVED_AT, True, "c")
    assert closing.type == "incident_closed"
    assert first.incident == closing.start == pytest.approx(FAULT.start, abs=3)
    assert sum(verdict.outlier for verdict in output.verdicts[-100:]) <= 3


@every_format
def test_half_built_rows_carry_on(version):
    times = [verdict.time for verdict in carry_on("ticks", version).verdicts]
    # The last two seconds before the snapshot were still open.
    assert (times[0], len(times)) == ("2023-11-14T22:18:18Z", 200)
