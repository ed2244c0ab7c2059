"""How each portfolio's risk forecasts ended, and the market's news, for the closing message."""

from collections import Counter
from collections.abc import Iterator

from stream_tme._positions import role_of
from stream_tme.messages import Event, Forecast, Output, Risk
from stream_tme.rows.block import quoted
from stream_tme.rows.roles.account import entry, listed
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.summary.figures import figure, percent

_MOST_SHOWN = 10
_NEWS = {
    "market_closed": "the market was closed",
    "print_reversed": "a print was reversed",
    "split_suspected": "a jump was taken for a split",
    "hedge_broke": "a hedge broke",
    "turbulence_rose": "turbulence rose",
}


class Portfolios:
    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], Risk] = {}
        self._unknown: dict[str, str | None] = {}
        self._counts: Counter[str] = Counter()
        self._news: dict[str, Event] = {}

    def add(self, output: Output) -> None:
        self._latest |= {(risk.key, risk.portfolio): risk for risk in output.risks}
        for event in output.events:
            if event.type == "portfolio_unknown":
                self._unknown[event.name or ""] = event.detail
            elif event.type in _NEWS:
                self._counts[event.type] += 1
                self._news[event.type] = event

    def lines(self) -> list[str]:
        lines = [entry("Market", _about(event, self._counts[x])) for x, event in self._news.items()]
        has_streams = len({key for key, _ in self._latest}) > 1
        for risk in list(self._latest.values())[:_MOST_SHOWN]:
            name = listed([risk.portfolio]) + (f" of {listed([risk.key])}" if has_streams else "")
            lines += [entry("Risk", f"{name}: {_in_words(each)}") for each in risk.forecasts]
            if risk.missing:
                lines.append(entry("Risk", f"{name}: no data for {listed(risk.missing)}"))
        return lines

    def doubts(self, settings: Settings) -> Iterator[str]:
        """For a replay that got past its warm-up."""
        reported = {title for _, title in self._latest} | {*self._unknown}
        for title in sorted({*(settings.positions or ())} - reported):
            yield f"{quoted(title)} has no risk figures: no row came after its first date"
        for title in settings.portfolio or ():
            if role_of(title) == "shares" and settings.transform == "log-return":
                yield f"{quoted(title)} was read as weights; give shares with --positions"

    def check(self) -> None:
        """Raises `UserError` for a portfolio that no stream could ever price."""
        priced = {portfolio for _, portfolio in self._latest}
        for name, detail in self._unknown.items():
            if name not in priced:
                raise UserError(f"the portfolio {quoted(name)} names no known variable: {detail}")


def _in_words(forecast: Forecast) -> str:
    rows, test = forecast.horizon, forecast.backtest
    span, unit = ("", "rows") if rows == 1 else (f" over {rows} rows", "periods")
    text = f"the last {percent(forecast.confidence)} value-at-risk{span}"
    text += f" is {figure(forecast.value_at_risk)}"
    if test:
        text += f"; breached in {test.breaches:,} of {test.tests:,} {unit}; {test.zone} zone"
    return text


def _about(last: Event, count: int) -> str:
    names = [last.name] if last.name else [x for edge in last.edges for x in (edge.a, edge.b)]
    when = (last.time or f"row {last.seq}").removesuffix("T00:00:00Z")
    how_often = "once, at" if count == 1 else f"{count:,} times, last at"
    return f"{_NEWS[last.type]} {how_often} {when}" + (f": {listed(names)}" if names else "")
