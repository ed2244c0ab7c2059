"""Tells JSON from a table, and puts records that are spread out on a line each."""

import re
from collections.abc import Iterable, Iterator

from stream_tme_connectors.errors import UserError

COMMENTS = (b"#", b"//")

_START = re.compile(rb'\s*(?:\{\s*["}]|\[\s*(?:[{\["]|(?:-?[\d.eE+-]+|null|NaN)\s*[,\]]))')
_ARRAY_OF_RECORDS = re.compile(rb"\[\s*[{\[]")
_TOKEN = re.compile(rb'"(?:\\.|[^"\\\n])*+(?:"|\\?\Z|(?=\\?\n))|[\[\]{}]')


def is_json(head: bytes) -> bool:
    """Whether enough of the first lines begin as records do."""
    lines = [x for x in head[:65536].split(b"\n") if x.strip() and not x.startswith(COMMENTS)][:20]
    return is_spread(head) or sum(bool(_START.match(line)) for line in lines) > len(lines) / 3


def is_array_of_records(text: bytes) -> bool:
    return bool(_ARRAY_OF_RECORDS.match(text))


def is_spread(head: bytes) -> bool:
    """Whether records come in one big array, or each over many lines."""
    first, _, rest = head.strip().partition(b"\n")
    if (first := first.strip()) in (b"[", b"{"):
        return True
    return is_array_of_records(first) and not (rest and first.endswith(b"]"))


def one_a_line(pieces: Iterable[bytes], longest: int) -> Iterator[bytes]:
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
        if lines:
            yield b"".join(lines)
    if rest.strip():
        yield rest.replace(b"\n", b" ")
