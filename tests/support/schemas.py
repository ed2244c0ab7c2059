"""The JSON Schemas of the messages. `python -m tests.support.schemas` rewrites docs/schemas."""

import json
from pathlib import Path

import msgspec

from stream_tme.messages import Event, Reject, Risk, Shape, ShapePart, Trace, Verdict

FOLDER = Path(__file__).resolve().parents[2] / "docs" / "schemas"
MESSAGES = {
    "verdict": Verdict,
    "shape": Shape,
    "shape-part": ShapePart,
    "risk": Risk,
    "trace": Trace,
    "event": Event,
    "reject": Reject,
}

_NON_NEGATIVE = {"seq", "score", "weight", "model", "threshold", "n", "alpha", "iterations"}
_NON_NEGATIVE |= {"residual", "drift", "part", "parts", "size", "start", "end"}
_NON_NEGATIVE |= {"volatility", "value_at_risk", "expected_shortfall"}
_LIMITS = {
    **{name: {"minimum": 0} for name in _NON_NEGATIVE},
    **{name: {"minimum": 0, "maximum": 1} for name in ("repair", "factor_share", "confidence")},
    "time": {"format": "date-time"},
}
_FIELDS_OF_EVENTS = {
    "^incident_opened$": ["start"],
    "^incident_escalated$": ["start", "severity"],
    "^incident_closed$": ["start", "end", "peak"],
    "^incident_answered$": ["start", "answer"],
    "^variable_": ["name"],
    "^edges_": ["edges"],
}


def schema_of(kind):
    (_,), definitions = msgspec.json.schema_components([kind], ref_template="#/$defs/{name}")
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    schema |= definitions.pop(kind.__name__)
    for name, field in schema["properties"].items():
        field.update(_LIMITS.get(name, {}))
    if kind is Event:
        schema["allOf"] = [
            {"if": {"properties": {"type": {"pattern": types}}}, "then": {"required": names}}
            for types, names in _FIELDS_OF_EVENTS.items()
        ]
    if definitions:
        schema["$defs"] = definitions
    return json.loads(json.dumps(schema))


def published(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


if __name__ == "__main__":
    for name, kind in MESSAGES.items():
        text = json.dumps(schema_of(kind), indent=2, ensure_ascii=False)
        (FOLDER / f"{name}.json").write_text(f"{text}\n", encoding="utf-8")
