"""A file or standard input as plain bytes, unpacked whatever its name says."""

import bz2
import gzip
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from stream_tme.rows.block import Block
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.source.pipe import Pipe

PIECE = 2**20

_LARGEST_PIECE = 8 * PIECE
_RECORDS_WORTH_A_TURN = 100
_MOST_WRAPPINGS = 3
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_TAR = (b"ustar  \0", b"ustar\x0000")
_SAVE_AS_CSV = "save the sheet as CSV"
_EXPORT = "export the table as CSV or Parquet"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": ("an old or encrypted Excel workbook", "save it as xlsx or CSV"),
    b"%PDF": ("a PDF document", _EXPORT),
    b"SQLite format": ("an SQLite database", _EXPORT),
    b"\x89HDF": ("an HDF5 file", _EXPORT),
    b"MATLAB ": ("a MATLAB file", _EXPORT),
    b"\x93NUMPY": ("a NumPy array", _EXPORT),
    b"ARROW1": ("an Arrow or Feather file", _EXPORT),
    b"Obj\x01": ("an Avro file", _EXPORT),
    b"\x80\x04\x95": ("a pickle", _EXPORT),
    b"\x80\x05\x95": ("a pickle", _EXPORT),
    b"7z\xbc\xaf": ("a 7-Zip archive", "unpack it first"),
    b"<?xml": ("an XML document", _EXPORT),
    b"<!DOCTYPE": ("a web page", "download the raw file"),
    b"<html": ("a web page", "download the raw file"),
    b"version https://git-lfs": ("a Git LFS pointer", "fetch the data with `git lfs pull`"),
}


class Source:
    """`head` is the first piece of the bytes. What is opened is closed with `stack`.

    A source `is_live` if it is a pipe whose writer paused at once, so that it may never end.
    """

    def __init__(self, file: str, stack: ExitStack, content: IO[bytes] | None = None) -> None:
        """`content` stands in for the file's own."""
        self.name = "standard input" if file == "-" else file
        self.stack = stack
        self._piece = PIECE
        self.workbook: IO[bytes] | None = None
        try:
            content = content or (sys.stdin.buffer if file == "-" else None)
            self._raw = content or stack.enter_context(Path(file).open("rb"))  # noqa: SIM115
            self._size = self._raw.seekable() and os.fstat(self._raw.fileno()).st_size
        except OSError as error:
            if not content:
                raise UserError(f"cannot read {file}: {error.strerror}") from error
            self._size = 0
        self._pipe = Pipe.behind(self._raw)
        self._stream: Any = self._pipe or self._raw
        self.head = self._read()
        for _ in range(_MOST_WRAPPINGS):
            if (unpack := self._unpacker()) and (unpacked := self._guarded(unpack)):
                self._stream = stack.enter_context(unpacked)
                self.head = self._read()
        self.is_pipe = self._stream is self._pipe
        self.is_live = self.is_pipe and self._stream.is_paused
        self.bytes_read = len(self.head)
        self._refuse_other_formats()

    @property
    def progress(self) -> float | None:
        if self.workbook or not self._size:
            return None
        return min(self._raw.tell() / self._size, 1.0)

    def pieces(self) -> Iterator[bytes]:
        """An empty piece says that the next may be long in coming."""
        piece = self.head
        while piece:
            yield piece
            if self.is_pipe and self._stream.may_wait:
                yield b""
            piece = self._read()
            self.bytes_read += len(piece)

    def fit_pieces_to(self, block: Block) -> None:
        """Read more at once if many streams share a piece, for each one's turn has a fixed cost."""
        streams = len({run.content.key for run in block.runs})
        if streams > 4 and block.size < _RECORDS_WORTH_A_TURN * streams and self._size:
            self._piece = min(2 * self._piece, _LARGEST_PIECE)

    def seekable(self) -> IO[bytes]:
        """The same bytes from their start, copied to a temporary file if need be."""
        if self._stream is self._raw and self._size:
            self._raw.seek(0)
            return self._raw
        copy = self.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._guarded(lambda: shutil.copyfileobj(self._rewound(), copy))
        copy.seek(0)
        return copy

    def _read(self) -> bytes:
        return self._guarded(lambda: self._stream.read(self._piece))

    def _rewound(self) -> Any:
        return _Rewound(self.head, self._stream)

    def _guarded(self, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except (*_DAMAGE, ValueError) as error:
            raise UserError(f"{self.name} is cut off or damaged: {error}") from error

    def _unpacker(self) -> Callable[[], Any] | None:
        unpackers: dict[bytes, Callable[[], Any]] = {
            b"\x1f\x8b": lambda: gzip.open(self._rewound()),  # noqa: SIM115
            b"\xfd7zXZ": lambda: lzma.open(self._rewound()),  # noqa: SIM115
            b"\x28\xb5\x2f\xfd": lambda: _open_zstd(self.seekable()),
            b"PK\x03\x04": self._only_member,
        }
        if self.head[:3] == b"BZh" and self.head[4:10] == b"1AY&SY":
            return lambda: bz2.open(self._rewound())
        return next((x for magic, x in unpackers.items() if self.head.startswith(magic)), None)

    def _only_member(self) -> IO[bytes] | None:
        if self.workbook:
            return None
        archive = self.stack.enter_context(zipfile.ZipFile(file := self.seekable()))
        names = [x for x in archive.namelist() if not x.endswith("/") and "__MACOSX" not in x]
        if "xl/workbook.xml" in names:
            self.workbook = file
            return None
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise UserError(f"{self.name} is a spreadsheet or an office document: {_SAVE_AS_CSV}")
        if len(names) != 1:
            raise UserError(f"{self.name} is a zip of {len(names)} files: unpack it and name one")
        return archive.open(names[0])

    def _refuse_other_formats(self) -> None:
        start = self.head[:100].lstrip()
        for magic, (what, cure) in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise UserError(f"{self.name} is {what}: {cure}")
        if self.head[257:265] in _TAR:
            raise UserError(f"{self.name} is a tar archive: unpack it first")


class _Rewound:
    """A stream with the bytes that were already read from it put back in front."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._at, self._rest = head, 0, rest

    def read(self, size: int = PIECE) -> bytes:
        taken = self._head[self._at : self._at + size]
        self._at += len(taken)
        while len(taken) < size and (more := self._rest.read(size - len(taken))):
            taken += more
        return taken


def _open_zstd(file: IO[bytes]) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")
