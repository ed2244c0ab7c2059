"""Which files a followed path stands for."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from stream_tme_connectors.sources.bookmarks import Bookmarks

_NOT_TEXT = re.compile(r"^\.|(\.(gz|bz2|xz|zst|zip|xlsx|parquet|tmp|part|partial|swp)|~)$", re.I)
_FINISHED_SECONDS = 3600
"""A writer's buffer may hold the rest of a line for long."""


class Listed(NamedTuple):
    path: Path
    inode: int
    size: int
    modified: float
    is_finished: bool = False
    """Its writer has moved on, so a last line with no end is whole."""
    is_ours: bool = True
    """If not, it is read only if it has a bookmark."""


def in_folder(folder: Path) -> list[Listed]:
    files = [x for entry in _texts(folder) for x in _listed(entry)]
    newest = max((each.modified for each in files), default=0.0)
    before = min(newest, time.time() - _FINISHED_SECONDS)
    return [each._replace(is_finished=each.modified < before) for each in files]


def with_rotated(path: Path, bookmarks: Bookmarks) -> list[Listed]:
    """The file comes last. Before it is what it may have been rotated to, oldest first."""
    inodes = {each.inode for each in bookmarks.all}
    last_read = max((each.modified for each in bookmarks.all), default=float("inf"))
    is_numbered = re.compile(re.escape(path.name) + r"[._-]\d[\d._-]*").fullmatch
    current = list(_listed(path))
    has_moved_on = any(each.size for each in current)
    rotated = [
        each._replace(
            is_finished=has_moved_on,
            is_ours=bool(is_numbered(entry.name)) and each.modified >= last_read,
        )
        for entry in _texts(path.parent)
        if entry.name != path.name and (entry.name.startswith(path.stem) or entry.inode() in inodes)
        for each in _listed(entry)
    ]
    return [*sorted(rotated, key=lambda each: each.modified), *current]


def _texts(folder: Path) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        return [each for each in entries if each.is_file() and not _NOT_TEXT.search(each.name)]


def _listed(file: os.DirEntry[str] | Path) -> Iterator[Listed]:
    with contextlib.suppress(FileNotFoundError):
        status = file.stat()
        yield Listed(Path(file), status.st_ino, status.st_size, status.st_mtime)
