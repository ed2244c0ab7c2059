"""What a service is asked to do, beyond the settings that shape its output."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from stream_tme_connectors.service.committed import Followers
from stream_tme_connectors.service.topics import Topics


@dataclass(frozen=True)
class Options:
    topics: Topics
    _: KW_ONLY
    verdicts: Literal["all", "outliers"] = "all"
    start: Literal["earliest", "latest"] = "earliest"
    merge_wait: float = 2.0
    allow_reset: bool = False
    starting_states: Mapping[str, bytes] = field(default_factory=dict, repr=False)
    """By key, what a stream with no state of its own starts from."""
    followers: Followers = field(default_factory=Followers)
