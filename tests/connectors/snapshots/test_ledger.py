import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_tme_connectors.snapshots.envelope import Damaged, Entry, seal, unseal
from stream_tme_connectors.snapshots.ledger import Ledger, Manifest, Step
from tests.support.stored_state import as_log

ROOM = 60


def checkpoint(ledger, offset, states, changed):
    manifest = Manifest({}, "id", False, {0: offset}, b"")
    return list(ledger.checkpoint(manifest, states, [(key, states[key]) for key in changed]))


def opened(log):
    saved = Ledger(ROOM).load(as_log(log))
    assert saved.damage is None
    states = {key: snapshot() for key, snapshot in saved.snapshots(saved.manifest.streams)}
    return saved.manifest.offsets[0], saved.offsets[0], states


@given(st.binary(max_size=300), st.text(max_size=5))
def test_content_comes_back_from_parts_that_fit(content, name):
    entry = Entry("stream", 7, name)
    records = dict(seal(entry, content, ROOM))
    assert all(len(key) + len(value) <= ROOM for key, value in records.items())
    assert {Entry.of_key(key) for key in records} == {entry}
    assert unseal(entry, records) == content


def test_any_flipped_byte_missing_part_or_wrong_name_is_noticed():
    entry, header = Entry("stream", 1, "a"), 14
    records = dict(seal(entry, bytes(range(100)), ROOM))
    for key, value in records.items():
        broken = [{other: records[other] for other in records.keys() - {key}}]
        places = [*range(header, len(value)), *([0, 9, 13] if key == entry.key(0) else [])]
        for at in places:
            broken.append(records | {key: value[:at] + bytes([value[at] ^ 1]) + value[at + 1 :]})
        for each in broken:
            with pytest.raises(Damaged):
                unseal(entry, each)
    with pytest.raises(Damaged):
        unseal(entry._replace(name="b"), {key[:-1] + b"b": records[key] for key in records})


def test_writing_can_stop_anywhere_and_be_carried_on():
    ledger = Ledger(ROOM)
    old = {"changes": b"1" * 90, "rests": b"2" * 90, "expires": b"3"}
    new = {"changes": b"4" * 90, "rests": b"2" * 90, "joins": b"5"}
    log = checkpoint(ledger, 10, old, old) + ledger.step(Step([(0, 5)], {0: 15}, (0, 0)))
    writes = checkpoint(ledger, 15, new, ["changes", "joins"])
    seen = []
    for count in range(len(writes) + 1):
        cut = log + writes[:count]
        seen.append(opened(cut))
        successor = Ledger(ROOM)
        successor.load(as_log(cut))
        cut += checkpoint(successor, 20, new, new)
        assert opened(cut) == (20, 20, new)
        assert len({Entry.of_key(key).checkpoint for key, value in dict(cut).items() if value}) == 1
    turn = seen.index((15, 15, new))
    assert seen == turn * [(10, 15, old)] + (len(seen) - turn) * [(15, 15, new)]


def test_a_hole_in_the_journal_is_damage():
    ledger = Ledger(ROOM)
    log = checkpoint(ledger, 0, {"a": b""}, ["a"])
    steps = [ledger.step(Step([(0, 1)], {0: end}, (0, 0))) for end in (1, 2)]
    saved = Ledger(ROOM).load(as_log([*log, *steps[1], (b"\xff", b"foreign"), (None, b"keyless")]))
    assert (saved.damage, saved.offsets) == ("step 0 of the journal is damaged: it is missing", {})
