"""The folders of earlier releases."""

import lzma

import pytest

from stream_tme_connectors.embedded import database
from tests.support.embedded import StoreRig
from tests.support.service import until
from tests.support.stored_folder import FOLDER, KILLED_AT, follow
from tests.support.stored_state import SAVED_AT

ROWS = 400


@pytest.mark.parametrize("version", range(1, database.FORMAT_VERSION + 1))
def test_it_carries_on_with_no_warm_up_and_reads_no_line_twice(version, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = (FOLDER / f"store-{version}.sqlite.xz").read_bytes()
    (tmp_path / database.FILE).write_bytes(lzma.decompress(stored))
    with StoreRig(folder=tmp_path) as rig:
        assert len(rig.input()) == KILLED_AT
        _, follower = follow(rig, ROWS)
        assert [each["seq"] for each in until(follower.poll)] == list(range(SAVED_AT, ROWS))
        output = rig.output()
        assert len(rig.input()) == ROWS
    assert [each.seq for each in output.verdicts] == list(range(ROWS))
    assert {each.status for each in output.verdicts[KILLED_AT:]} == {"scored"}
    assert "stream_reset" not in {each.type for each in output.events}
