"""What being watched costs the stream: python -m benchmarks.watching [--write]"""

import argparse
import itertools
import multiprocessing
import tempfile
import time
from pathlib import Path

from benchmarks.tables import markdown_table, rewrite_block
from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from stream_tme_connectors.demo import pumps
from stream_tme_connectors.files.results import ResultsWriter
from stream_tme_connectors.prometheus import exposition
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.web import listen
from stream_tme_connectors.web.report import write_report
from tests.support.http import request
from tests.support.outputs import quiet, shape, verdict

READERS, READING_SECONDS = 4, 15


def observing():
    """Batches of 1,000 records, as a busy worker gets them."""
    pipeline, telemetry = Pipeline(pumps.SETTINGS), Telemetry(pumps.SETTINGS)
    records, judging, keeping = pumps.flattened(pumps.ticks()), 0, 0
    for _ in range(100):
        batch = list(itertools.islice(records, 1000))
        started = time.process_time()
        output = pipeline.process(batch)
        judged = time.process_time()
        telemetry.observe(output)
        judging, keeping = judging + judged - started, keeping + time.process_time() - judged
    microseconds = 1e6 * keeping / telemetry.history.totals.rows.total()
    return telemetry, f"{microseconds:.2f} µs a row, {keeping / judging:.1%} of judging it"


def read_without_pause(url, seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        request(f"{url}/api/streams")
        request(f"{url}/api/stream", key=pumps.PUMPS[0])


def being_read(telemetry):
    """The processor time of the server's threads, once readers have used up their burst."""
    with listen(telemetry, "127.0.0.1:0") as server:
        pool = multiprocessing.get_context("spawn").Pool(READERS)
        with pool:
            pool.starmap(read_without_pause, [(server.url, 2)] * READERS)
            began, used = time.monotonic(), time.process_time()
            pool.starmap(read_without_pause, [(server.url, READING_SECONDS)] * READERS)
            return f"{(time.process_time() - used) / (time.monotonic() - began):.1%} of a core"


def scraping():
    telemetry, names = Telemetry(pumps.SETTINGS), [f"x{i}" for i in range(50)]
    fit = shape("", 0, names)
    for key in map(str, range(100_000)):
        fit.key = key
        telemetry.observe(Output([verdict(key, 0, 9, incident=0)], [fit]))
    started = time.process_time()
    lines = exposition(telemetry).splitlines()
    series = sum(not line.startswith(b"#") for line in lines)
    return f"{series:,} series in {time.process_time() - started:.2f} s"


def reporting():
    with tempfile.TemporaryDirectory() as name:
        folder, page = Path(name), Path(name) / "report.html"
        with ResultsWriter(folder) as results:
            for start in range(0, 10**6, 10**4):
                results.write(quiet("a", start, start + 10**4))
        started = time.process_time()
        write_report([folder], page, title="")
        return f"{time.process_time() - started:.1f} s, {page.stat().st_size / 1e6:.1f} MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="rewrite the table in the manual")
    write = parser.parse_args().write
    telemetry, cost = observing()
    rows = [
        ("Updating the metrics and the page, on the demo's pumps", cost),
        (f"{READERS} clients that read the JSON routes without pause", being_read(telemetry)),
        ("A scrape after 100,000 keys, each in an incident", scraping()),
        ("The report of a million rows", reporting()),
    ]
    print(table := markdown_table(["work", "cost"], rows))
    if write:
        rewrite_block("reference/pages.md", "watching", table)


if __name__ == "__main__":
    main()
