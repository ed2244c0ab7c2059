"""A growing file, or a folder of files. Each line is taken once, with its file's bookmark."""

import contextlib
import functools
import os
from pathlib import Path
from typing import IO

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.lines import LineDecoder, NoRowYet
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.sources import listing
from stream_tme_connectors.sources.bookmarks import Bookmark, Bookmarks
from stream_tme_connectors.sources.lines import (
    PIECE,
    POLL_SECONDS,
    decoder_for,
    log_account,
    overlong,
)
from stream_tme_connectors.sources.listing import Listed
from stream_tme_connectors.sources.source import Down, Intake, Refused

_DECODERS_KEPT = 32
_PEEK_BYTES = 2**14


class FileSource:
    def __init__(self, path: Path, settings: Settings, options: FileOptions) -> None:
        self.name, self.place = _shown(path), "follow"
        self._path, self._settings, self._options = path, settings, options

    def run(self, intake: Intake) -> None:
        with contextlib.closing(_Reading(self._path, self._settings, self._options, intake)) as it:
            while not intake.stop.is_set():
                try:
                    it.catch_up()
                except OSError as error:
                    where = _shown(error.filename or self._path)
                    raise Down(f"cannot read {where}: {error.strerror}") from error
                intake.stop.wait(POLL_SECONDS)


