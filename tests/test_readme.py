"""The README's figures are those of the manual, whose tables the benchmarks write."""

import re

import pytest

from benchmarks.tables import DOCS, read_block
from stream_tme.detector import tuning


def prose(path):
    """On one line, and without the addresses of links."""
    text = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", path.read_text(encoding="utf-8"))
    return " ".join(text.split())


README = prose(DOCS.parent / "README.md")


def table(page, block):
    """The first number in each cell of a block's first table, by the row's label."""
    _, _, *lines = read_block(page, block).split("\n\n")[0].splitlines()
    rows = (line.strip("|").split("|") for line in lines)
    return {label.strip(" *"): [number_in(cell) for cell in cells] for label, *cells in rows}


def number_in(cell):
    return float(re.search(r"[\d.]+", cell.replace(",", ""))[0])


def detection_claims():
    rows = table("reference/detection.md", "headline")
    found, false = rows["The six kinds, mean"], rows["Healthy: incidents in 10,000 rows"]
    real, normal = rows["Real faults with an incident"], rows["Normal rows in an incident"]
    precision = rows["AUC-PR: mean of those sets"]
    streams = len(table("reference/detection.md", "streams"))
    sets = len(table("reference/detection.md", "sets").keys() - {"nasa"})
    missed = 100 - rows["Injected faults found: decoupled"][0]
    return [
        f"finds {found[0]:.0f}% of the faults added to {streams} healthy public streams",
        f"raises {false[0]:.1f} false incidents in 10,000 rows",
        f"Random Cut Forest finds {found[1]:.0f}% with {false[1]:.0f} false incidents",
        f"regression {found[2]:.0f}% with {false[2]:.0f}.",
        f"the right variable for {rows['Right variable named first'][0]:.0f}%",
        f"In {sets} labelled public data sets, {real[0]:.0f}% of the faults get an incident",
        f"against the forest's {real[1]:.0f}%",
        "AUC-PR is {:.2f}, against {:.2f} for the forest and {:.2f} for".format(*precision),
        f"{normal[0]:.0f}% of the normal rows fall inside an incident, against {normal[1]:.0f}%",
        f"misses about {'half' if 40 <= missed <= 60 else f'{missed:.0f}%'} of the faults",
        f"shorter than {tuning.RUN} rows",
    ]


def risk_claims():
    books = table("explanation/risk.md", "books")
    breaches = books["breaches"]
    gains = [100 * (1 - ratio) for ratio in books["quantile loss over the peer's: mean"]]
    in_the_crash = gains.pop(1)
    *_, ratio, _ = table("explanation/risk.md", "portfolios")["452 stocks, 252 days"]
    return [
        f"99% value-at-risk is breached on {min(breaches):.1f} to {max(breaches):.1f}% of days",
        f"in {len(breaches)} markets",
        f"quantile loss is {min(gains):.0f} to {max(gains):.0f}% below",
        f"{in_the_crash:.0f}% below in a market of funds",
        # The table has three decimals, so a tie is rounded against the product.
        f"452 stocks has {ratio + 1e-9:.2f} times the volatility",
    ]


def service_claims():
    median, _ = table("how-to/cluster.md", "failover")["`kill -9` of a worker"]
    page = prose(DOCS / "reference/service.md")
    memory = re.search(r"50 variables holds ([\d.]+) MB on average .*? up to ([\d.]+) MB", page)
    longest = re.search(r"can take (.*?) to recover", page)[1]
    return [
        f"resume in about {5 * round(median / 5)} s, or up to {longest} if",
        f"50 variables holds {memory[1]} to {memory[2]} MB",
    ]


def speed_claims():
    """Timings vary from run to run, so the README's may differ from the manual's by a quarter."""
    headline = read_block("reference/performance.md", "headline")
    ratios = dict(re.findall(r"^\| (.*?) \|.*?\*\*([\d.]+)", headline, re.MULTILINE))
    leads = re.findall(r"([\d.]+)×", read_block("reference/performance.md", "cold"))
    figures = {
        "`Monitor` runs at {} times": ratios["`Monitor.update_many`, mean of the real streams"],
        "`Monitor` has {} of the trees'": ratios["`Monitor.update_many`, slowest real stream"],
        "the river detector at {} times": ratios["`TylerDetector`, mean of the real streams"],
        "to files at {} times": ratios["`replay` of the simulated rows, on two cores"],
        "`serve` has {} of the speed": ratios["`serve`, exactly once"],
        "at least {} times as fast": min(leads, key=float),
    }

    def claim(words, figure):
        said = re.search(words.format(r"([\d.]+)"), README)
        is_near = said and float(said[1]) == pytest.approx(float(figure), rel=0.25)
        return said[0] if is_near else words.format(figure)

    return [claim(*each) for each in figures.items()]


CLAIMS = [detection_claims, risk_claims, service_claims, speed_claims]


@pytest.mark.parametrize("claims", CLAIMS)
def test_its_figures_are_the_manuals(claims):
    assert [claim for claim in claims() if claim not in README] == []


def test_it_has_no_figure_that_is_not_checked():
    rest = README.split("## How well it works")[1].split("## Beside the alternatives")[0]
    for claim in (claim for claims in CLAIMS for claim in claims()):
        rest = rest.replace(claim, "")
    assert re.findall(r"\S*\d\S*", rest) == []
