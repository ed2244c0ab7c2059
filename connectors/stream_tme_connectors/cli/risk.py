"""`stream-tme risk`: what-if and stress figures from a saved state."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from stream_tme.messages import Exposure, WhatIf
from stream_tme.rows.roles.account import listed
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.summary.figures import figure, percent

if TYPE_CHECKING:
    from stream_tme import Monitor

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_MOST_HOLDINGS_SHOWN = 20


@click.command()
@click.argument("state", type=_FILE)
@click.option("--portfolio", type=_FILE, help="Weights by name, one column a portfolio.")
@click.option("--positions", type=_FILE, help="Holdings in shares or money; the last date counts.")
@click.option(
    "--shock",
    "shocks",
    multiple=True,
    metavar="NAME=-20%",
    help="A change of price; the others move as the matrix expects. Repeatable.",
)
@click.option("--confidence", metavar="X,Y", help="Other levels than the state's.")
@click.option("--horizon", metavar="N", help="Also give the risk over this many rows.")
@click.option("--key", metavar="KEY", help="The stream, if the state has several.")
@click.option("--json", "as_json", is_flag=True, help="An object for each portfolio, in a list.")
def risk(
    state: Path,
    portfolio: Path | None,
    positions: Path | None,
    shocks: tuple[str, ...],
    key: str | None,
    as_json: bool,
    **changes: str | None,
) -> None:
    """Give the risk, best hedges and stress loss of a proposed book, at today's volatilities.

    STATE is a file of `replay --save-state`, and is not changed. With neither --portfolio nor
    --positions, the books are the stream's own.
    """
    monitor = _monitor(state, key, changes)
    sizes = _sizes(shocks, monitor.settings.transform)
    answers = {}
    for title, book in _books(monitor, portfolio, positions).items():
        try:
            answers[title] = monitor.risk(book, sizes)
        except ValueError as error:
            raise UserError(f"no figures for {title!r}: {error}") from error
    if as_json:
        objects = [{"portfolio": title, **msgspec.to_builtins(x)} for title, x in answers.items()]
        click.echo(msgspec.json.format(msgspec.json.encode(objects)))
    else:
        click.echo("\n\n".join("\n".join(_lines(title, x)) for title, x in answers.items()))


def _monitor(path: Path, key: str | None, changes: dict[str, Any]) -> "Monitor":
    import dataclasses

    from stream_tme import Monitor

    try:
        monitor = Monitor.from_bytes(path.read_bytes(), key=key)
    except (OSError, ValueError) as error:
        raise UserError(f"{path}: {str(error).replace('`key`', '--key')}") from error
    given = {name: value for name, value in changes.items() if value is not None}
    monitor.settings = dataclasses.replace(monitor.settings, **given)
    return monitor


def _books(monitor: "Monitor", portfolio: Path | None, positions: Path | None) -> dict[str, Any]:
    from stream_tme_connectors.files.positions import read_positions
    from stream_tme_connectors.files.weights import read_weights

    if portfolio and positions:
        raise click.UsageError("give --portfolio or --positions, not both")
    if portfolio:
        return read_weights(portfolio)
    if positions:
        return {title: x[-1] for title, x in read_positions(positions, monitor.settings).items()}
    own = monitor.state.risk.desk.books if monitor.state.risk else {}
    if not (titles := {title: title for title, book in own.items() if book.position}):
        raise click.UsageError("the state holds no book: give --portfolio or --positions")
    return titles


def _sizes(shocks: tuple[str, ...], transform: str) -> dict[str, float]:
    sizes = {}
    for shock in shocks:
        name, _, text = (part.strip() for part in shock.replace("−", "-").rpartition("="))
        try:
            size = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            name = ""
        if not name or name in sizes:
            why = f"{name!r} is shocked twice" if name else f"{shock!r} is not like BANK=-20%"
            raise click.BadParameter(why, param_hint="--shock")
        if transform == "diff" and text.endswith("%"):
            why = f"under --transform diff, a shock is in units of price, as in {name}=-2.5"
            raise click.BadParameter(why, param_hint="--shock")
        if transform == "log-return" and abs(size) >= 1 and not text.endswith("%"):
            raise click.BadParameter(f"does {shock!r} mean {text}%?", param_hint="--shock")
        sizes[name] = size
    return sizes


def _lines(title: str, answer: WhatIf) -> Iterator[str]:
    yield f"{listed([title])}, after {answer.time or f'row {answer.seq}'}"
    yield f"Volatility of the next row: {figure(answer.volatility)}"
    if answer.missing:
        yield (
            f"No data for {listed(answer.missing)}: each counts as a median stock, unshocked;"
            " shares with no price are left out"
        )
    if answer.stress:
        profit = answer.stress.profit
        yield f"Under the shocks it {'loses' if profit < 0 else 'gains'} {figure(abs(profit))}"
    yield from _table(
        ["rows", "level", "value-at-risk", "expected shortfall"],
        [
            [
                str(x.horizon),
                percent(x.confidence),
                *map(figure, (x.value_at_risk, x.expected_shortfall)),
            ]
            for x in answer.forecasts
        ],
    )
    largest = sorted(answer.holdings, key=lambda each: -abs(each.contribution))
    headings = ["holding", "weight", "contribution", "marginal", "best hedge", "volatility then"]
    yield from _table(
        headings + ["stress move"] * bool(answer.stress),
        [_cells(each, answer) for each in (*largest[:_MOST_HOLDINGS_SHOWN], *answer.hedges)],
    )
    if (more := len(largest) - _MOST_HOLDINGS_SHOWN) > 0:
        yield f"--json also has the {more:,} smaller holdings"


def _cells(each: Exposure, answer: WhatIf) -> list[str]:
    numbers = each.weight, each.contribution, each.marginal, each.hedge, each.hedged_volatility
    moves = [answer.stress.moves.get(each.name, 0.0)] if answer.stress else []
    return [listed([each.name]), *map(figure, (*numbers, *moves))]


def _table(headings: list[str], rows: list[list[str]]) -> Iterator[str]:
    first, *widths = (max(map(len, column)) for column in zip(headings, *rows, strict=True))
    yield ""
    for name, *cells in (headings, *rows):
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])
