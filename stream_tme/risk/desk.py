"""A stream's portfolios: those of its settings, and those that were sent to it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from stream_tme._arrays import Floats, Ints
from stream_tme._positions import Position, Schedules
from stream_tme.messages import Event, Place, Risk
from stream_tme.risk.book import Book, Prices
from stream_tme.risk.covariance import Covariance
from stream_tme.risk.marks import Moves
from stream_tme.risk.outlook import Outlook, is_named_cash


@dataclass(eq=False)
class Desk:
    books: dict[str, Book] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)
    """Those that have been reported to hold nothing known."""

    def follow(self, schedules: Schedules, time: int | None, prices: Prices) -> None:
        """Take on the positions that are due. The settings may change at any restart."""
        sent = (title for title, book in self.books.items() if book.sent is not None)
        self.books = {x: self.books.get(x) or Book() for x in sorted({*schedules, *sent})}
        for title, book in self.books.items():
            book.follow(schedules.get(title, ()), time, prices)

    def receive(self, schedules: Schedules, covariance: Covariance | None) -> None:
        """They replace those that were sent for their time or later. Raises `ValueError`."""
        for title, schedule in schedules.items():
            if covariance and (why := _why_unknown(schedule[-1], covariance)):
                raise ValueError(f"{title!r} names no known variable: {why}")
        for title, schedule in schedules.items():
            book = self.books.setdefault(title, Book())
            earlier = [each for each in book.sent or () if each.start < schedule[0].start]
            book.sent = [*earlier, *schedule]

    def observe(self, moves: Moves, turbulence: Floats, place: Place) -> Iterator[Event]:
        for title, book in self.books.items():
            if book.observe(moves, turbulence):
                detail = "its holdings no longer offset each other as they did"
                yield Event(*place, "hedge_broke", title, detail=detail)

    def check(self, covariance: Covariance, is_dated: bool, place: Place) -> list[Event]:
        """Tell of each book that has just come to have no risk figures."""
        reasons = {}
        for title, book in self.books.items():
            if book.position is None and not is_dated:
                reasons[title] = "its positions are dated, but the rows have no times"
            elif book.position and (why := _why_unknown(book.position, covariance)):
                reasons[title] = why
        known, self.unknown = self.unknown, list(reasons)
        new = (title for title in reasons if title not in known)
        return [Event(*place, "portfolio_unknown", x, detail=reasons[x]) for x in new]

    def report(
        self, titles: list[str], place: Place, outlook: Outlook, prices: Prices
    ) -> Iterator[Risk]:
        for title in titles:
            book = self.books[title]
            if title in self.unknown or book.position is None:
                continue
            yield book.forecast(title, place, outlook, prices)
            if book.sent == [] and not (book.scheduled or book.position.names):
                # It was sent, and has been closed.
                del self.books[title]

    def rearrange(self, columns: Ints) -> None:
        for book in self.books.values():
            book.rearrange(columns)


def _why_unknown(position: Position, covariance: Covariance) -> str | None:
    names = position.names
    if covariance.places.keys().isdisjoint(names) and not all(map(is_named_cash, names)):
        return covariance.mismatch(names)
    return None
