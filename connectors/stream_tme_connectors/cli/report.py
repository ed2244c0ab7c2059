"""`stream-tme report`"""

from pathlib import Path

import click


@click.command()
@click.argument(
    "folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path)
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file to write; by default DIR/report.html.",
)
@click.option("--key", "keys", multiple=True, metavar="KEY", help="Only this stream. Repeatable.")
def report(folder: Path, out: Path | None, keys: tuple[str, ...]) -> None:
    """Turn a replay's results into one self-contained HTML page, and print its path."""
    from stream_tme_connectors.files.results import why_unfinished
    from stream_tme_connectors.web.report import write_report

    path = out or folder / "report.html"
    if path.suffix in (".jsonl", ".parquet"):
        raise click.BadParameter("a report must not take the place of results", param_hint="--out")
    if why := why_unfinished(folder):
        click.echo(f"Warning: {why}", err=True)
    write_report([folder], path, title=click.format_filename(folder.resolve().name), keys=keys)
    click.echo(click.format_filename(path))
