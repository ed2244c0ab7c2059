"""Streams whose truth is known: the chosen threshold, the bias, and edge events."""

import numpy as np

from benchmarks.tables import markdown_table
from stream_tme import Monitor, Settings, read_shape, read_shapes
from tests.support.markets import edge_events, market, papers_shape, prices_of, rows_of

STEADY_WINDOWS = 100
PLANTINGS = 10


def run(preset, rows, **changes):
    monitor = Monitor(Settings(preset=preset, **changes))
    return monitor.update_many(prices_of(rows) if preset == "returns" else rows)


def threshold_table():
    """The spectral error on the paper's model, over that of the best threshold in hindsight."""
    table = []
    for p, n in ((50, 100), (100, 200), (200, 200), (400, 200), (250, 500)):
        truth, random = papers_shape(p), np.random.default_rng(p)
        fixed = np.arange(1.0, 4.1, 0.1) / np.sqrt(n)
        errors, chosen = [], []
        for _ in range(8):
            rows = rows_of(truth, n, random, freedom=1)
            auto, paper, whole = (
                read_shape(run("paper", rows, window=n, threshold=level).shapes[0])
                for level in ("auto", "paper", 0)
            )
            others = [whole.covariance * (np.abs(whole.covariance) > level) for level in fixed]
            estimates = [auto.covariance, paper.covariance, *others]
            errors.append([np.abs(np.linalg.eigvalsh(each - truth)).max() for each in estimates])
            chosen.append(auto.message.threshold)
        of_auto, of_paper, *rest = np.mean(errors, axis=0)
        best = min(rest)
        levels = [float(np.mean(chosen)), float(fixed[np.argmin(rest)])]
        table.append([f"{p}, {n}", *levels, float(of_auto / best), float(of_paper / best)])
    header = ["p, n", "`auto` level", "best level", "`auto` error / best", "`paper` error / best"]
    return markdown_table(header, table)


def bias_table():
    """Published over true values, on Gaussian rows with one factor of 40% of each variance."""
    table = []
    for preset in ("returns", "sensors"):
        for p, n, windows in ((3, 252, 200), (20, 252, 100), (60, 126, 100), (300, 126, 60)):
            truth = market(p)
            rows = rows_of(truth, windows * n, np.random.default_rng(p))
            shapes = read_shapes(run(preset, rows, window=n, hop=n).shapes)
            mean = np.mean([shape.covariance for shape in shapes], axis=0)
            mean *= 1e4 if preset == "returns" else 1
            variances = mean.trace() / truth.trace()
            covariances = (mean.sum() - mean.trace()) / (truth.sum() - truth.trace())
            table.append([f"`{preset}`", f"{p}, {n}", f"{variances:.3f}", f"{covariances:.3f}"])
    return markdown_table(["preset", "p, n", "variances", "covariances"], table)


def world(preset, p, edge=0.0):
    """Sensors have the market's edges, but not its common factor."""
    return market(p, edge) if preset == "returns" else (market(p, edge) - 0.4) / 0.6


def delay(preset, p, window, change, seed):
    """In windows, until the planted pair has the right event; infinite if one is not enough."""
    before, after, kind = change
    random, start = np.random.default_rng(seed), 3 * window
    parts = ((world(preset, p, before), start), (world(preset, p, after), window))
    rows = np.vstack([rows_of(shape, count, random, freedom=4) for shape, count in parts])
    for event in edge_events(run(preset, rows, window=window)):
        if event.type == kind and ("x1", "x2") in [(edge.a, edge.b) for edge in event.edges]:
            return (event.seq + 1 - start) / window if event.seq >= start else np.inf
    return np.inf


def events_table():
    """False events, and how often and after how many windows a planted change is reported."""
    changes = ((0, 0.6, "edges_appeared"), (0.6, 0, "edges_broke"), (0.6, -0.6, "edges_flipped"))
    table = []
    for preset, p, window in (("returns", 30, 252), ("returns", 100, 252), ("sensors", 20, 500)):
        steady = rows_of(
            world(preset, p), STEADY_WINDOWS * window, np.random.default_rng(p), freedom=4
        )
        output = run(preset, steady, window=window)
        row = [f"`{preset}`", f"{p}, {window}"]
        row.append(f"{len(edge_events(output))} in {len(output.shapes):,} fits")
        for change in changes:
            delays = np.array([delay(preset, p, window, change, seed) for seed in range(PLANTINGS)])
            row.append(f"{np.isfinite(delays).sum()} of {PLANTINGS}, after {np.median(delays):.2f}")
        table.append(row)
    header = ["preset", "p, n", f"events in {STEADY_WINDOWS} steady windows"]
    return markdown_table([*header, *(f"{a:g} to {b:g}" for a, b, _ in changes)], table)
