from dataclasses import replace

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from tests.support.service import ATTENTIVE, by_stream, invoke, until
from tests.support.stored_state import SETTINGS, records

QUICK_TAKEOVER = "--client=session_timeout_ms=2000"


def test_risk_and_new_positions_count_once_across_a_crash(rig, tmp_path):
    (weights := tmp_path / "weights.csv").write_text("name,fund\na,0.6\nb,0.4\n")
    rig.settings, rig.topics = SETTINGS["ticks"], replace(rig.topics, has_risk=True)
    rig.create()
    twin = Pipeline(Settings(**rig.settings, portfolio={"fund": {"a": 0.6, "b": 0.4}}))
    expected = twin.process([])

    def feed(rows):
        rig.send(batch := records("ticks", rows), partition=lambda _: 0)
        rig.drain()
        expected.extend(twin.process(batch))

    def send(name, shares):
        (file := tmp_path / "positions.csv").write_text(f"name,shares\n{name},{shares}\n")
        expected.extend(twin.set_positions("default", [{"name": name, "shares": shares}]))
        return invoke("positions", file, "--bootstrap", rig.address, "--topic", rig.topic)

    def shows_the_last_forecast(worker):
        limit = [risk for risk in expected.risks if risk.portfolio == "book"][-1].value_at_risk
        until(lambda: worker.metric("portfolio_value_at_risk", portfolio="book") == limit)

    first = rig.serve(QUICK_TAKEOVER, "--portfolio", weights, command=ATTENTIVE)
    feed(range(200))
    assert "has the new positions of book" in send("c", 50).stdout
    feed(range(200, 220))
    assert "names no known variable" in send("zinc", 1).stderr
    shows_the_last_forecast(first)
    first.kill()

    second = rig.serve("--portfolio", weights)
    shows_the_last_forecast(second)
    feed(range(220, 300))
    assert by_stream(rig.output()) == by_stream(expected)
    assert expected.risks[-2].forecasts[0].backtest.tests == 100
