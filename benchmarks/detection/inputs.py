"""What `--context` earns: one plant with the same faults, with and without its inputs named."""

from collections.abc import Sequence

from benchmarks.detection.data import Recording
from benchmarks.tables import markdown_table
from stream_tme import Settings
from stream_tme_connectors.evaluation.injection import KINDS, Fault, draw, outcome
from stream_tme_connectors.evaluation.tracks import Backtest

STREAM = "air-handler"
INPUTS = (
    "AHU: Outdoor Air Temperature",
    "AHU: Supply Air Temperature Set Point",
    "AHU: Supply Air Duct Static Pressure Set Point",
    "Occupancy Mode Indicator",
)
SEEDS = 10
"""One stream needs more draws than sixteen do."""


def table(recording: Recording, inputs: Sequence[str] = INPUTS, seeds: int = SEEDS) -> str:
    """No fault is put into an input."""
    faults = list(draw(recording, seeds, spared=inputs))
    plain, told = (
        _figures(recording, faults, Settings(context=context), inputs) for context in ((), inputs)
    )
    rows = [[measure, plain[measure], told[measure]] for measure in plain]
    return markdown_table(["", "no flags", "with `--context`"], rows)


def _figures(
    recording: Recording, faults: list[Fault], settings: Settings, inputs: Sequence[str]
) -> dict[str, str]:
    backtest = Backtest(recording, settings, forks=[fault.at for fault in faults])
    whole, tracks = backtest.track, [backtest.altered(x.at, x.rows) for x in faults]
    outcomes = [outcome(*each, whole) for each in zip(faults, tracks, strict=True)]
    false = [each for each in whole.incidents if each.opened >= recording.start]
    caused = [
        incident
        for fault, track in zip(faults, tracks, strict=True)
        for incident in track.incidents
        if incident.opened >= fault.at
    ]

    def found(*kinds: str) -> str:
        among = [each.found for each in outcomes if each.kind in kinds]
        return f"{sum(among)} of {len(among)}"

    return {
        **{f"Injected faults found: {kind}": found(kind) for kind in KINDS},
        "**All six kinds**": found(*KINDS),
        "Found, with their variable named first": str(sum(each.blamed for each in outcomes)),
        "**False incidents**": str(len(false)),
        "Rows in a false incident": f"{whole.in_incident[recording.start :].mean():.1%}",
        "Incidents that blame an input, false or not": str(
            sum(not set(inputs).isdisjoint(each.blamed) for each in false + caused)
        ),
    }
