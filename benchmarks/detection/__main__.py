import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.detection import ablation, data, measures, peers, simulated
from benchmarks.detection.answers import answered
from benchmarks.detection.data import FAULTY, HEALTHY, Sets
from benchmarks.detection.measures import Figures, Results, mean, monitored, ranking, run
from benchmarks.tables import markdown_table, rewrite_block

_EDGE_EVENTS = ("edges_appeared", "edges_broke", "edges_flipped")


@dataclass
class Runs:
    sets: Sets

    @cached_property
    def ours(self) -> Results:
        return run(monitored, self.sets)

    @cached_property
    def forest(self) -> Results:
        return run(peers.random_cut_forest, self.sets)


def headline(runs: Runs) -> str:
    def column(each: Figures) -> list[str]:
        return [
            f"{mean(each.healthy):.2%}, {max(each.healthy.values()):.1%}",
            f"{each.alarms:.0f}",
            "it has none" if each.incidents is None else f"{each.incidents:.1f}",
            f"{each.auc_pr:.3f}",
            f"{mean(each.caught):.0%}",
            f"{mean(each.normal_flagged):.2%}",
            f"{each.rankings['TEP']:.3f}",
        ]

    labels = [
        "Healthy rows flagged: mean, worst stream",
        "Alarms in 10,000 healthy rows",
        "Incidents in 10,000 healthy rows",
        "Mean AUC-PR of the five labelled sets",
        "Faults caught",
        "Normal rows flagged in those sets",
        "Tennessee Eastman",
    ]
    columns = (column(Figures.of(each)) for each in (runs.ours, runs.forest))
    return markdown_table(
        ["", "stream-tme", "Random Cut Forest"], zip(labels, *columns, strict=True)
    )


def healthy(runs: Runs) -> str:
    rows = [
        [
            ours.recording.name,
            f"{len(ours.flags):,}",
            f"{ours.flags.mean():.2%}",
            len(ours.incidents),
            ours.count(*_EDGE_EVENTS),
            f"{forest.flags.mean():.2%}",
        ]
        for ours, forest in zip(runs.ours[HEALTHY], runs.forest[HEALTHY], strict=True)
    ]
    header = ["stream", "rows", "flagged", "incidents", "edge events", "Random Cut Forest flags"]
    return markdown_table(header, rows)


def rankings(runs: Runs) -> str:
    labelled = {name: runs.sets[name] for name in (*FAULTY, "TEP")}
    found = {"**stream-tme**": runs.ours, "Random Cut Forest": runs.forest}
    found |= {name: run(peer, labelled) for name, peer in peers.SCORERS.items()}
    rows = [[name, *(f"{ranking(each[s]):.3f}" for s in labelled)] for name, each in found.items()]
    return markdown_table(["", *labelled], rows)


def faults(runs: Runs) -> str:
    rows = []
    for name in (*FAULTY, "TEP"):
        results = runs.ours[name]
        flags = np.concatenate([each.flags for each in results])
        labels = np.concatenate([each.recording.labels for each in results])
        caught = [each.flags[a:b].any() for each in results for a, b in each.faults]
        delays = measures.incident_delays(results)
        counts = len(caught), sum(caught), len(delays), f"{np.median(delays):g}"
        shares = f"{flags[labels].mean():.0%}", f"{flags[~labels].mean():.1%}"
        rows.append([name, *counts, sum(each.false_incidents for each in results), *shares])
    header = ["", "faults", "caught", "with an incident", "its delay", "false incidents"]
    return markdown_table([*header, "faulty rows flagged", "normal rows flagged"], rows)


def answers(runs: Runs) -> str:
    def row(results: Results) -> list[object]:
        faulty = [each for name in FAULTY for each in results[name]]
        false = sum(each.false_incidents for each in results[HEALTHY] + faulty)
        caught = f"{mean(Figures.of(results).caught):.1%}"
        return [false, caught, len(measures.incident_delays(faulty))]

    rows = [["no answers", *row(runs.ours)], ["answered", *row(run(answered, runs.sets))]]
    return markdown_table(["", "false incidents", "faults caught", "faults with an incident"], rows)


def others(runs: Runs) -> str:
    count, right, chance = measures.top_cause(runs.ours["SMD"] + runs.ours["ASD"])
    label = f"The top contributor is a published cause, of {count} flagged SMD and ASD faults"
    rows = [[label, f"{right:.0%} (by chance {chance:.0%})"]]
    rng = np.random.default_rng(0)
    gappy = [
        replace(each, rows=np.where(rng.random(each.rows.shape) < 0.1, np.nan, each.rows))
        for each in runs.sets["SKAB"]
    ]
    holed = ranking([*map(monitored, gappy)])
    rows.append(["SKAB's AUC-PR with 10% of cells missing at random", f"{holed:.3f}"])
    for label, draw in simulated.RESTLESS.items():
        shares, delays = np.transpose([simulated.restless(draw, seed) for seed in range(10)])
        flagged = f"{shares.mean():.2%} flagged (worst of 10 seeds {shares.max():.2%})"
        rows.append([label, f"{flagged}; a broken relation within {delays.max() + 1:g} rows"])
    for rate in (0.01, 0.001):
        caught, rest = simulated.diffuse_outliers(rate)
        label = f"Cauchy tails, p = 100, window 500, 5% diffuse outliers, asking for {rate:.1%}"
        rows.append([label, f"{caught:.1%} caught, {rest:.2%} of the rest flagged"])
    caught, rest = simulated.spikes_in_slow_variables()
    label = "Ten variables with autocorrelation 0.9, a spike of six deviations in one of them"
    rows.append([label, f"{caught:.1%} caught, {rest:.2%} of the rest flagged"])
    return markdown_table(["case", "result"], rows)


def calibration(_: Runs) -> str:
    def cell(p: int, freedom: float) -> str:
        return "{:.2%}, {:.2%}".format(*simulated.false_alarms(p, 200, freedom))

    rows = [[p, *(cell(p, each) for each in simulated.TAILS.values())] for p in (8, 50, 200, 400)]
    return markdown_table(["p", *simulated.TAILS], rows)


TABLES: dict[str, Callable[[Runs], str]] = {
    **{each.__name__: each for each in (headline, healthy, rankings, faults, answers, others)},
    "calibration": calibration,
    "ablation": lambda runs: ablation.ablation(runs.sets),
    "left-out": lambda runs: ablation.left_out(runs.sets),
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure detection beside its peers.")
    parser.add_argument("data", type=Path, help="the folder that holds the data sets")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES, help="these tables")
    parser.add_argument("--write", action="store_true", help="rewrite the manual's tables")
    arguments = parser.parse_args()
    runs = Runs(data.load(arguments.data))
    with threadpool_limits(1):
        for name in arguments.only:
            print(table := TABLES[name](runs), end="\n\n", flush=True)
            if arguments.write:
                rewrite_block("reference/detection.md", name, table)


if __name__ == "__main__":
    main()
