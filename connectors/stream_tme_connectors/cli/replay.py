"""`stream-tme replay`: a file through the pipeline, into a folder of results."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stream_tme.settings import Settings
from stream_tme_connectors.cli.file_options import format_options
from stream_tme_connectors.cli.options import shared_settings, within_system
from stream_tme_connectors.cores import BLAS_THREADS, usable_cores
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.encoded import Encoded, encode, join
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.results import ResultsWriter, check_unused, paths_in

if TYPE_CHECKING:
    from stream_tme.pipeline import Pipeline
    from stream_tme.rows.block import Block

_Process = Callable[[Iterable["Block"]], Iterable[Encoded]]

_BYTES_WORTH_MORE_CORES = 2**20
_MOST_JOBS_UNASKED = 8
_FILE = click.Path(dir_okay=False, path_type=Path)
_SECONDS_BEFORE_PROGRESS = 1.0
_SECONDS_BETWEEN_LOGGED_LINES = 10.0


@click.command()
@click.option(
    "--out",
    required=True,
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the results.",
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["jsonl", "parquet"]),
    default="jsonl",
    help="Of the results; by default JSON Lines.",
)
@click.option("--overwrite", is_flag=True, help="Replace the results that the folder holds.")
@click.option("--state", type=_FILE, help="Start from the streams in this file, with no warm-up.")
@click.option("--save-state", type=_FILE, help="Keep every stream's state at the end in this file.")
@click.option("--allow-reset", is_flag=True, help="If --state has other settings, warm up anew.")
@click.option("--feedback", type=_FILE, help="Answers to incidents, as JSON or CSV.")
@click.option(
    "--jobs",
    metavar="N",
    type=click.IntRange(1, 256),
    help="Cores to share the streams; by default all, up to 8, for a large file.",
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@format_options
@shared_settings
def replay(
    files: tuple[str, ...],
    out: Path,
    form: str,
    overwrite: bool,
    state: Path | None,
    save_state: Path | None,
    allow_reset: bool,
    feedback: Path | None,
    jobs: int | None,
    options: FileOptions,
    settings: Settings,
) -> None:
    """Run a file through the monitor, and write verdicts, shapes, events and rejects.

    FILE is CSV or a relative, a workbook, JSON, line protocol or Parquet, packed or not; - is
    standard input, which may be live. Several files, or a folder, are one input in order of time.
    """
    settings = within_system(settings)
    if not overwrite:
        check_unused(out)
    _check_apart(out, *map(Path, files), state, save_state, feedback)
    with _pipeline(settings, _processes_for(files, jobs)) as (pipeline, process):
        from stream_tme.rows.roles.account import entry
        from stream_tme_connectors.files.blocks.seen import Unseen
        from stream_tme_connectors.files.reader import open_input
        from stream_tme_connectors.files.state import check_replaceable, read_state, write_state
        from stream_tme_connectors.files.summary.closing import Summary

        summary = Summary(settings)
        if feedback:
            from stream_tme_connectors.files.feedback import read_feedback

            pipeline.planned_feedback = read_feedback(feedback)
        if state:
            start = read_state(state, settings, allow_reset=allow_reset)
            start.load_into(pipeline)
            summary.started_from(start)
        if save_state:
            check_replaceable(save_state)
        known, apart = pipeline.known(), list(filter(None, [out, state, save_state, feedback]))
        unseen, slips = Unseen(known), set[str | None]()
        with open_input(files, settings, options, known, apart) as source:
            click.echo("\n".join(source.account), err=True)
            told = len(source.account)
            writer = ResultsWriter(out, overwrite=overwrite, as_parquet=form == "parquet")
            with writer as results, _progress() as show:
                blocks = source.blocks()
                for encoded in process(unseen.among(blocks) if state or save_state else blocks):
                    results.write_encoded(summary.add(encoded))
                    slips |= {x.detail for x in encoded.rest.events if x.type == "variable_unknown"}
                    show(pipeline.used + pipeline.rejected, source.progress)
                # Half-built rows stay in a saved state, for the records that come next.
                if not save_state:
                    results.write_encoded(summary.add(encode(pipeline.finish())))
                results.write_encoded(summary.add(encode(pipeline.give_remaining_feedback())))
            summary.ended_with(pipeline.open_incidents(pipeline.keys))
            summary.excluded_rows = _excluded_rows(pipeline)
            for warning in source.account[told:]:
                click.echo(warning, err=True)
            if unseen.skipped:
                click.echo(entry("Note", f"skipped {unseen.skipped:,} rows that --state has seen"))
            outcome = summary.outcome(pipeline.used, 0 if unseen.skipped else source.size)
            concerns = [*source.concerns, *sorted(filter(None, slips))[:3]]
            click.echo("\n".join(summary.lines(outcome, concerns, out)))
        outcome.check()
        summary.portfolios.check()
        if save_state:
            write_state(save_state, pipeline)
            click.echo(summary.about_saved(save_state, len(pipeline.keys)))


def _excluded_rows(pipeline: "Pipeline") -> int | None:
    # A stream's standing may take a risk forecast to work out.
    if not any(each.exclude for each in pipeline.settings.variants()):
        return None
    return sum(each.excluded_rows for each in pipeline.standings().values())


def _processes_for(files: Sequence[str], jobs: int | None) -> int:
    """Beside this one. A pipe gets none, for its results must not wait for later rows."""
    if not all(os.path.isfile(x) or os.path.isdir(x) for x in files):  # noqa: PTH112, PTH113
        return 0
    if jobs is None:
        paths = (each for file in map(Path, files) for each in (file, *file.glob("*")))
        is_large = sum(x.stat().st_size for x in paths if x.is_file()) > _BYTES_WORTH_MORE_CORES
        jobs = min(usable_cores(), _MOST_JOBS_UNASKED) if is_large else 1
    return jobs if jobs > 1 else 0


@contextmanager
def _pipeline(settings: Settings, processes: int) -> Iterator[tuple["Pipeline", _Process]]:
    """Enter it before Arrow is imported, which starts threads."""
    from stream_tme.estimator.threads import assume_one_thread
    from stream_tme.pipeline import Pipeline

    if all(os.environ.get(name) == "1" for name in BLAS_THREADS):
        assume_one_thread()
    if not processes:
        pipeline = Pipeline(settings)
        yield pipeline, lambda blocks: (join(pipeline.submit_block(x, encode)()) for x in blocks)
        return
    from stream_tme_connectors.files.processes import MonitorProcesses

    with MonitorProcesses(settings, processes) as monitors:
        pipeline = Pipeline(settings, monitor_for=monitors.monitor_for)
        yield pipeline, partial(monitors.outputs, pipeline)


def _check_apart(out: Path, *paths: Path | None) -> None:
    for path in paths:
        if path and path.resolve() in paths_in(out.resolve()):
            raise UserError(f"{path} would be overwritten by the results: choose another --out")


@contextmanager
def _progress() -> Iterator[Callable[[int, float | None], None]]:
    """One line that a terminal keeps rewriting. A log gets a new one now and then."""
    is_terminal = sys.stderr.isatty()
    pause = 0.2 if is_terminal else _SECONDS_BETWEEN_LOGGED_LINES
    started = time.monotonic()
    due = started + max(pause, _SECONDS_BEFORE_PROGRESS)

    def show(records: int, share: float | None) -> None:
        nonlocal due
        if (now := time.monotonic()) < due:
            return
        due, spent = now + pause, now - started
        text = f"{records:,} records, {records / spent:,.0f} a second"
        if share:
            text = f"{share:.0%}: {text}, about {spent / share - spent:,.0f} s to go"
        click.echo(f"\r{text}\x1b[K" if is_terminal else text, nl=not is_terminal, err=True)

    try:
        yield show
    finally:
        if is_terminal:
            click.echo("\r\x1b[K", nl=False, err=True)
