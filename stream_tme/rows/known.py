"""What is known of a stream's input. It is stored with the stream, and lent to files."""

from dataclasses import dataclass, field

from stream_tme.rows.roles.roles import Roles


@dataclass
class Mark:
    """The readings of one time, by which the same rows are known again."""

    time: int
    readings: dict[str, float]


@dataclass
class Known:
    roles: Roles = field(default_factory=Roles)
    first: Mark | None = None
    """With `latest`, the span that files have given."""
    latest: Mark | None = None
