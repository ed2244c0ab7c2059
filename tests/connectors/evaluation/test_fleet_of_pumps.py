"""Forty pumps through `replay` and `report`: one bad from birth, one silent, and two newcomers."""

import json
from pathlib import Path

from tests.support import fleets

ROWS = 700
HEAT = fleets.NAMES.index("heat")


def pump(number, rows=ROWS, first_minute=0, hotter=0):
    readings = fleets.pump(number, rows)
    readings[:, HEAT] += hotter
    return fleets.lines(readings, f"pump-{number}", first_minute)


def events(folder, kind):
    lines = Path(folder, "events.jsonl").read_text().splitlines()
    return [each for each in map(json.loads, lines) if each["type"] == kind]


def test_a_fleet_of_forty_pumps(run):
    odd = {17: {"hotter": 5}, 23: {"rows": 500}}
    fleets.write(Path("fleet.csv"), *(pump(n, **odd.get(n, {})) for n in range(1, 41)))
    run("replay fleet.csv --key pump --hop 100 --jobs 1 --out fleet --save-state fleet.state")
    assert events("fleet", "incident_opened") == []
    assert [each["key"] for each in events("fleet", "stream_silent")] == ["pump-23"]

    assert run("report fleet").stderr == "pump-17 stands out among 40 streams: heat\n"

    fleets.write(Path("new.csv"), pump(41, 50, ROWS), pump(42, 50, ROWS, hotter=5))
    run("replay new.csv --key pump --hop 100 --out new --state fleet.state --like pump-1")
    [incident] = events("new", "incident_opened")
    assert (incident["key"], incident["contributors"][0]["name"]) == ("pump-42", "heat")
