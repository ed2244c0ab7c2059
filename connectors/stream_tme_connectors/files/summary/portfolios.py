"""How each portfolio's risk forecasts ended, for the closing message."""

from collections import Counter

from stream_tme.messages import Output, Risk
from stream_tme.rows.block import quoted
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.summary.opening import entry, listed

_MOST_SHOWN = 10


class Portfolios:
    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], Risk] = {}
        self._tested: Counter[tuple[str, str]] = Counter()
        self._breaches: Counter[tuple[str, str]] = Counter()
        self._unknown: dict[str, str | None] = {}

    def add(self, output: Output) -> None:
        for risk in output.risks:
            place = risk.key, risk.portfolio
            self._latest[place] = risk
            self._tested[place] += risk.realised is not None
            self._breaches[place] += risk.breach
        for event in output.events:
            if event.type == "portfolio_unknown":
                self._unknown[event.name or ""] = event.detail

    def lines(self) -> list[str]:
        lines = []
        has_streams = len({key for key, _ in self._latest}) > 1
        for place, risk in list(self._latest.items())[:_MOST_SHOWN]:
            name = listed([risk.portfolio]) + (f" of {listed([risk.key])}" if has_streams else "")
            text = (
                f"{name}: the last {100 * risk.confidence:g}% value-at-risk is"
                f" {risk.value_at_risk:.4g}; breached in {self._breaches[place]:,} of"
                f" {self._tested[place]:,} rows"
            )
            missing = f"; no data for {listed(risk.missing)}" if risk.missing else ""
            lines.append(entry("Risk", text + missing))
        return lines

    def check(self) -> None:
        """Raises `UserError` for a portfolio that no stream could ever price."""
        priced = {portfolio for _, portfolio in self._latest}
        for name, detail in self._unknown.items():
            if name not in priced:
                raise UserError(f"the portfolio {quoted(name)} names no known variable: {detail}")
