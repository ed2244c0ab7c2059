"""The service's log: one line an event, as JSON or as text, with secrets struck out."""

import json
import logging
import sys
from collections.abc import Iterable
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

_logger = logging.getLogger("stream_tme")
_logger.addHandler(logging.NullHandler())
_context: ContextVar[dict[str, Any]] = ContextVar("fields")


def debug(message: str, **fields: Any) -> None:
    _logger.debug(message, extra={"fields": fields})


def info(message: str, **fields: Any) -> None:
    _logger.info(message, extra={"fields": fields})


def warning(message: str, **fields: Any) -> None:
    _logger.warning(message, extra={"fields": fields})


def error(message: str, **fields: Any) -> None:
    _logger.error(message, extra={"fields": fields})


def describe_thread(**fields: Any) -> None:
    """Add these to each line from this thread, and from those that run in its context."""
    _context.set(fields)


def configure(style: str | None, level: str, secrets: Iterable[str]) -> None:
    """Log to standard error. With no style, a terminal gets text and anything else JSON."""
    handler = logging.StreamHandler()
    as_text = sys.stderr.isatty() if style is None else style == "text"
    handler.setFormatter(_Formatter(as_text, secrets))
    _logger.addHandler(handler)
    _logger.setLevel(level.upper())
    if level == "debug":
        # Never below INFO: the client's debug lines hold whole requests, passwords included.
        client = logging.getLogger("kafka")
        client.addHandler(handler)
        client.setLevel(logging.INFO)


def redact(text: str, secrets: Iterable[str]) -> str:
    for secret in secrets:
        text = text.replace(secret, "[secret]")
    return text


class _Formatter(logging.Formatter):
    def __init__(self, as_text: bool, secrets: Iterable[str]) -> None:
        super().__init__()
        self._as_text = as_text
        self._secrets = tuple(secrets)

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), redact(record.getMessage(), self._secrets)
        fields = {
            name: redact(value, self._secrets) if isinstance(value, str) else value
            for name, value in getattr(record, "fields", {"logger": record.name}).items()
        }
        fields |= _context.get({})
        if not self._as_text:
            return json.dumps({"time": time, "level": level, "message": message, **fields})
        # Quoting keeps a stream's name from forging a line or steering the terminal.
        details = "".join(f" {name}={json.dumps(value)}" for name, value in fields.items())
        return f"{time} {level.upper():7} {message}{details}"
