"""How much of a stream's backlog is worked off before the next stream has its turn."""

from stream_tme.pipeline import footprint
from stream_tme.pipeline.stream import Stream

_HEAVY_HOP = 2**21
_HOPS_OF_A_LIGHT_TURN = 4


def is_heavy(stream: Stream) -> bool:
    """Whether one hop gives so much output, and so takes so long, that others must not wait."""
    return footprint.of_rows(stream.settings.hop, stream.intake.width, stream.settings) > _HEAVY_HOP


def rows_of_a_turn(stream: Stream) -> int:
    return stream.settings.hop * (1 if is_heavy(stream) else _HOPS_OF_A_LIGHT_TURN)
