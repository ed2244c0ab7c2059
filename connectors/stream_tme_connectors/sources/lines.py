"""What followed files and pipes have in common."""

import codecs

from stream_tme.rows.block import Record, Unreadable
from stream_tme.settings import Settings
from stream_tme_connectors import logs
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.lines import LineDecoder
from stream_tme_connectors.files.options import FileOptions

PIECE = 2**20
POLL_SECONDS = 0.25


def decoder_for(name: str, head: bytes, settings: Settings, options: FileOptions) -> LineDecoder:
    """Raises `UserError`."""
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise UserError(f"{name} is in UTF-16, which cannot be followed: have it written in UTF-8")
    return LineDecoder(name, head, settings, options)


def log_account(name: str, decoder: LineDecoder) -> None:
    logs.info("a file is read so", file=name, account="; ".join(decoder.account))


def overlong(start: bytes, source: str) -> Record:
    why = Unreadable("limit", "the line is longer than --max-record-size")
    return Record(start, source=source, fault=why)
