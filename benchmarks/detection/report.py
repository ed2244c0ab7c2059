"""The figures as Markdown tables."""

from math import isnan

from benchmarks.detection import measures
from benchmarks.detection.data import LABELLED
from benchmarks.detection.measures import Figures, Result
from benchmarks.tables import markdown_table
from stream_tme_connectors.evaluation.injection import KINDS

_MEASURES = {
    **{kind: (f"Injected faults found: {kind}", ".1%") for kind in KINDS},
    "six kinds": ("**The six kinds, mean**", ".1%"),
    "held": ("Incident stayed open", ".1%"),
    "blamed": ("Right variable named first", ".1%"),
    "incidents": ("**Healthy: incidents in 10,000 rows**", ".2f"),
    "under alarm": ("Healthy: rows in an incident", ".1%"),
    "stray flags": ("Healthy: stray flags", ".2%"),
    **{name: (f"AUC-PR: `{name}`", ".3f") for name in LABELLED},
    "AUC-PR": ("**AUC-PR: mean of those sets**", ".3f"),
    "nasa": ("AUC-PR: `nasa`", ".3f"),
    "real faults": ("Real faults with an incident", ".1%"),
    "normal rows": ("Normal rows in an incident", ".1%"),
    "tep": ("Tennessee Eastman", ".3f"),
}
"""The full name and the format of each."""


def headline(detectors: dict[str, Figures]) -> str:
    """A row for each measure, and a column for each detector."""
    rows = [
        [_MEASURES[measure][0], *(_cell(each, measure) for each in detectors.values())]
        for measure in _taken(detectors)
    ]
    return markdown_table(["", *detectors], rows)


def ablation(variants: dict[str, Figures]) -> str:
    """Only the means, so that a row fits on a page."""
    return _listing("variant", variants, omitted=(*KINDS[1:], *LABELLED))


def streams(healthy: list[Result]) -> str:
    found = {
        each.name: measures.cost([each]) | measures.injected_faults([each]) for each in healthy
    }
    return _listing("stream", found)


def labelled(groups: dict[str, list[Result]], omitted: tuple[str, ...] = ()) -> str:
    found = {name: measures.real_faults(runs) for name, runs in groups.items()}
    return _listing("set", found, omitted)


def _listing(title: str, found: dict[str, Figures], omitted: tuple[str, ...] = ()) -> str:
    shown = [measure for measure in _taken(found) if measure not in omitted]
    rows = [[name, *(_cell(each, measure) for measure in shown)] for name, each in found.items()]
    return markdown_table([title, *shown], rows)


def _taken(found: dict[str, Figures]) -> list[str]:
    known = {name for each in found.values() for name, value in each.items() if not isnan(value)}
    return [measure for measure in _MEASURES if measure in known]


def _cell(figures: Figures, measure: str) -> str:
    return "–" if isnan(value := figures[measure]) else format(value, _MEASURES[measure][1])
