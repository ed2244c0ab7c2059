"""Apprise's real services, each pointed at a server on loopback."""

import pytest
import requests
from click.testing import CliRunner

from stream_tme_connectors.cli.notify import notify
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.notifications.notice import Selection
from stream_tme_connectors.notifications.receiver import DeliveryError, receivers_of
from stream_tme_connectors.notifications.wording import message_of
from tests.support.outputs import event, opened
from tests.support.receivers import MailServer, Webhook, text_of

PAGE = "https://tme.example.org/"
MARKUP = "<!here> <at>ann</at> [x](y) *b* a_b"
SLACK = "slack://T1JJ3T3L2/A1BRTD4JD/s3cretTIiajkdnlazkcOXrIdevi7FQ"
TEAMS = "workflows://teams.invalid/f1ow/s3cret"
PAGERDUTY = "pagerduty://s3cret@s3cret"


@pytest.fixture
def hook(monkeypatch):
    """Every HTTP request goes to it, for these services have their hosts built in."""
    request = requests.Session.request
    with Webhook() as running:

        def to_loopback(session, method, url, **more):
            session.trust_env = False
            return request(session, method, f"http://{running.address}/", **more)

        monkeypatch.setattr(requests.Session, "request", to_loopback)
        monkeypatch.setattr("apprise.url.URLBase.throttle", lambda *any, **more: None)
        yield running


def message(*events):
    return message_of(Selection("plant", "", "warning").notices(events), PAGE)


def send(url, *messages):
    [receiver] = receivers_of([url])
    for each in messages:
        receiver.send(each)


def closed(key, start):
    return event(key, start + 9, "incident_closed", start=start, end=start + 8)


def test_a_webhook_gets_the_text_and_the_event_itself(hook):
    send(hook.url, sent := message(opened(MARKUP, 10)))
    [body] = hook.received
    assert (body["id"], body["type"], body["title"]) == (sent.id, "failure", sent.title)
    assert body["message"].split("\n") == [*sent.lines, sent.link, f"id: {sent.id}"]
    [told] = body["events"]
    assert told.items() >= {"id": sent.id, "key": MARKUP, "type": "incident_opened"}.items()


def test_mail_is_plain_text_with_no_header_of_the_users():
    with MailServer() as server:
        send(server.url, sent := message(opened("<b>ü</b>\nBcc: eve@example.org", 10)))
    [mail] = server.received
    assert mail["Subject"] == "Critical incident in <b>ü</b> Bcc: eve@example.org: flow"
    assert "Bcc" not in mail
    assert text_of(mail).splitlines() == [*sent.lines, sent.link, f"id: {sent.id}"]


def test_slack_gets_no_mention_or_markup(hook):
    send(SLACK, message(opened(MARKUP, 10)))
    [body] = hook.received
    [card] = body["attachments"]
    assert body["mrkdwn"] is False
    for text in (card["title"], card["text"]):
        assert "&lt;!here&gt;" in text
        assert "<" not in text


def test_teams_gets_escaped_names_and_a_link_that_works(hook):
    send(TEAMS, sent := message(opened(MARKUP, 10)))
    card = hook.received[0]["attachments"][0]["content"]
    title, text = (block["text"] for block in card["body"])
    assert title == r"Critical incident in \<!here\> \<at\>ann\</at\> \[x\](y) \*b\* a_b: flow"
    assert f"\n\n[Open the page]({sent.link})\n\n" in text
    assert "entities" not in card["msteams"]


def test_pagerduty_has_one_alert_for_an_incident_and_its_end_resolves_it(hook):
    escalation = event("a", 15, "incident_escalated", start=10, severity="critical")
    events = opened("a", 10, "warning"), opened("b", 10), escalation, closed("a", 10)
    send(PAGERDUTY, *map(message, events))
    a, b, *later = [(x["event_action"], x["dedup_key"]) for x in hook.received]
    assert a[0] == b[0] == "trigger"
    assert a != b
    assert later == [a, ("resolve", a[1])]
    assert hook.received[2]["payload"]["severity"] == "critical"
    assert hook.received[0]["links"] == [{"href": f"{PAGE}#stream=a&incident=10"}]


def test_a_summary_pages_once_fits_and_still_resolves_what_has_ended(hook):
    storm = [opened(f"pump-{n}", 10) for n in range(99)]
    summary = message(closed("a", 10), *storm, closed("pump-0", 10))
    send(PAGERDUTY, message(opened("a", 10)), summary)
    first, trigger, resolve = hook.received
    assert (resolve["event_action"], resolve["dedup_key"]) == ("resolve", first["dedup_key"])
    assert len(trigger["payload"]["summary"]) <= 1024
    assert trigger["payload"]["summary"].endswith(f"…\n{PAGE}\nid: {summary.id}")


@pytest.mark.parametrize("status", [302, 403, 500])
@pytest.mark.parametrize("url", [SLACK, TEAMS, PAGERDUTY, "json://u:s3cret@h.invalid/s3cret"])
def test_a_failure_names_its_cause_and_nothing_of_the_url(hook, url, status):
    hook.status = status
    with pytest.raises(DeliveryError) as failure:
        send(url, message(opened("error=418", 10)))
    assert str(failure.value) == f"it answered with HTTP status {status}"


def test_a_server_that_refuses_or_is_slow_or_gone_is_told_apart():
    def cause(url):
        with pytest.raises(DeliveryError) as failure:
            send(url, message(opened("a", 10)))
        return str(failure.value)

    with MailServer() as mail, Webhook() as slow:
        mail.reply = "451 later"
        assert cause(mail.url) == "it answered with SMTP code 451"
        slow.is_open.clear()
        assert cause(f"{slow.url}?rto=0.1") == "it did not answer in time"
    assert cause(slow.url) == "the connection was refused"


@pytest.mark.parametrize("url", ["s3cret", "slak://s3cret", "slack://s3cret", "", "https://s3cret"])
def test_a_bad_url_is_counted_and_not_quoted(url, capsys):
    with pytest.raises(UserError, match="URL number 2") as error:
        receivers_of([SLACK, url])
    assert "s3cret" not in str(error.value) + capsys.readouterr().err


def test_a_test_message_goes_to_those_of_the_variable_or_the_config_file(tmp_path):
    with Webhook() as good, Webhook() as bad:
        bad.status = 404
        result = CliRunner().invoke(notify, env={"STREAM_TME_NOTIFY": f"{bad.url} {good.url}"})
        assert result.stdout == ("json: not sent: it answered with HTTP status 404\njson-2: sent\n")
        assert result.exit_code == 1
        (config := tmp_path / "tme.toml").write_text(f'notify = "{good.url}"')
        assert CliRunner().invoke(notify, ["--config", str(config)]).exit_code == 0
    assert [body["id"] for body in good.received] == ["test", "test"]
    assert "give a URL" in CliRunner().invoke(notify).stderr
