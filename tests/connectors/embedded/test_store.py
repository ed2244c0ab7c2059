"""The folder: its lock, its format, damage, and its size."""

import contextlib
import sqlite3

import pytest

from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record, Unreadable
from stream_tme.settings import Settings
from stream_tme_connectors.embedded import database
from stream_tme_connectors.embedded.intake import INPUT, unread_bytes
from stream_tme_connectors.embedded.store import Store
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.service.backend import Place
from tests.support.embedded import input_in
from tests.support.service import sensor_records

RETENTION = 2**19


@pytest.fixture
def file(tmp_path):
    with Store.hold(tmp_path) as store:
        store.append({INPUT: sensor_records(3000)})
    return tmp_path / database.FILE


def test_records_come_back_as_they_were(tmp_path):
    records = [Record(None), Record(b"\xff", b"k", 5, "a.csv, line 2", Unreadable("limit", "why"))]
    with Store.hold(tmp_path / "new" / "folder") as store:
        store.append({INPUT: records}, {"a/b": b"1", "a/c": b"2", "b": b"3"})
        store.append({}, {"a/c": None})
    with Store.visit(tmp_path / "new" / "folder") as store:
        empty, faulty = input_in(store)
        assert store.cursors("a/") == {"b": b"1"}
    assert (empty, faulty.value, faulty.key, faulty.timestamp_ms) == (records[0], b"\xff", b"k", 5)
    assert (faulty.source, faulty.fault.cause, str(faulty.fault)) == (
        "a.csv, line 2",
        "limit",
        "why",
    )


def test_a_folder_has_one_holder_and_any_number_of_visitors(file):
    with Store.hold(file.parent), Store.visit(file.parent) as visited:
        with pytest.raises(UserError, match="in use by another stream-tme"):
            Store.hold(file.parent)
        assert len(input_in(visited)) == 3000
    with Store.hold(file.parent):
        pass


def test_what_is_no_store_is_named(file, tmp_path):
    with pytest.raises(UserError, match="has no store"):
        Store.visit(tmp_path / "other")
    with pytest.raises(UserError, match="cannot use the store"):
        Store.hold(file / "below")


def test_the_store_of_a_later_release_is_left_alone(file):
    with contextlib.closing(sqlite3.connect(file)) as later:
        later.execute("PRAGMA user_version = 99")
    before = file.read_bytes()
    with pytest.raises(UserError, match="has format 99"):
        Store.hold(file.parent)
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: b"rubbish" * 1000,
        lambda data: data[: len(data) // 2],
        lambda data: data[:20_000] + bytes(60_000) + data[80_000:],
        lambda data: data.replace(b"1700002000", b"1700002001"),
    ],
    ids=["emptied", "replaced", "cut short", "pages lost", "one bit"],
)
def test_damage_is_named_and_left_as_it_is(file, spoil):
    file.write_bytes(damaged := spoil(file.read_bytes()))
    with pytest.raises(UserError, match="is damaged"), Store.hold(file.parent) as store:
        input_in(store)
    assert file.read_bytes() == damaged


def test_a_full_disk_keeps_out_a_record_and_its_cursor_alike(file):
    with Store.hold(file.parent) as store:
        store._connection.execute("PRAGMA max_page_count = 1")
        with pytest.raises(UserError, match=r"is full \(.*Nothing that was acknowledged is lost"):
            store.append({INPUT: sensor_records(3000)}, {"place": b"later"})
        assert (len(input_in(store)), store.cursors("place")) == (3000, {})


class Flood:
    """A source that gives its records as fast as it may."""

    name = place = "flood"

    def __init__(self, records, store):
        self.records, self.most_unread, self._store = records, 0, store

    def run(self, intake):
        for start in range(int(intake.cursors().get("", 0)), len(self.records), 200):
            if intake.await_room():
                intake.add(self.records[start : start + 200], {"": b"%d" % (start + 200)})
                self.most_unread = max(self.most_unread, unread_bytes(self._store))
        intake.stop.wait()


def test_old_input_and_output_are_pruned_but_not_what_a_recovery_needs(disk, monkeypatch):
    monkeypatch.setattr("stream_tme_connectors.embedded.intake._ROOM_POLL_SECONDS", 0.002)
    monkeypatch.setattr("stream_tme_connectors.embedded.log._LINGER_SECONDS", 0)
    disk.settings = {"window": 100, "hop": 100}
    records = sensor_records(12_000)
    for count in (8000, 12_000):
        worker = disk.serve(flood := Flood(records[:count], disk.store), retention=RETENTION)
        disk.drain(count)
        worker.kill()
        assert flood.most_unread < RETENTION / 4
        extents = disk.store.extents()
        assert RETENTION / 2 < sum(each.bytes for each in extents.values()) <= RETENTION
    assert extents[INPUT].beginning > 8000
    assert extents[Place("input.events", 0)].beginning == 0
    output, expected = disk.output(), Pipeline(Settings(**disk.settings)).process(records)
    assert output.events == expected.events
    assert output.verdicts == expected.verdicts[-len(output.verdicts) :]


def test_a_lower_retention_gives_the_room_back(disk):
    disk.send(sensor_records(6000))
    disk.settings = {"window": 100, "hop": 100}
    with disk.serve_here():
        disk.drain()
    pages = disk.store._connection.execute("PRAGMA page_count").fetchone()[0]
    disk.serve(retention=RETENTION // 2).await_serving().stop()
    assert disk.store._connection.execute("PRAGMA page_count").fetchone()[0] < 0.7 * pages
