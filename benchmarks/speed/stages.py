"""Where a replay's time goes, by sampling its stack. It runs in a process of its own."""

import json
import signal
import sys
import time
from collections import Counter
from contextlib import redirect_stdout

_STARTING, _READING = "starting: imports", "reading and parsing"
_STAGES = {
    _STARTING: ["<frozen importlib"],
    "writing: encoding, files and the summary": [
        "files/results.py",
        "files/encoded.py",
        "summary/closing.py",
    ],
    _READING: ["stream_tme_connectors/files/"],
    "the shape: fit, threshold and edges": ["monitor/learning.py:_publish_shape"],
    "learning: the memory, its fit and the limits": [
        "learning.py:end_block",
        "learning.py:start_detector",
    ],
    "keeping the window and the variables": ["monitor/learning.py"],
    "scoring, verdicts and incidents": ["monitor/monitor.py:_judge"],
    "checking and converting rows": ["stream_tme/monitor/"],
    "routing, limits and expiry": ["stream_tme/pipeline/"],
    "the rest": [""],
}
"""A sample counts for the first stage that has a place anywhere on its stack."""
_SECONDS_BETWEEN_SAMPLES = 0.002


def stages() -> str:
    from benchmarks.speed import replays
    from benchmarks.speed.timing import run
    from benchmarks.tables import markdown_table

    file = replays.csv_file(replays.FILE_ROWS)
    flags = [*replays.FLAGS, "--jobs", 1, "--out", file.with_suffix("")]
    spent = Counter(json.loads(run(sys.executable, "-m", __name__, "replay", file, *flags)))
    if lost := _STAGES.keys() - spent.keys():
        raise LookupError(f"no sample fell in {sorted(lost)}: has the code moved?")
    hops = replays.FILE_ROWS / replays.HOP
    lines = [[name, 1e3 * x / hops, f"{x / spent.total():.0%}"] for name, x in spent.most_common()]
    lines.append(["**all**", 1e3 * spent.total() / hops, "100%"])
    return markdown_table(["stage", "ms a hop", "share"], lines)


def _sample_the_command() -> dict[str, float]:
    spent = Counter({"the rest": time.thread_time()})

    def sample(_, frame) -> None:
        stack = ""
        while frame:
            stack += f"{frame.f_code.co_filename}:{frame.f_code.co_name}\n"
            frame = frame.f_back
        stage = next(name for name, places in _STAGES.items() if any(x in stack for x in places))
        # A signal waits for a long call to return, so a sample counts from the one before.
        spent[stage] += time.thread_time() - spent.total()

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, _SECONDS_BETWEEN_SAMPLES, _SECONDS_BETWEEN_SAMPLES)
    try:
        from stream_tme_connectors.__main__ import run

        with redirect_stdout(sys.stderr):
            run()
    except SystemExit as end:
        if end.code:
            raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    # The only other thread at work is the parser's.
    spent[_READING] += time.process_time() - time.thread_time()
    return spent


if __name__ == "__main__":
    print(json.dumps(_sample_the_command()))
