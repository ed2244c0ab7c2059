"""`stream-tme report`"""

import contextlib
from pathlib import Path

import click

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_ODD_STREAMS_NAMED = 10


@click.command()
@click.argument("folder", metavar="DIR", type=_FOLDER, required=False)
@click.option("--data-dir", type=_FOLDER, help="That of a service without Kafka, in place of DIR.")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file to write; by default DIR/report.html.",
)
@click.option("--key", "keys", multiple=True, metavar="KEY", help="Only this stream. Repeatable.")
def report(
    folder: Path | None, data_dir: Path | None, out: Path | None, keys: tuple[str, ...]
) -> None:
    """Turn a replay's results into one self-contained HTML page, and print its path."""
    from stream_tme.rows.roles.account import listed
    from stream_tme_connectors.embedded.client import as_results, is_store
    from stream_tme_connectors.files.results import why_unfinished
    from stream_tme_connectors.web.report import write_report

    if (folder and data_dir) or not (folder := folder or data_dir):
        raise click.UsageError("give either DIR, the --out folder of a replay, or --data-dir")
    path = out or folder / "report.html"
    if path.suffix in (".jsonl", ".parquet"):
        raise click.BadParameter("a report must not take the place of results", param_hint="--out")
    if why := why_unfinished(folder):
        click.echo(f"Warning: {why}", err=True)
    title = click.format_filename(folder.resolve().name)
    is_of_service = data_dir is not None or is_store(folder)
    with as_results(folder) if is_of_service else contextlib.nullcontext(folder) as results:
        flags = ["--data-dir", str(folder.resolve())] if is_of_service else []
        fleets = write_report([results], path, title=title, keys=keys, feedback_flags=flags)
    for fleet in fleets:
        for odd in [member for member in fleet.members if member.is_odd][:_ODD_STREAMS_NAMED]:
            among = f"{listed([odd.key])} stands out among {len(fleet.members):,} streams"
            click.echo(f"{among}: {listed(odd.variables)}", err=True)
    click.echo(click.format_filename(path))
