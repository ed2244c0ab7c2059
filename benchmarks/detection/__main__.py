import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.detection import data, measures, simulated
from benchmarks.detection.measures import Result, monitored, ranking
from benchmarks.detection.peers import PEERS
from benchmarks.tables import markdown_table, rewrite_block

Results = dict[str, list[Result]]


def rankings(results: Results) -> str:
    sets = {name: [result.recording for result in each] for name, each in results.items()}
    ours = [ranking(sets[name], [result.scores for result in results[name]]) for name in sets]
    rows = [["**stream-tme**", *(f"**{figure:.3f}**" for figure in ours)]]
    for name, peer in PEERS.items():
        rows.append([name, *(f"{ranking(each, [*map(peer, each)]):.3f}" for each in sets.values())])
    return markdown_table(["", *sets], rows)


def alarms(results: Results) -> str:
    rows = []
    for name, each in results.items():
        f1, normal, anomalous = measures.pooled_flags(each)
        anomalies, found, false, delay = measures.incident_counts(each)
        flagged = f"{normal:.1%}", f"{anomalous:.1%}", f"{f1:.3f}"
        rows.append([name, *flagged, f"{found} of {anomalies}", false, f"{delay:g}"])
    header = ["", "normal rows flagged", "anomalous rows flagged", "F1"]
    return markdown_table([*header, "anomalies with an incident", "false incidents", "delay"], rows)


def others(results: Results) -> str:
    count, right, chance = measures.top_cause(results["SMD"] + results["ASD"])
    skab = [result.recording for result in results["SKAB"]]
    rng = np.random.default_rng(0)
    gappy = [
        replace(each, rows=np.where(rng.random(each.rows.shape) < 0.1, np.nan, each.rows))
        for each in skab
    ]
    whole = ranking(skab, [result.scores for result in results["SKAB"]])
    holed = ranking(gappy, [monitored(each).scores for each in gappy])
    rows = [
        [
            f"The top contributor is a published cause, of {count} flagged SMD and ASD anomalies",
            f"{right:.0%} (by chance {chance:.0%})",
        ],
        ["SKAB's AUC-PR with 10% of cells missing at random", f"{holed:.3f} (whole {whole:.3f})"],
    ]
    for rate in (0.01, 0.001):
        caught, rest = simulated.diffuse_outliers(rate)
        label = f"Cauchy tails, p = 100, window 500, 5% diffuse outliers, asking for {rate:.1%}"
        rows.append([label, f"{caught:.1%} caught, {rest:.2%} of the rest flagged"])
    caught, rest = simulated.spikes_in_slow_variables()
    label = "Ten variables with autocorrelation 0.9, a spike of six deviations in one of them"
    rows.append([label, f"{caught:.1%} caught, {rest:.2%} of the rest flagged"])
    return markdown_table(["case", "result"], rows)


def calibration() -> str:
    def cell(p: int, freedom: float) -> str:
        return "{:.2%}, {:.2%}".format(*simulated.false_alarms(p, 200, freedom))

    rows = [[p, *(cell(p, each) for each in simulated.TAILS.values())] for p in (8, 50, 200, 400)]
    return markdown_table(["p", *simulated.TAILS], rows)


def tables(folder: Path) -> Iterator[tuple[str, str]]:
    results = {name: [*map(monitored, data.load(folder, name))] for name in data.WARMUP}
    yield "alarms", alarms(results)
    yield "others", others(results)
    yield "rankings", rankings(results)
    yield "calibration", calibration()


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure detection beside its peers.")
    parser.add_argument("data", type=Path, help="the folder that holds skab, smd, asd and tep")
    parser.add_argument(
        "--write", action="store_true", help="rewrite docs/explanation/detector.md's tables"
    )
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for name, table in tables(arguments.data):
            print(table, end="\n\n", flush=True)
            if arguments.write:
                rewrite_block("explanation/detector.md", name, table)


if __name__ == "__main__":
    main()
