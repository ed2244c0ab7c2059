"""The one way in for every kind of file."""

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from stream_tme.rows.block import Unreadable
from stream_tme.rows.known import Known
from stream_tme.rows.roles.account import entry
from stream_tme.rows.times import DateOrder
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.input import Input
from stream_tme_connectors.files.blocks.record_input import RecordInput
from stream_tme_connectors.files.blocks.several import SeveralFiles
from stream_tme_connectors.files.blocks.table_input import TableInput
from stream_tme_connectors.files.formats import READERS
from stream_tme_connectors.files.formats.records import Records
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.source.stream import Source
from stream_tme_connectors.files.source.text import Text

InputFile = Input | SeveralFiles

_NO_OPTIONS = FileOptions()


@contextmanager
def open_input(
    files: str | Sequence[str],
    settings: Settings,
    options: FileOptions = _NO_OPTIONS,
    known: dict[str, Known] | None = None,
    apart: Collection[Path] = (),
) -> Iterator[InputFile]:
    """`files` are paths of files or folders, or "-" for standard input. What is in or under the
    paths `apart` is no part of a folder. Raises `UserError`, here or while reading.
    """
    found = _files_in([files] if isinstance(files, str) else files, apart)
    opener, known = partial(_open_file, settings, options), {} if known is None else known
    with ExitStack() as stack:
        if list(found.values()) == [True]:
            opened: InputFile = stack.enter_context(opener(next(iter(found)), known, None))
        elif "-" in found:
            raise UserError("standard input cannot be read together with other files")
        else:
            opened = SeveralFiles(found, opener, known, settings)
        _check_variables(opened, settings)
        yield opened


def read_source(
    source: Source,
    settings: Settings,
    options: FileOptions,
    known: dict[str, Known],
    order: DateOrder | None = None,
) -> Input:
    opened: Input
    try:
        if options.sheet and not source.workbook:
            raise UserError("it is no workbook, so it has no sheets (--sheet)")
        text = Text(source, options.encoding, settings.max_record_size)
        content = next(filter(None, (read(text, settings, options) for read in READERS)))
        if isinstance(content, Records):
            opened = RecordInput(content, settings, options, known, order)
        else:
            opened = TableInput(content, settings, options, known, order)
    except (UserError, Unreadable) as error:
        if str(error).startswith(source.name + " "):
            raise
        kind = type(error) if isinstance(error, UserError) else UserError
        raise kind(f"{source.name}: {error}") from error
    guess = f", taken to be in {text.guess} (--encoding)" if text.guess else ""
    opened.account.insert(0, entry("Reading", f"{source.name}: {opened.form}{guess}"))
    return opened


@contextmanager
def _open_file(
    settings: Settings,
    options: FileOptions,
    file: str,
    known: dict[str, Known],
    order: DateOrder | None,
) -> Iterator[Input]:
    with ExitStack() as stack:
        yield read_source(Source(file, stack), settings, options, known, order)


def _files_in(paths: Sequence[str], apart: Collection[Path]) -> dict[str, bool]:
    """Each with whether it was named itself. Hidden files and Excel's locks are passed over."""
    found, apart = {}, [path.resolve() for path in apart]
    for path in paths:
        if path == "-" or not os.path.isdir(path):  # noqa: PTH112 - it never raises
            found[path] = True
            continue
        for file in sorted(x for x in Path(path).rglob("*") if x.is_file()):
            is_hidden = any(x.startswith((".", "~$")) for x in file.relative_to(path).parts)
            if not is_hidden and not any(map(file.resolve().is_relative_to, apart)):
                found.setdefault(str(file), False)
    return found


def _check_variables(opened: InputFile, settings: Settings) -> None:
    """A name in the settings that no stream has is a slip, unless it may still come."""
    complaints: dict[str, str | None] = {}
    for key, names in opened.variables.items():
        unknown = (own := settings.for_stream(key)).unknown_variables(names)
        for name in own.named_variables:
            complaints[name] = unknown.get(name) if complaints.get(name, True) else None
    is_complete = isinstance(opened, TableInput) and not settings.name
    for complaint in filter(None, complaints.values()):
        if is_complete or "did you mean" in complaint:
            raise UserError(complaint)
