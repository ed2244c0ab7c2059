"""Delivery from a real store to a real webhook, on a clock that the test moves."""

import msgspec
import pytest

from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors.embedded.client import output_of
from stream_tme_connectors.embedded.store import Store
from stream_tme_connectors.notifications import backlog
from stream_tme_connectors.notifications.courier import Courier
from stream_tme_connectors.notifications.receiver import receivers_of
from stream_tme_connectors.prometheus import exposition
from stream_tme_connectors.service.backend import Place
from stream_tme_connectors.telemetry import Telemetry
from tests.support.outputs import Clock, event, opened
from tests.support.receivers import Webhook


class Route:
    def __init__(self, hook):
        self.hook, self.clock, self.store = hook, Clock(), Store.in_memory()
        self.telemetry = Telemetry(Settings(), clock=self.clock)
        self.restart()

    def restart(self):
        [receiver] = receivers_of([self.hook.url])
        outputs = [output_of(self.store)]
        self.courier = Courier(receiver, outputs, self.telemetry, "warning", "/", self.clock)

    def publish(self, *events):
        records = [Record(msgspec.json.encode(each)) for each in events]
        self.store.append({Place("input.events", 0): records})

    def wait(self, seconds):
        for _ in range(seconds):
            self.courier.step()
            self.clock.now += 1

    @property
    def titles(self):
        return [body["title"] for body in self.hook.received]


@pytest.fixture
def route():
    with Webhook() as hook:
        yield Route(hook)


def test_a_few_events_go_one_by_one_and_not_again_after_a_restart(route):
    route.publish(opened("a", 0), opened("b", 0, "warning"))
    route.wait(3)
    route.restart()
    route.wait(20)
    assert route.titles == ["Critical incident in a: flow", "Warning incident in b: flow"]


def test_a_storm_is_one_summary_and_a_critical_incident_waits_a_minute_at_most(route):
    for second in range(5):
        route.publish(*(opened(f"k{second}-{n}", 0, "warning") for n in range(40)))
        route.wait(1)
    route.wait(2)
    assert route.titles == ["200 events in 200 streams: 200 warning"]
    assert len({each["id"] for each in route.hook.events}) == 200
    route.publish(opened("late", 0))
    route.wait(60)
    assert route.titles[1:] == ["Critical incident in late: flow"]


def test_a_long_storm_gets_a_summary_every_five_minutes_and_then_all_is_as_before(route):
    for second in range(620):
        route.publish(opened("a", second, "warning"))
        route.wait(1)
    assert len(route.titles) == 3
    route.wait(600)
    assert len(route.hook.events) == 620
    route.publish(opened("b", 0, "warning"), opened("c", 0, "warning"))
    route.wait(3)
    assert route.titles[4:] == ["Warning incident in b: flow", "Warning incident in c: flow"]


def test_a_receiver_that_is_down_is_retried_ever_more_slowly_and_shows_in_the_metrics(route):
    route.hook.status = 503
    route.publish(opened("a", 0), event("a", 9, "incident_closed", start=0, end=8))
    route.wait(100)
    assert len(route.hook.attempts) == 7
    metrics = exposition(route.telemetry).decode()
    assert 'notification_failures_total{receiver="json"} 7.0' in metrics
    assert 'notifications_pending{receiver="json"} 2.0' in metrics
    assert 'notification_delay_seconds{receiver="json"} 98.0' in metrics
    route.hook.status = 200
    route.wait(30)
    assert [each["type"] for each in route.hook.events] == ["incident_opened", "incident_closed"]
    metrics = exposition(route.telemetry).decode()
    assert 'notifications_sent_total{receiver="json"} 2.0' in metrics
    assert 'notification_delay_seconds{receiver="json"} 0.0' in metrics


def test_a_long_outage_holds_a_bounded_backlog_and_loses_nothing(route, monkeypatch):
    monkeypatch.setattr(backlog, "MOST_NOTICES", 20)
    route.hook.status = 503
    for second in range(50):
        route.publish(opened("a", second))
        route.wait(1)
    assert route.telemetry.deliveries["json"].pending == 20
    route.hook.status = 200
    route.wait(200)
    assert [each["start"] for each in route.hook.events] == list(range(50))
