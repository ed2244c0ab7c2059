"""The dashboard of one portfolio: its risk, and how well that was forecast."""

from deploy.grafana import panels
from deploy.grafana.panels import ORANGE, VERMILLION, graph, override, stat, table

PORTFOLIO = 'job="$job", stream="$stream", portfolio="$portfolio"'
_GREEN = "#009E73"


def now(metric, by=""):
    return f"max by ({by}) (stream_tme_portfolio_{metric}{{{PORTFOLIO}}})"


def count(metric):
    return f"sum(increase(stream_tme_portfolio_{metric}_total{{{PORTFOLIO}}}[$__range]))"


# Amounts have no unit, for a book may be in money or in fractions.
GLANCE = [
    stat("Volatility", "The forecast for the next row.", now("volatility")),
    stat("Value-at-risk", "For the next row, as a loss.", now("value_at_risk")),
    stat(
        "Breach rate",
        "Losses beyond the value-at-risk in the chosen period. It should be near 1 - confidence.",
        f"{count('breaches')} / {count('forecasts')}",
        "percentunit",
    ),
    stat(
        "Traffic light",
        "Basel's zone for the last 250 tests; the worst of all levels and horizons.",
        # A worker of an earlier release has the volatility, but no backtest.
        f"{now('traffic_light')} or 0 * {now('volatility')} - 1",
        steps=[(1, ORANGE), (2, VERMILLION)],
        words={-1: "Unknown", 0: "Green", 1: "Yellow", 2: "Red"},
        zero=_GREEN,
    ),
    stat(
        "Holdings without data",
        "Each counts as a median stock. The risk topic names them.",
        now("missing_holdings"),
        steps=[(1, ORANGE)],
        words={0: "None"},
    ),
]

_CONTRIBUTION = now("contribution", "variable")
DETAIL = [
    graph(
        "Loss against value-at-risk",
        "Each scrape shows the last row's loss, and the forecast for the next row.",
        {
            "Loss": f"-{now('return')}",
            "Value-at-risk": now("value_at_risk"),
            "Expected shortfall": now("expected_shortfall"),
        },
    ),
    table(
        "Largest contributions to volatility",
        "The ten largest. Those of all holdings add up to the volatility; a hedge's is negative.",
        {"Contribution": _CONTRIBUTION},
        sort="Contribution",
        empty="No forecast yet",
        overrides=[
            override(
                "Contribution",
                {"unit": "short", "custom.cellOptions": {"type": "gauge", "mode": "basic"}},
            )
        ],
    ),
]

_SERIES = "stream_tme_portfolio_volatility"
DASHBOARD = panels.dashboard(
    "portfolio",
    "The risk of one portfolio, and how well it was forecast.",
    [
        panels.variable("job", _SERIES, many=False),
        panels.variable("stream", f'{_SERIES}{{job="$job"}}', many=False),
        panels.variable("portfolio", f'{_SERIES}{{job="$job", stream="$stream"}}', many=False),
    ],
    [(4, *GLANCE), (11, *DETAIL)],
    panels.incidents('stream="$stream"'),
)
