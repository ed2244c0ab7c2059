"""The ranking of like streams against each other, for the report."""

from collections.abc import Iterable, Set
from pathlib import Path

from msgspec.structs import asdict

from stream_tme.fleet import Fleet, Fleets
from stream_tme.messages import Shape
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.results import file_of, read_batches
from stream_tme_connectors.web.views import LISTED_STREAMS, View


def fleets_in(folders: Iterable[Path]) -> list[Fleet]:
    """Of all their streams, so that the report of one still tells where it ranks."""
    fleets = Fleets()
    for folder in folders:
        for shapes in read_batches(path := file_of(folder, "shapes"), Shape):
            try:
                fleets.observe(shapes)
            except (IndexError, ValueError) as error:
                raise UserError(f"a shape in {path} is damaged: {error}") from error
    return fleets.ranked()


def view(fleet: Fleet, shown: Set[str]) -> View:
    """The oddest members, and those that are `shown` in the report."""
    members = [
        asdict(member) | {"rank": rank, "is_shown": member.key in shown}
        for rank, member in enumerate(fleet.members, 1)
        if rank <= LISTED_STREAMS or member.key in shown
    ]
    return {"size": len(fleet.members), "members": members}
