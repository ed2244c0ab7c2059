"""The demo from start to end."""

import contextlib
import itertools
import signal
from functools import partial
from pathlib import Path

from rich.console import Console

from stream_tme.messages import Output
from stream_tme.pipeline import Pipeline
from stream_tme.rows.block import Record
from stream_tme.settings import Settings
from stream_tme_connectors.demo import findings, live, pumps, stocks
from stream_tme_connectors.files.results import ResultsWriter
from stream_tme_connectors.telemetry import Telemetry
from stream_tme_connectors.web import listen
from stream_tme_connectors.web.report import write_report


def run_demo(folder: Path, address: str | None, bootstrap: str | None) -> None:
    """With an `address`, the live page stays up until Ctrl-C or SIGTERM."""
    console = Console(highlight=False)
    if address is None:
        _find_and_report(console, folder, bootstrap)
        return
    telemetry = Telemetry(pumps.SETTINGS)
    with contextlib.ExitStack() as stack:
        if bootstrap is None:
            view, run = stack.enter_context(live.on_a_store(folder / "live", telemetry))
        else:
            view, run = None, partial(live.through_kafka, bootstrap, telemetry)
        server = stack.enter_context(listen(telemetry, address, view))
        _find_and_report(console, folder, bootstrap)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            console.out(f"Live page: {server.url} (Ctrl-C ends it)")
            run()


def _find_and_report(console: Console, folder: Path, bootstrap: str | None) -> None:
    pump_records = list(pumps.flattened(itertools.islice(pumps.ticks(), pumps.CYCLE_ROWS)))
    pump_title = f"{len(pumps.PUMPS)} simulated pumps, {len(pumps.SENSORS)} sensors each"
    stock_title = "Real daily returns of 10 S&P 500 stocks, 2013 to 2018"
    parts = [
        (folder / "pumps", pump_title, pump_records, pumps.SETTINGS, findings.of_pumps),
        (folder / "stocks", stock_title, stocks.records(), stocks.SETTINGS, findings.of_stocks),
    ]
    for results, title, records, settings, tell in parts:
        route = f" through Kafka at {bootstrap}" if bootstrap else ""
        console.out(f"{title}: {len(records):,} records{route}", style="bold")
        with ResultsWriter(results, overwrite=True) as writer:
            output = _judged(records, settings, bootstrap)
            writer.write(output)
        for finding in tell(output):
            console.print(finding, soft_wrap=isinstance(finding, str))
        console.line()
    report = folder / "report.html"
    write_report([results for results, *_ in parts], report, title="the demo")
    console.out(f"Report: {report.resolve()}")


def _judged(records: list[Record], settings: Settings, bootstrap: str | None) -> Output:
    if bootstrap is None:
        return Pipeline(settings).process(records)
    from stream_tme_connectors.kafka.round_trip import round_trip

    return round_trip(bootstrap, records, settings)
