"""A monitor's state in format 1, upgraded to format 2.

Format 1 had no long memory. The monitor starts one from the window when its next row arrives.
"""

from typing import Any

import numpy as np

from stream_tme._arrays import rearranged

Tree = dict[str, Any]


def upgraded(old: Tree) -> Tree:
    roster, backlog, model, run = (
        old["roster"],
        old["backlog"],
        old["model"],
        old["incidents"]["run"],
    )
    width = len(roster["names"])

    def widened(array: Any, fill: float = np.nan) -> Any:
        """Arrays got the columns of new variables only at the next hop."""
        columns = np.arange(width)
        return rearranged(array, np.where(columns < array.shape[-1], columns, -1), fill)

    def run_lengths(runs: Tree) -> Tree:
        stored = zip(
            ("current", "longest", "reported"), ("current", "longest", "alarmed"), strict=True
        )
        return {new: widened(runs[name], 0) for new, name in stored}

    pending, seq = [], old["seq"] - sum(map(len, backlog["times"]))
    for values, times in zip(backlog["values"], backlog["times"], strict=True):
        seqs, weights = np.arange(seq, seq + len(times)), np.full(len(times), np.nan)
        pending.append(
            {"values": widened(values), "seqs": seqs, "times": times, "weights": weights}
        )
        seq += len(times)
    variables = roster | {
        "last": widened(roster["last"]),
        "moves": widened(roster["moves"], 0),
        "absences": run_lengths(roster["absences"]),
        "repeats": run_lengths(roster["repeats"]),
        "unnamed_width": roster["unnamed_width"] or 0,
        "unreviewed": [widened(rows) for rows in roster["unreviewed"]],
    }
    fitter = {"scaled_at": old["framed_at"], "alpha": old["alpha"], "trouble": old["trouble"]}
    if model:
        fitter |= {"seq": model["seq"], "scaling": model["frame"]}
        constants = (roster["names"][column] for column in model["frame"]["constants"])
        variables["announced"] = {name: ["variable_constant"] for name in constants}
    last, last_position = np.full((2, width), np.nan)
    return old | {
        "variables": variables,
        "conversions": {"last": last, "last_position": last_position, "turns": np.zeros(width)},
        "incidents": old["incidents"] | {"run": run and run | {"tallies": run["suspects"]}},
        "window": {
            "rows": old["window"] | {"values": widened(old["window"]["values"])},
            "pending": pending,
        },
        "fitter": fitter,
    }
