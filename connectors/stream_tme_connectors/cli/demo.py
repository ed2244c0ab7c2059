"""`stream-tme demo`"""

from pathlib import Path

import click


@click.command()
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="demo-results",
    show_default=True,
    help="The folder for the results and the report. An earlier demo's are replaced.",
)
@click.option("--live", is_flag=True, help="Then keep the pumps running, with the live page.")
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Where the live page is; by default a free port on 127.0.0.1. Implies --live.",
)
@click.option("--bootstrap", metavar="HOST:PORT", help="Send the data through this Kafka broker.")
def demo(out: Path, live: bool, listen: str | None, bootstrap: str | None) -> None:
    """Run the whole job on simulated pumps with faults, and on real stock returns."""
    from stream_tme_connectors.demo.run import run_demo

    run_demo(out, listen or ("127.0.0.1:0" if live else None), bootstrap)
