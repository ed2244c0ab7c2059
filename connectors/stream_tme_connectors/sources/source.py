"""What a source is, and what it is given."""

import threading
from collections.abc import Mapping, Sequence
from typing import Protocol

from stream_tme.rows.block import Record


class Down(Exception):
    """The source is tried again. The message says why it failed."""


class Refused(Down):
    """It answers, but not as it is asked. At the start that is the user's to mend."""


class Intake(Protocol):
    id: str
    """Of the store, for as long as that lasts."""
    stop: threading.Event

    def cursors(self) -> dict[str, bytes]:
        """What the source has noted of how far it has come."""

    def add(self, records: Sequence[Record], cursors: Mapping[str, bytes | None]) -> None:
        """Both are on disk when this returns. None deletes a cursor."""

    def await_room(self) -> bool:
        """Wait while the service is far behind. False once it is to stop."""

    def is_up(self) -> None:
        """Say so."""


class Source(Protocol):
    name: str
    """For logs and metrics, so it holds no secret."""
    place: str
    """Where its cursors are kept."""

    def run(self, intake: Intake) -> None:
        """Until it is to stop, or its input has ended. Raises `Down`, and is then run again."""
