from stream_tme.messages import Output
from stream_tme.settings import Settings
from stream_tme_connectors.files.encoded import encode
from stream_tme_connectors.files.summary.closing import Summary
from tests.support.outputs import event, incident, joined, opened, overlapping, quiet
from tests.support.stories import unjudged


def said(output, *topics, still_open=()):
    summary = Summary(Settings())
    summary.add(encode(output))
    summary.ended_with({"a": list(still_open)})
    lines = summary.lines(summary.outcome(len(output.verdicts), 1000), [], "results")
    return [line for line in lines if line.startswith(topics)]


def test_open_incidents_come_first_then_critical_ones_and_adoptions_are_told():
    output = joined(overlapping("a"), incident("a", 50, 55, peak=4, severity="critical"))
    output.events[3].detail = "flow\x1b moved"
    still_open = opened("a", 40, "warning"), opened("a", 10, blames="heat")
    assert said(output, "Incident", "Open", "Adopted", still_open=still_open) == [
        "Incident:  rows 10 on: heat (critical)",
        "Incident:  rows 40 on: flow (warning)",
        "Incident:  rows 50-54: flow (critical)",
        "Open:      2 incidents at the end, 1 critical",
        r"Adopted:   1 change as normal, such as incident 20: flow\x1b moved",
    ]


def test_silences_are_named():
    kinds = [("a", 3, "stream_silent"), ("a", 4, "stream_resumed"), ("b", 8, "stream_silent")]
    output = joined(quiet("a", 0, 9), quiet("b", 0, 9), Output(events=[event(*x) for x in kinds]))
    assert said(output, "Silent") == [
        "Silent:    b, to the end; reported at 2024-05-01T08:00:08Z",
        "Silent:    1 silence ended, such as one of a at 2024-05-01T08:00:04Z",
    ]


def test_rows_that_are_off_or_empty_are_counted_and_explain_why_none_was_scored():
    rows = joined(unjudged("a", range(7), "off"), unjudged("a", [7, 8], "empty"))
    assert said(rows, "Warning", "Rows") == [
        "Warning:   no row was scored, for every row was off; check --running and --settle",
        "Rows:      9 in 1 stream, 0 scored, 7 off, 2 with no readings",
    ]
