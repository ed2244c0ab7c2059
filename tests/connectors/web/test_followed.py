"""What the page and the report learn from a service's committed output."""

import msgspec
from click.testing import CliRunner

from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors.cli import main
from stream_tme_connectors.embedded.client import output_of
from stream_tme_connectors.embedded.store import TOPICS, Store
from stream_tme_connectors.service.backend import Place
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.web import followed, views
from tests.support.outputs import event, incident, joined, quiet
from tests.support.service import until
from tests.support.stories import piece, traced


def commit(store, output):
    kinds = "verdicts", "events", "traces"
    encoded = {kind: list(map(msgspec.json.encode, getattr(output, kind))) for kind in kinds}
    store.append({Place(TOPICS.output(x), 0): list(map(Record, encoded[x])) for x in kinds})


def test_a_restarted_worker_counts_and_traces_the_incidents_from_before(monkeypatch):
    monkeypatch.setattr(followed, "_REFRESH_SECONDS", 0.01)
    story, telemetry = joined(incident("a", 0, 5), traced("a", 100, 110)), Telemetry(Settings())
    story.events.append(event("a", 120, "incident_answered", start=100, answer="seen", note="Ann"))
    story.traces.append(piece("a", 0, range(5)))
    story.traces[-1].seqs.pop()
    story.traces.reverse()
    telemetry.observe(quiet("a", 200, 210))
    with Store.in_memory() as store:
        commit(store, story)
        group = followed.FollowedGroup(output_of(store), ["--data-dir", "here"])
        group.visit(standing_by=False)
        until(lambda: group.problem is None)
        monkeypatch.setattr(followed, "_LINGER_SECONDS", 0)
        group._thread.join()
    local = telemetry.history.streams["a"]
    overview = views.group_overview(telemetry, group, "")
    assert (overview["incidents"], overview["streams"][0]["incident_count"]) == (2, 2)
    latest = views.group_detail(local, group, "a")["incidents"][-1]
    assert (latest["answer"], latest["note"]) == ("seen", "Ann")
    assert views.group_trace(local, group, "a", 100)["seqs"] == list(range(50, 110))
    assert views.group_trace(local, group, "a", 0) is None, "a damaged piece is left out, alone"


def test_the_report_of_a_data_folder_has_traces_and_the_command_that_answers(tmp_path):
    with Store.hold(tmp_path) as store:
        commit(store, traced("a", 100, 110))
        for arguments in [str(tmp_path)], ["--data-dir", str(tmp_path)]:
            assert CliRunner().invoke(main, ["report", *arguments]).exit_code == 0
            text = (tmp_path / "report.html").read_text()
            assert f"stream-tme feedback --data-dir {tmp_path} --key a" in text
            assert '"unit":"l/s"' in text
            (tmp_path / "report.html").unlink()
