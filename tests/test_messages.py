"""The published JSON Schemas and the manual describe what the product really writes."""

import json
import typing

import msgspec
import numpy as np
import pytest
from jsonschema import Draft202012Validator

from benchmarks.tables import DOCS
from stream_tme import Monitor, Settings, messages
from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.shapes import split_shape
from tests.support.markets import market, prices_of, rows_of
from tests.support.schemas import MESSAGES, published, schema_of
from tests.support.sensors import readings


def eventful_records():
    """Prices with a change of structure, a crash, a freeze, a listing, and some bad records."""
    returns = np.vstack([rows_of(market(8, edge), 200, seed=0) for edge in (0.9, -0.9)])
    returns[150:170] *= 20
    prices = prices_of(returns)
    prices[220:280, 4], prices[:130, 5], prices[300:, 6] = prices[220, 4], np.nan, np.nan
    days = [
        {"time": 1.7e9 + 86400 * day} | {f"s{i}": price for i, price in enumerate(row)}
        for day, row in enumerate(prices.tolist())
    ]
    values = [*map(msgspec.json.encode, days), b"{", b"\xff\xfe", None]
    return [Record(value, source="test") for value in values]


def of_a_described_plant():
    """Two faults alike, the first with a note."""
    monitor, rows = Monitor(Settings(window=100, expected=True)), readings(450, 3)
    monitor.state.units["x1"] = "°C"
    rows[200:220, 0] += 30
    rows[400:420, 0] += 30
    output = monitor.update_many(rows[:300])
    output.extend(monitor.feedback(output.traces[0].incident, "seen", "on my way"))
    output.extend(monitor.update_many(rows[300:]))
    return output


@pytest.fixture(scope="module")
def written():
    output = Output()
    for preset in ("returns", "sensors", "paper"):
        weights = {"s1": 0.5, "s5": 0.5} if preset == "returns" else None
        settings = Settings(
            preset=preset, transform="log-return", window=100, hop=20, portfolio=weights
        )
        pipeline = Pipeline(settings)
        output.extend(made := pipeline.process(eventful_records()))
        for event in [each for each in made.events if each.type == "incident_opened"]:
            output.extend(pipeline.feedback(event.key, event.start, "fault"))
    output.extend(of_a_described_plant())
    texts = {
        "verdict": map(msgspec.json.encode, output.verdicts),
        "shape": map(msgspec.json.encode, output.shapes),
        "shape-part": split_shape(output.shapes[0], 200),
        "risk": map(msgspec.json.encode, output.risks),
        "trace": map(msgspec.json.encode, output.traces),
        "event": map(msgspec.json.encode, output.events),
        "reject": map(msgspec.json.encode, output.rejects),
    }
    return {name: [json.loads(text) for text in each] for name, each in texts.items()}


@pytest.mark.parametrize("name", MESSAGES)
def test_the_schemas_are_current(name):
    Draft202012Validator.check_schema(published(name))
    assert published(name) == schema_of(MESSAGES[name]), "run python -m tests.support.schemas"


@pytest.mark.parametrize("name", MESSAGES)
def test_real_output_meets_its_schema_and_uses_every_field(name, written):
    schema = published(name)
    validator = Draft202012Validator(schema)
    for message in written[name]:
        validator.validate(message)
    assert set().union(*written[name]) >= set(schema["properties"]) - {"detail"}


def test_the_output_that_is_checked_has_many_kinds_of_event(written):
    families = {event["type"].split("_")[0] for event in written["event"]}
    assert families >= {"incident", "variable", "edges"}


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("verdict", {"v": 2}),
        ("verdict", {"score": -1}),
        ("shape", {"scale": [None]}),
        ("event", {"type": "edges_broke"}),
        ("reject", {"cause": "unheard of"}),
    ],
)
def test_the_schemas_refuse_a_damaged_message(name, damage, written):
    sound = next(message for message in written[name] if "edges" not in message)
    assert not Draft202012Validator(published(name)).is_valid(sound | damage)


def test_the_manual_explains_every_field_and_value():
    page = (DOCS / "reference/messages.md").read_text(encoding="utf-8")
    structs = [*MESSAGES.values(), messages.Contributor, messages.EdgeChange, messages.Sparse]
    structs += [
        messages.Band,
        messages.Precedent,
        messages.Holding,
        messages.Forecast,
        messages.BacktestSummary,
    ]
    choices = [messages.Status, messages.Reason, messages.EventType, messages.RejectCause]
    choices.append(messages.Zone)
    words = [name for struct in structs for name in struct.__struct_fields__]
    words += [word for choice in choices for word in typing.get_args(choice)]
    assert [word for word in words if f"`{word}`" not in page] == []
