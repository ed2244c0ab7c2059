"""The dashboard of one stream: what is wrong in it, and how its variables move together."""

from deploy.grafana import panels
from deploy.grafana.panels import BLUE, ORANGE, VERMILLION, graph, matrix, override, stat, table

STREAM = 'job="$job", stream="$stream"'


def now(metric, by=""):
    """`max` joins the series of a stream that moves between workers."""
    return f"max by ({by}) (stream_tme_{metric}{{{STREAM}}})"


def increase(metric, period):
    return f"sum(increase(stream_tme_stream_{metric}_total{{{STREAM}}}[{period}]))"


def outlier_rate(period):
    return f"{increase('outliers', period)} / {increase('scored_rows', period)}"


def mirrored(edges):
    swapped = edges
    for target, source in [("t", "a"), ("a", "b"), ("b", "t")]:
        swapped = f'label_replace({swapped}, "{target}", "$1", "{source}", "(?s)(.*)")'
    return f"{edges} or max by (a, b) ({swapped})"


EDGES = now("edge_correlation", "a, b")
GLANCE = [
    stat(
        "Incident",
        "The severity of the gravest open incident. The table below names their variables.",
        panels.worst_incident(STREAM),
        steps=[(1, ORANGE), (2, VERMILLION)],
        words={0: "None", 1: "Warning", 2: "CRITICAL"},
    ),
    stat(
        "Last fit",
        "Whether the last fit reached its fixed point.",
        now("last_fit_converged"),
        zero=VERMILLION,
        steps=[(1, BLUE)],
        words={0: "Not converged", 1: "Converged"},
    ),
    stat(
        "Incidents",
        "Incidents opened in the chosen period.",
        f"round({increase('incidents', '$__range')})",
        steps=[(1, ORANGE)],
    ),
    stat("Outliers", "Their share in the chosen period.", outlier_rate("$__range"), "percentunit"),
    stat(
        "Stuck variables",
        "Variables that have stopped moving. The events topic names them.",
        now("stuck_variables"),
        steps=[(1, ORANGE)],
        words={0: "None"},
    ),
    stat(
        "Rows",
        "Whether its rows come, say that the machine is off, or have stopped for unusually long.",
        f"2 * ({now('stream_silent')} > 0) or {now('stream_off')}",
        steps=[(2, VERMILLION)],
        words={0: "Running", 1: "Off", 2: "SILENT"},
    ),
    stat(
        "Since the last row",
        "By the worker's clock.",
        f"time() - {now('last_row_timestamp_seconds')}",
        "s",
    ),
]

_SHARE_BAR = {
    "unit": "percentunit",
    "min": 0,
    "max": 1,
    "color": {"mode": "fixed", "fixedColor": VERMILLION},
    "custom.cellOptions": {"type": "gauge", "mode": "basic"},
}
# Variables differ in scale, so each has a chart of its own.
READINGS = panels.banded(
    "$variable: actual against expected",
    "A chart for each variable of an incident, ten at a time. The band needs --expected.",
    *(
        f'max(stream_tme_incident_{part}{{{STREAM}, variable="$variable"}})'
        for part in ("actual", "expected", "band_low", "band_high")
    ),
) | {"repeat": "variable", "repeatDirection": "h", "maxPerRow": 3}
SCORE = [
    graph(
        "Score",
        "The peak covers the last 30 to 60 seconds, so that no outlier falls between scrapes.",
        {"Last row": now("score"), "Peak": now("score_peak"), "Threshold": now("score_threshold")},
    ),
    table(
        "Open incidents",
        "Each one's leading variable, its severity and its highest score.",
        {"Peak score": now("incident_peak_score", "variable, severity")},
        sort="Peak score",
        empty="No incident is open",
        overrides=[override("Peak score", {"decimals": 1})],
    ),
    table(
        "Top contributors",
        "The variables behind the last outlier, and what the others predicted for them.",
        {
            "Share": now("contributor_share_ratio", "variable"),
            "Actual": now("contributor_actual", "variable"),
            "Expected": now("contributor_expected", "variable"),
        },
        sort="Share",
        empty="No outlier in the last minute",
        overrides=[override("Share", _SHARE_BAR)],
    ),
]

HISTORY = [
    graph(
        "Outlier rate",
        "On clean data this stays near the false-alarm rate that was asked for.",
        {"Outliers": outlier_rate("$__rate_interval")},
        "percentunit",
    ),
    graph(
        "Incidents",
        "One that opens and closes between two scrapes shows only as opened.",
        {
            "Open": f"sum({now('open_incidents', 'severity')})",
            "Opened": f"round({increase('incidents', '$__rate_interval')})",
        },
        stepped=True,
    ),
    graph(
        "Contributors over time",
        "The variables with over a fifth of an outlier's score.",
        {"{{variable}}": f"{now('contributor_share_ratio', 'variable')} > 0.2"},
        "percentunit",
        stepped=True,
    ),
]

STRUCTURE = [
    table(
        "Strongest edges",
        "The 20 strongest correlations, after any factors.",
        {"Correlation": EDGES, "Strength": f"abs({EDGES})"},
        sort="Strength",
        empty="No pair passes the threshold",
        overrides=[
            override("Correlation", {"decimals": 2}),
            override("Strength", _SHARE_BAR | {"color": {"mode": "fixed", "fixedColor": BLUE}}),
        ],
    ),
    matrix(
        "Edges as a matrix", "The same edges. Blue moves together, orange apart.", mirrored(EDGES)
    ),
]

MODEL = [
    graph(
        "Drift",
        "The relative change of the shape from one fit to the next.",
        {"Drift": now("shape_drift")},
        "percentunit",
    ),
    graph(
        "First factor and repair",
        "The first factor's share of variance, and the shrinkage that made the shape definite.",
        {"First factor": now("factor_share_ratio"), "Repair": now("shape_repair_ratio")},
        "percentunit",
    ),
    graph(
        "Edges and variables",
        "Pairs that pass the threshold, and variables in the shape.",
        {"Edges": now("edges"), "Variables": now("variables")},
    ),
    graph(
        "Window and model, in rows",
        "The window fills during warm-up. The model ages until the detector's next fit.",
        {"Window fill": now("window_fill_rows"), "Model age": now("model_age_rows")},
    ),
]

DASHBOARD = panels.dashboard(
    "stream",
    "What is wrong in one stream, and how its variables move together.",
    [
        panels.variable("job", "stream_tme_worker_info", many=False),
        panels.variable("stream", 'stream_tme_incident_open{job="$job"}', many=False),
        panels.variable("variable", f"stream_tme_incident_expected{{{STREAM}}}", many=True),
    ],
    [(4, *GLANCE), (9, READINGS), (8, *SCORE), (7, *HISTORY), (12, *STRUCTURE), (7, *MODEL)],
    panels.incidents('stream="$stream"'),
)
