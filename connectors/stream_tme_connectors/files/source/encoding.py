"""Bytes in any encoding to UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator

from stream_tme_connectors.errors import UserError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "cp1252"
_NOT_LATIN = ["cp1251", "cp1253", "cp932", "gb18030", "cp950", "cp949", "koi8_r", "cp866"]
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_STRAY_BYTES = "stream_tme.western"


def detect_encoding(head: bytes, name: str) -> tuple[str, bool]:
    """The encoding of a file that begins so, and whether that is only a guess."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, False
    start = head[:4096]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 > 8 * start[1 - offset :: 2].count(0):
            return encoding, False
    if len(_CONTROL.findall(start)) > len(start) / 20:
        raise UserError(
            f"{name} is not text: give CSV, TSV, a table with spaces, JSON Lines or Parquet"
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # One damaged byte does not make a legacy file of one that has UTF-8 elsewhere.
        text = head.decode(errors="replace")
        strays = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", "ignore")) < 2 * strays:
            return _code_page(head), True
    return "utf-8", False


def as_utf8(pieces: Iterable[bytes], encoding: str, name: str) -> Iterator[bytes]:
    """Valid UTF-8, with no mark at the start and with a plain line feed at the end of each line."""
    errors = _STRAY_BYTES if encoding in ("utf-8", _WESTERN) else "replace"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    after_return, is_first = False, True
    for piece in pieces:
        if not piece:
            yield piece
            continue
        if encoding != "utf-8" or not piece.isascii() or decoder.getstate()[0]:
            try:
                text = decoder.decode(piece)
            except UnicodeError as error:
                raise UserError(f"{name} is not in {encoding}: {error}") from error
            piece = (text.lstrip("\ufeff") if is_first else text).encode(errors="replace")
        if after_return:
            piece = piece.removeprefix(b"\n")
        after_return, is_first = piece.endswith(b"\r"), False
        if b"\r" in piece:
            piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield piece


def _code_page(head: bytes) -> str:
    """Lone accented letters are taken as Western. Whole words of high bytes are another script."""
    words = re.findall(rb"[\x80-\xff]+", head)
    if sum(len(word) for word in words if len(word) > 2) <= sum(map(len, words)) / 2:
        return _WESTERN
    from charset_normalizer import from_bytes

    lines = [line for line in head.splitlines() if not line.isascii()][:200]
    text = re.sub(rb"[\d.,;\t]+", b" ", b" ".join(lines))
    best = from_bytes(text, cp_isolation=_NOT_LATIN).best()
    return best.encoding if best else _WESTERN


def _read_as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


codecs.register_error(_STRAY_BYTES, _read_as_western)
