"""The file of `replay --feedback`: JSON Lines, a JSON array, or CSV."""

import csv
import difflib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import msgspec

from stream_tme.messages import LONGEST_NOTE, Answer, Event
from stream_tme.pipeline.feedback import Feedback
from stream_tme.rows.block import DEFAULT_KEY
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.incidents import Incident

_Seq = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
_SYNONYMS = {"start": "incident", "answer": "as", "verdict": "as"}
_KNOWN = {"incident", "as", *_SYNONYMS, *Event.__struct_fields__, *Incident.__struct_fields__}


class _Entry(msgspec.Struct):
    incident: _Seq
    answer: Answer = msgspec.field(name="as")
    key: str | int = DEFAULT_KEY
    seq: _Seq | None = None
    note: Any = None
    """Files could always have a note of any kind and length beside an answer."""


def read_feedback(path: Path) -> dict[str, list[Feedback]]:
    """By key. Events, and the list of `incidents --json`, are read for their answers."""
    planned: dict[str, list[Feedback]] = {}
    where = str(path)
    try:
        for place, content in _entries(path.read_text(encoding="utf-8-sig")):
            where = f"{path}, {place}"
            if entry := _parsed(content):
                note = None if entry.note is None else str(entry.note)[:LONGEST_NOTE]
                feedback = Feedback(entry.incident, entry.answer, entry.seq, note)
                planned.setdefault(str(entry.key), []).append(feedback)
    except OSError as error:
        raise UserError(f"cannot read the feedback in {path}: {error.strerror}") from error
    except (ValueError, csv.Error, RecursionError) as error:
        raise UserError(
            f"{where}: {error}. Feedback looks like"
            ' {"key": "pump-1", "incident": 1200, "as": "normal"}, or "fault" or "seen"'
        ) from error
    return planned


def _entries(text: str) -> Iterator[tuple[str, Any]]:
    if text.lstrip().startswith("["):
        for number, item in enumerate(msgspec.json.decode(text), 1):
            yield f"item {number}", item
    elif text.lstrip().startswith("{"):
        for number, line in enumerate(text.split("\n"), 1):
            if line.strip():
                yield f"line {number}", msgspec.Raw(line)
    else:
        table = csv.DictReader(io.StringIO(text), restkey="", skipinitialspace=True)
        if table.fieldnames and not _KNOWN.intersection(map(str.lower, table.fieldnames)):
            raise ValueError("it is neither JSON nor CSV with the names key, incident and as")
        for row in table:
            yield f"line {table.line_num}", row


def _parsed(content: Any) -> _Entry | None:
    if isinstance(content, msgspec.Raw):
        content = msgspec.json.decode(content)
    fields = {name.lower(): x for name, x in msgspec.convert(content, dict[str, Any]).items()}
    if fields.get("type", "incident_answered") != "incident_answered" and "v" in fields:
        return None
    for name in fields.keys() - _KNOWN:
        # Other fields are let be, but a slip in `key` or `seq` would change its meaning.
        if near := difflib.get_close_matches(name, ("key", "seq"), 1):
            raise ValueError(f"there is no field named {name!r}; did you mean {near[0]}?")
    given = {_SYNONYMS.get(name, name): x for name, x in fields.items() if x not in (None, "")}
    if "as" not in given and "answer" in fields:
        return None
    return msgspec.convert(given, _Entry, strict=False)
