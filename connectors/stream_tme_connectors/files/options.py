"""What a user can say about a file when it cannot speak for itself."""

from typing import Literal

from msgspec import Struct


class FileOptions(Struct, frozen=True):
    """None leaves it to the reader. `header` is a line number, or 0 for a file without one."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header: int | None = None
    keep: tuple[str, ...] = ()
    sheet: str | None = None
