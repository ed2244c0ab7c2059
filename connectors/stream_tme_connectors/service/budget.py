"""How a worker divides the memory that is set aside for records and messages in flight."""

from typing import NamedTuple

from stream_tme.pipeline import footprint
from stream_tme.settings import Settings

_LEAST = 2**20


class Budget(NamedTuple):
    """In bytes. The rest is for the copies that are made on the way from one to the next."""

    fetch: int = 2**24
    """Of one request. Two may be under way."""
    queues: int = 2**24
    """Records that have been unpacked."""
    backlog: int = 2**25
    """Rows that wait for their stream's turn."""
    output: int = 2**25
    """Of one commit."""

    @classmethod
    def of(cls, settings: Settings) -> "Budget":
        whole = footprint.in_flight(settings)
        return cls(*(max(whole // parts, _LEAST) for parts in (12, 12, 6, 6)))