class _Reading:
    def __init__(
        self, path: Path, settings: Settings, options: FileOptions, intake: Intake
    ) -> None:
        self._path, self._settings, self._intake = path, settings, intake
        self._bookmarks = Bookmarks(cursors := intake.cursors())
        self._last_head = cursors.get("head", b"")
        """Of a single file. Some loggers write no header again after a rotation."""
        self._decoder = functools.partial(decoder_for, settings=settings, options=options)
        self._decoders: dict[str, LineDecoder] = {}
        self._done: dict[Listed, str] = {}
        """The files as they were when last read to their ends, each with its bookmark's id."""
        self._left_out: set[Path] = set()
        self._held: IO[bytes] | None = None
        """The file as last opened, for the lines that it got just before it was deleted."""

    def close(self) -> None:
        if self._held is not None:
            self._held.close()

    def catch_up(self) -> None:
        """Raises `OSError` or `Down`."""
        is_folder = self._path.is_dir()
        files = self._in_folder() if is_folder else self._with_rotated()
        for listed in (each for each in files if each not in self._done):
            try:
                with contextlib.suppress(FileNotFoundError), listed.path.open("rb") as file:
                    self._done[listed] = self._read(file, listed, is_single=not is_folder)
            except (Refused, PermissionError) as error:
                if not is_folder and listed.is_ours:
                    raise
                self._leave_out(listed, error)
        self._done = {each: self._done[each] for each in files if each in self._done}
        if not is_folder and not self._path.exists() and self._held is None:
            raise Down("it does not exist")
        if files and (gone := self._bookmarks.forget_all_but(self._done.values())):
            self._intake.add([], gone)
        self._intake.is_up()

    def _in_folder(self) -> list[Listed]:
        """In the order of their first rows, for a copy does not keep the dates of files."""
        files = listing.in_folder(self._path)
        changed = [each for each in files if each not in self._done]
        if len({each.path for each in changed} - {each.path for each in self._done}) > 1:
            changed.sort(key=lambda each: (self._first_time(each), each.modified, each.path))
        else:
            changed.sort(key=lambda each: each.modified)
        return [*(each for each in files if each in self._done), *changed]

    def _first_time(self, listed: Listed) -> int:
        with contextlib.suppress(OSError, UserError), listed.path.open("rb") as file:
            head = file.read(_PEEK_BYTES) + file.readline(PIECE)
            records = self._decoder(_shown(listed.path), head).records(head, 1)
            first = [each for each in records if not each.fault][:1]
            return int(Pipeline(self._settings).times_of(first)[0]) if first else 0
        return 0

    def _with_rotated(self) -> list[Listed]:
        files = listing.with_rotated(self._path, self._bookmarks)
        if self._held is not None:
            status = os.fstat(self._held.fileno())
            if status.st_ino not in {each.inode for each in files}:
                is_replaced = any(each.path == self._path and each.size for each in files)
                gone = Listed(self._path, status.st_ino, status.st_size, 0, is_replaced)
                self._read(self._held, gone, is_single=True)
        with contextlib.suppress(FileNotFoundError):
            held = self._path.open("rb")
            self.close()
            self._held = held
        return files

    def _leave_out(self, listed: Listed, error: Exception) -> None:
        if listed.is_ours and listed.path not in self._left_out:
            logs.warning("a file is left out", file=_shown(listed.path), cause=str(error))
        self._left_out.add(listed.path)
        self._done[listed] = ""

    def _read(self, file: IO[bytes], listed: Listed, *, is_single: bool) -> str:
        """To the end of its last whole line. Gives its bookmark's id, if it has one."""
        intake, name, status = self._intake, _shown(listed.path), os.fstat(file.fileno())
        # A file that has begun since the listing waits for the next, and so for the last one's end.
        was_read = is_single and any(each.inode == listed.inode for each in self._bookmarks.all)
        if not listed.size or (status.st_ino != listed.inode and (was_read or not listed.is_ours)):
            return ""
        mark = self._bookmarks.of(file, status.st_size, status.st_ino)
        while (mark or listed.is_ours) and intake.await_room():
            offset = file.seek(mark.offset if mark else 0)
            data = file.read(PIECE) + file.readline(self._settings.max_record_size + 1)
            is_last = listed.is_finished and offset + len(data) == listed.size
            lines = data if is_last else data[: data.rfind(b"\n") + 1]
            if not lines and len(data) <= PIECE + self._settings.max_record_size:
                break
            if mark and not mark.is_in(file, offset):
                break
            cursors: dict[str, bytes] = {}
            try:
                mark = mark or self._begin(name, lines or data, cursors if is_single else None)
                decoder = self._decoder_of(mark, name, file)
            except UserError as error:
                if isinstance(error, NoRowYet) and len(data) < PIECE:
                    break
                raise Refused(str(error)) from error
            records = decoder.records(lines, mark.line) if lines else [overlong(data, name)]
            mark.inode, mark.modified = status.st_ino, status.st_mtime
            intake.add(records, cursors | mark.advance(file, lines or data))
            intake.is_up()
        return mark.id if mark else ""

    def _begin(self, name: str, head: bytes, cursors: dict[str, bytes] | None) -> Bookmark:
        before = self._bookmarks.latest
        if cursors is not None and before and self._goes_on_under_last_head(name, head, before):
            mark = Bookmark(0, before.line)
        else:
            mark = Bookmark(len(head))
            decoder = self._decoders[mark.id] = self._decoder(name, head)
            log_account(name, decoder)
            if cursors is not None:
                self._last_head = cursors["head"] = head
        self._bookmarks.all.append(mark)
        return mark

    def _goes_on_under_last_head(self, name: str, head: bytes, before: Bookmark) -> bool:
        first = head[: head.find(b"\n") + 1]
        if not self._last_head or first.startswith((b"{", b"[")):
            return False
        records = self._decoder(name, self._last_head).records(first, before.line)
        output = Pipeline(self._settings).receive(records)
        return bool(records) and not output.rejects and not self._last_head.startswith(first)

    def _decoder_of(self, mark: Bookmark, name: str, file: IO[bytes]) -> LineDecoder:
        if (decoder := self._decoders.pop(mark.id, None)) is None:
            file.seek(0)
            decoder = self._decoder(name, file.read(mark.head) if mark.head else self._last_head)
        self._decoders[mark.id] = decoder
        if len(self._decoders) > _DECODERS_KEPT:
            del self._decoders[next(iter(self._decoders))]
        return decoder


def _shown(path: Path | str) -> str:
    return os.fsencode(path).decode(errors="backslashreplace")
