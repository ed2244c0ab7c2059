"""JSON records: one to a line, in one array, or each spread over many lines."""

import re
from collections.abc import Iterable, Iterator

from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.formats.records import Records
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.text import Text

_START = re.compile(rb'\s*(?:\{\s*["}]|\[\s*(?:[{\["]|(?:-?[\d.eE+-]+|null|NaN)\s*[,\]]))')
_ARRAY_OF_RECORDS = re.compile(rb"\[\s*[{\[]")
_TOKEN = re.compile(rb'"(?:\\.|[^"\\\n])*+(?:"|\\?\Z|(?=\\?\n))|[\[\]{}]')


def read(text: Text, settings: Settings, options: FileOptions) -> Records | None:
    # The first line of a live feed may be a whole array with none after it yet.
    is_one_line = text.source.is_live and text.head.rstrip().endswith(b"]")
    if _is_spread(text.head) and not is_one_line:
        lines = _one_a_line(text.pieces(), settings.max_record_size)
        return Records("JSON records", text.chunks(lines), "record")
    first = text.first_lines(20)
    if sum(bool(_START.match(line)) for line in first) > len(first) / 3:
        return Records("JSON records", text.chunks())
    return None


def end_of_first_value(data: bytes) -> int | None:
    """Where the first array or object closes, if it does."""
    depth = 0
    for token in _TOKEN.finditer(data):
        depth += (token[0] in b"[{") - (token[0] in b"]}")
        if not depth:
            return token.end()
    return None


def _is_spread(head: bytes) -> bool:
    """Whether records come in one big array, or each over many lines."""
    first, _, rest = head.strip().rstrip(b"`\n").partition(b"\n")
    if (first := first.strip()) in (b"[", b"{"):
        return True
    return bool(_ARRAY_OF_RECORDS.match(first)) and not (rest and first.endswith(b"]"))


def _one_a_line(pieces: Iterable[bytes], longest: int) -> Iterator[bytes]:
    """Spread records as JSON Lines."""
    rest, outer, depth, scanned = b"", None, 0, 0
    for piece in pieces:
        data, lines, start = rest + piece, [], 0
        outer = int(data.lstrip().startswith(b"[")) if outer is None else outer
        for token in _TOKEN.finditer(data, scanned):
            if token[0][0] == ord('"') and token.end() == len(data):
                break
            scanned = token.end()
            if token[0] in b"[{":
                depth += 1
                start = token.start() if depth == outer + 1 else start
            elif token[0] in b"]}" and (depth := depth - 1) == outer:
                lines.append(data[start:scanned].replace(b"\n", b" ") + b"\n")
        start = start if depth > outer else scanned
        rest, scanned = data[start:], scanned - start
        if len(rest) > longest:
            raise UserError(f"a record has over {longest:,} bytes (--max-record-size)")
        if lines or not piece:
            yield b"".join(lines)
    if rest.strip():
        yield rest.replace(b"\n", b" ")
