from stream_tme.messages import Output
from stream_tme.pipeline.standing import Standing
from stream_tme_connectors.telemetry.history import History
from tests.support.outputs import event, quiet, verdict
from tests.support.stories import unjudged


def stream_of(*outputs):
    history = History(points=512, span=5000, model_age_limit=lambda key: 100)
    for output in outputs:
        history.observe(output, 0)
    return history.streams["a"]


def test_a_stop_makes_no_model_stale():
    stop = (
        quiet("a", 0, 10),
        unjudged("a", range(10, 500), "off"),
        unjudged("a", range(500, 900), "off"),
    )
    assert stream_of(*stop).state == "off"
    stream = stream_of(*stop, quiet("a", 900, 905))
    assert (stream.state, stream.model_age, stream.is_stale) == ("normal", 14, False)


def test_of_many_gaps_the_longest_stay():
    rows = unjudged("a", range(1, 50), "empty")
    for seq in range(50, 3000, 2):
        rows.verdicts += [verdict("a", seq), *unjudged("a", [seq + 1], "empty").verdicts]
    gaps = stream_of(quiet("a", 0, 1), rows).gaps
    assert len(gaps.kept) <= 128
    assert (1, 49) in [(gap.start, gap.end) for gap in gaps.kept]
    assert gaps.empty_rows == 49 + 1475


def test_a_silence_outlasts_a_restart_and_ends_when_the_stream_resumes():
    history = History(points=512, span=5000)
    history.resume({"a": Standing(verdict("a", 8), [], (), is_silent=True)})
    assert history.streams["a"].state == "silent"
    history.observe(Output([verdict("a", 9)], events=[event("a", 9, "stream_resumed")]), 0)
    assert history.streams["a"].state == "normal"
