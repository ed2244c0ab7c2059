"""The limits on variables, streams and memory."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from stream_tme.pipeline import footprint
from stream_tme.settings import Settings


class Usage(NamedTuple):
    """Some streams, their bytes at rest, and those that the largest needs on top to work."""

    streams: int = 0
    at_rest: int = 0
    at_work: int = 0

    @classmethod
    def together(cls, parts: Iterable["Usage"]) -> "Usage":
        streams, at_rest, at_work = zip(cls(), *parts, strict=True)
        return cls(sum(streams), sum(at_rest), max(at_work))

    def counted(self, settings: Settings) -> int:
        """The bytes that `--max-memory` bounds."""
        shared = footprint.of_charts(self.streams) + footprint.in_flight(settings)
        return self.at_rest + self.at_work + shared + 2 * footprint.for_traces(settings)


class Quota:
    """Memory is set aside for a full-grown stream as soon as its variables are known."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.elsewhere = Usage()
        self._streams = self._at_rest = 0
        self._at_work = Counter[int]()

    @property
    def usage(self) -> Usage:
        return Usage(self._streams, self._at_rest, max(self._at_work, default=0))

    def why_not(self, key: str, width: int, wanted: int) -> str | None:
        """What stops a stream from growing from `width` variables; a new one has none."""
        limits = self.settings
        if wanted > limits.max_variables:
            return (
                f"its stream would have {wanted:,} variables;"
                f" the limit is {limits.max_variables:,} (--max-variables)"
            )
        if not width and self._streams + self.elsewhere.streams >= limits.max_streams:
            return f"there are already {limits.max_streams:,} streams, the limit (--max-streams)"
        if (needed := self._needed(key, width, wanted)) > limits.max_memory:
            return (
                f"with {'more variables in its' if width else 'a new'} stream, the streams would"
                f" need {needed / 2**20:,.1f} MiB once full-grown;"
                f" the limit is {limits.max_memory / 2**20:,.1f} MiB (--max-memory)"
            )
        return None

    def resize(self, key: str, width: int, wanted: int) -> None:
        before, after = self._usage_of(key, width), self._usage_of(key, wanted)
        self._streams += after.streams - before.streams
        self._at_rest += after.at_rest - before.at_rest
        self._at_work[after.at_work] += 1
        self._at_work -= Counter([before.at_work])

    def _needed(self, key: str, width: int, wanted: int) -> int:
        before, after = self._usage_of(key, width), self._usage_of(key, wanted)
        growth = Usage(not width, after.at_rest - before.at_rest, after.at_work)
        return Usage.together([self.elsewhere, self.usage, growth]).counted(self.settings)

    def _usage_of(self, key: str, width: int) -> Usage:
        own = self.settings.for_stream(key)
        if not width:
            return Usage()
        return Usage(1, footprint.at_rest(width, own), footprint.at_work(width, own))


class WindowQuota(Quota):
    """How memory was counted up to format 3. Its journals must let in the same streams again."""

    def _needed(self, key: str, width: int, wanted: int) -> int:
        growth = self._usage_of(key, wanted).at_rest - self._usage_of(key, width).at_rest
        return self.elsewhere.at_rest + self.usage.at_rest + growth

    def _usage_of(self, key: str, width: int) -> Usage:
        return Usage(bool(width), 8 * width * (self.settings.for_stream(key).window + width))
