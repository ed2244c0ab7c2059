"""`stream-tme evaluate`: what would have been found in a history, at several sensitivities."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click
import msgspec

from stream_tme._options import span
from stream_tme.settings import Settings
from stream_tme_connectors.cli.file_options import format_options
from stream_tme_connectors.cli.options import shared_settings, within_system
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.options import FileOptions

if TYPE_CHECKING:
    from stream_tme_connectors.evaluation.known import Lead

_PAGE = "evaluation.html"
_LEAD = span(0)


def _lead(ctx: click.Context, option: click.Parameter, text: str | None) -> "Lead":
    try:
        return None if text is None else _LEAD.parse(text)
    except (ValueError, OverflowError):
        raise click.BadParameter(f"give {_LEAD.expected}") from None


@click.command()
@click.option(
    "--log",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The known faults: a table of periods or of failure times, as CSV or a workbook.",
)
@click.option("--label", metavar="COLUMN", help="The column that marks faulty rows.")
@click.option(
    "--lead",
    metavar=_LEAD.metavar,
    callback=_lead,
    help="How long before a fault an incident counts; by default a window, for a single time.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default=_PAGE,
    help=f"The page to write, or its folder; by default {_PAGE}.",
)
@click.option("--json", "as_json", is_flag=True, help="Print an object for each sensitivity.")
@click.option(
    "--jobs",
    metavar="N",
    type=click.IntRange(1, 256),
    help="Cores to share the work; by default all, up to 8, for a long history.",
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@format_options
@shared_settings
def evaluate(
    files: tuple[str, ...],
    log: Path | None,
    label: str | None,
    lead: "Lead",
    out: Path,
    as_json: bool,
    jobs: int | None,
    options: FileOptions,
    settings: Settings,
) -> None:
    """Find out which of a history's faults would have been found, and at what cost.

    The history is whatever `replay` takes. It is judged at several values of --false-alarm-rate.
    With no --log or --label, faults are injected, to find the smallest bias that would be seen.
    """
    from stream_tme.rows.roles.account import listed
    from stream_tme_connectors.evaluation import known, page
    from stream_tme_connectors.evaluation.history import read_history
    from stream_tme_connectors.evaluation.study import Study
    from stream_tme_connectors.evaluation.tables import Tables

    if log and label:
        raise click.UsageError("give the faults with --log or with --label, not both")
    if lead is not None and not (log or label):
        raise click.UsageError("--lead needs faults to lead up to: add --log or --label")
    path = out if out.suffix.lower() in (".html", ".htm") else out / _PAGE
    _check_writable(path)
    apart = [path, log] if log else [path]
    recordings, account = read_history(files, within_system(settings), options, label, apart)
    click.echo("\n".join(account), err=True)
    if log or label:
        if log:
            faults, lines = known.logged(recordings, log, settings, lead)
        else:
            faults, lines = known.labelled(recordings, str(label), lead)
        click.echo("\n".join(lines), err=True)
        account += lines
        evaluation = Study(recordings, settings, jobs).of_known(faults)
    else:
        evaluation = Study(recordings, settings, jobs).of_injected()
    tables = Tables(evaluation, settings.timezone)
    if as_json:
        click.echo(msgspec.json.format(msgspec.json.encode(evaluation.sensitivities)))
    else:
        click.echo(f"\n{tables.text()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(page.render(tables, listed([Path(x).name for x in files]), account))
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}; give another --out") from error
    click.echo(f"The page is {click.format_filename(path)}", err=as_json)


def _check_writable(path: Path) -> None:
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
    if nearest.is_dir() == (nearest == path) or not os.access(nearest, os.W_OK):
        raise UserError(f"cannot write {path}: give --out a page.html, or a folder")
