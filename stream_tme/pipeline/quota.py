"""The limits on variables, streams and memory."""

from msgspec import Struct

from stream_tme.settings import Settings


class Quota(Struct):
    """Memory is set aside for a stream's full window as soon as its variables are known."""

    settings: Settings
    streams: int = 0
    reserved: int = 0
    elsewhere: tuple[int, int] = (0, 0)

    def why_not(self, key: str, width: int, wanted: int) -> str | None:
        """What stops a stream from growing from `width` variables; a new one has none."""
        limits = self.settings
        other_streams, other_bytes = self.elsewhere
        if wanted > limits.max_variables:
            return (
                f"its stream would have {wanted:,} variables;"
                f" the limit is {limits.max_variables:,} (--max-variables)"
            )
        if not width and self.streams + other_streams >= limits.max_streams:
            return f"there are already {limits.max_streams:,} streams, the limit (--max-streams)"
        needed = other_bytes + self.reserved + self._bytes(key, wanted) - self._bytes(key, width)
        if needed > limits.max_memory:
            return (
                f"the windows would need {needed / 2**20:,.1f} MiB;"
                f" the limit is {limits.max_memory / 2**20:,.1f} MiB (--max-memory)"
            )
        return None

    def resize(self, key: str, width: int, wanted: int) -> None:
        self.streams += bool(wanted) - bool(width)
        self.reserved += self._bytes(key, wanted) - self._bytes(key, width)

    def _bytes(self, key: str, width: int) -> int:
        """A window and a square matrix, of eight bytes a number."""
        return 8 * width * (self.settings.for_stream(key).window + width)
