"""Notes, precedents and open incidents, as `incidents` lists them."""

import json

from click.testing import CliRunner
from msgspec.structs import replace

from stream_tme.messages import Output, Precedent
from stream_tme_connectors.cli import main
from stream_tme_connectors.files.feedback import read_feedback
from tests.support import outputs


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


def test_an_open_incident_has_its_peak_and_length_so_far(tmp_path):
    folder = outputs.save(outputs.overlapping("a"), tmp_path)
    found = json.loads(run("incidents", folder, "--json").stdout)
    assert [(x["start"], x["end"], x["rows"], x["peak"]) for x in found] == [
        (10, None, 40, 12),
        (40, None, 10, 50),
        (20, 29, 10, 30),
    ]


def test_notes_and_earlier_incidents_are_listed_and_seen_does_not_undo_an_answer(tmp_path):
    earlier = Precedent(3, None, "fault", "new seal"), Precedent(7, None, None, None)
    events = [
        replace(outputs.opened("a", 10), similar=earlier),
        outputs.event("a", 20, "incident_answered", start=10, answer="fault", note="leak\x1b[2J"),
        outputs.event("a", 21, "incident_answered", start=10, answer="seen"),
    ]
    folder = outputs.save(Output(events=events), tmp_path)
    row = run("incidents", folder).stdout.splitlines()[1]
    assert row.split()[6] == "fault"
    assert row.endswith("3 (fault: new seal), 7  'leak\\x1b[2J'")

    (listed := tmp_path / "listed").write_text(run("incidents", folder, "--json").stdout)
    [answer] = read_feedback(listed)["a"]
    assert (answer.incident, answer.answer, answer.note) == (10, "fault", "leak\x1b[2J")


def test_a_feedback_file_may_say_seen_with_a_note_of_any_kind(tmp_path):
    (path := tmp_path / "answers").write_text('[{"incident": 3, "as": "seen", "note": 4711}]')
    [[answer]] = read_feedback(path).values()
    assert (answer.answer, answer.note) == ("seen", "4711")


def test_feedback_needs_a_service_and_makes_no_folder(tmp_path):
    words = "feedback", "--key=a", "--incident=1", "--as=seen"
    assert "give --data-dir, or --bootstrap" in run(*words).stderr
    assert "--note: has over" in run(*words, "--note", "x" * 9999).stderr
    result = run(*words, "--data-dir", tmp_path / "typo")
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert "typo" in result.stderr
