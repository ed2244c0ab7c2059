"""One fit, cold and warm, beside the peers; and the monitor's whole refit beside XᵀX."""

import statistics
import time
from functools import partial

import numpy as np

from benchmarks.speed import peers
from benchmarks.speed.timing import best_times
from benchmarks.tables import markdown_table
from stream_tme import Monitor, Settings, tyler
from tests.support.oracle import draw_rows, relative_error, shape_of

_PLAIN = [(200, 1000, 0), (500, 1000, 0)]
_REGULARIZED = [(800, 400, 10), (1000, 1000, 10)]
_US = "`tyler`"


def cold() -> str:
    return _table([_race(*size, accuracy=1e-8, new=0) for size in _PLAIN + _REGULARIZED])


def warm() -> str:
    return _table([_race(*size, accuracy=1e-5, new=size[1] // 20) for size in _PLAIN])


def _race(p: int, n: int, alpha: float, *, accuracy: float, new: int) -> tuple[str, dict]:
    """Each contender's seconds and steps. With `new` rows, all start from the window before."""
    stream = draw_rows(n + new, p)
    rows = stream[new:]
    exact = tyler(rows, alpha=alpha, tol=1e-13).shape
    before = tyler(stream[:n], alpha=alpha) if new else None
    start = before.scatter if before else peers.best_cold_start(rows)

    def ours():
        fit = tyler(rows, alpha=alpha, start=before, tol=accuracy)
        return fit.shape, fit.iterations

    def theirs(peer, steps):
        shape = shape_of(peer(rows, alpha, start, steps), alpha)
        # Checking costs a thousandth of the quickest peer's time.
        assert relative_error(shape, exact) <= 1.01 * accuracy, peer

    shape, our_steps = ours()
    assert relative_error(shape, exact) <= accuracy
    steps, contenders = {_US: our_steps}, {_US: ours}
    for name, peer in peers.peers_for(alpha).items():
        steps[name] = peers.steps_to_reach(accuracy, exact, peer, rows, alpha, start)
        contenders[name] = partial(theirs, peer, steps[name])
    results = {name: (best, steps[name]) for name, best in best_times(contenders).items()}
    return f"p {p}, n {n}, alpha {alpha}", results


def _table(races: list[tuple[str, dict]]) -> str:
    def entry(result):
        return result and f"{1e3 * result[0]:,.1f} ms ({result[1]})"

    def lead(results):
        fastest = min(best for name, (best, _) in results.items() if name != _US)
        return f"**{fastest / results[_US][0]:.1f}×**"

    titles, results = zip(*races, strict=True)
    lines = [[name, *(entry(each.get(name)) for each in results)] for name in results[0]]
    lines.append(["**lead over the fastest peer**", *map(lead, results)])
    return markdown_table(["time (steps)", *titles], lines)


def refit(p: int = 1000, n: int = 1000, hop: int = 100, hops: int = 12) -> str:
    stream = draw_rows(n + hops * hop, p)
    lines = []
    for label, warm_start in (("warm", True), ("`--no-warm-start`", False)):
        settings = Settings(preset="paper", window=n, hop=hop, warm_start=warm_start)
        monitor = Monitor(settings, clock=time.perf_counter)
        monitor.update_many(stream[:n])
        refits, whole_hops, floors = [], [], []
        for stop in range(n + hop, len(stream) + 1, hop):
            started = time.perf_counter()
            (cost,) = monitor.update_many(stream[stop - hop : stop]).costs
            whole_hops.append(time.perf_counter() - started)
            refits.append(cost.seconds)
            window = stream[stop - n : stop]
            floors += best_times({"": partial(np.matmul, window.T, window)}, 0.03).values()
        fit, whole, floor = map(statistics.median, (refits, whole_hops, floors))
        times = (f"{1e3 * each:.1f} ms" for each in (floor, fit, whole))
        lines.append([label, *times, f"**{fit / floor:.1f}**"])
    header = ["start", "XᵀX", "window to sparse matrix", "whole hop, with scoring", "refit / XᵀX"]
    return markdown_table(header, lines)
