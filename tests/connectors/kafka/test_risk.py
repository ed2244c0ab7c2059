from dataclasses import replace

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from tests.support.service import by_stream, until
from tests.support.stored_state import SETTINGS, records


def test_risk_reaches_its_topic_and_the_metrics_across_a_crash(rig, tmp_path):
    (weights := tmp_path / "weights.csv").write_text("name,fund\na,0.6\nb,0.4\n")
    rig.settings, rig.topics = SETTINGS["ticks"], replace(rig.topics, has_risk=True)
    rig.create()
    for rows in (range(200), range(200, 400)):
        worker = rig.serve("--portfolio", weights)
        rig.send(records("ticks", rows), partition=lambda _: 0)
        rig.drain()
        output = rig.output()
        limit = output.risks[-1].value_at_risk
        until(lambda w=worker, v=limit: w.metric("portfolio_value_at_risk", portfolio="fund") == v)
        worker.kill()
    settings = Settings(**rig.settings, portfolio={"fund": {"a": 0.6, "b": 0.4}})
    assert by_stream(output) == by_stream(Pipeline(settings).process(rig.sent))
