import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from stream_tme.messages import Contributor, Precedent
from stream_tme_connectors.notifications.notice import Selection
from stream_tme_connectors.notifications.wording import message_of
from tests.support.outputs import event, opened, overlapping

PAGE = "https://tme.example.org/"


def messages(events, least="warning", origin="plant", prefix=""):
    return [message_of([x], PAGE) for x in Selection(origin, prefix, least).notices(events)]


def test_an_opening_says_where_what_since_when_and_how_severe():
    earlier = Precedent(40, "2024-04-02T03:00:00.5Z", "fault", "new seal")
    [message] = messages([replace(opened("pump 1", 100), similar=(earlier,))], prefix="plant/")
    assert message.title == "Critical incident in plant/pump 1: flow"
    assert message.lines == [
        "Since 2024-05-01 08:01:42 UTC. Severity: critical, peak score 9.0.",
        "• flow read 7.25, expected 4.5",
        "Like incident 40 of 2024-04-02 03:00:00 UTC, answered fault: new seal",
        "Incident 100 of pump 1, in plant.",
    ]
    assert message.link == f"{PAGE}#stream=plant%2Fpump+1&incident=100"


def test_each_step_is_told_and_an_adoption_does_not_pass_for_a_recovery():
    why = "no readings since 2024-05-01T08:00:20.5Z"
    silence = [event("a", 50, "stream_silent", detail=why), event("a", 51, "stream_resumed")]
    told = messages([*overlapping("a").events, event("a", 49, "edges_broke"), *silence])
    assert [(each.title, each.tone) for each in told] == [
        ("Warning incident in a: heat", "warning"),
        ("Warning incident in a: flow", "warning"),
        ("Incident closed in a: flow", "success"),
        ("Now critical in a: heat", "failure"),
        ("Warning incident in a: speed", "warning"),
        ("a has gone silent", "warning"),
        ("a is sending again", "success"),
    ]
    assert told[2].lines[1:3] == [
        "Closed at 2024-05-01 08:00:30 UTC, after 10 rows.",
        "Detail: flow moved from 4.5 to 7.25.",
    ]
    assert told[3].lines[0].startswith("Since 2024-05-01 08:00:12 UTC")
    assert told[5].lines == [
        "Noticed in plant at 2024-05-01 08:00:50 UTC: no readings since 2024-05-01 08:00:20 UTC."
    ]
    assert len({each.id for each in told}) == 7
    assert len({each.subject for each in told}) == 4


def test_from_critical_tells_of_escalation_its_end_and_silence():
    closing = event("a", 60, "incident_closed", start=10, end=59, severity="critical")
    told = messages(
        [*overlapping("a").events, closing, event("a", 70, "stream_silent")], "critical"
    )
    assert [each.notices[0].kind for each in told] == ["escalated", "closed", "silent"]


def test_an_id_does_not_depend_on_what_the_worker_has_seen_or_on_its_other_topics():
    events = overlapping("a").events
    [alone] = messages(events[4:5], prefix="plant/")
    assert alone.id == messages(events)[3].id != messages(events, origin="other")[3].id
    assert alone.lines[0].startswith("Since row 10.")


@pytest.mark.parametrize(
    ("value", "expected", "said"),
    [
        (101325.25, 101324.5, "101325.25, expected 101324.5"),
        (2_500_000.0, 1_000_000.4, "2500000, expected 1000000"),
        (1.23456e-7, 0.0, "1.235e-07, expected 0"),
        (0.0, 0.0, "0, expected 0"),
        (1.7e308, -1.7e308, "1.7e+308, expected -1.7e+308"),
    ],
)
def test_readings_have_the_digits_that_tell_them_apart(value, expected, said):
    opening = replace(opened("a", 0), contributors=(Contributor("x", 1, value, expected),))
    assert messages([opening])[0].lines[1] == f"• x read {said}"


def test_a_summary_has_each_incident_once_as_it_stands_and_the_gravest_first():
    events = [opened(f"k{n}", 0, "warning") for n in range(40)] + overlapping("a").events
    summary = message_of(Selection("plant", "", "warning").notices(events), PAGE)
    assert summary.title == "45 events in 41 streams: 1 critical, 41 warning, 1 closed"
    assert summary.lines[0] == (
        "• a, critical, since 2024-05-01 08:00:12 UTC: heat read 7.25, expected 4.5"
    )
    assert (summary.tone, len(summary.lines)) == ("failure", 26)
    assert summary.lines[-1].startswith("And 18 more")


@given(st.text() | st.just("a\r\nBcc: x@example.org " * 99) | st.just("{stream} @everyone"))
def test_any_name_stays_short_and_on_its_line(name):
    [message] = messages([opened(name, 0, blames=name)])
    for line in (message.title, *message.lines):
        assert line.replace("\u200b", "").isprintable()
        assert len(line) < 160
        assert "@everyone" not in line
