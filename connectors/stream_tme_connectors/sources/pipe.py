"""Standard input, or a named pipe."""

import os
import select
from dataclasses import dataclass

from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.lines import LineDecoder, NoRowYet
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.sources.lines import (
    PIECE,
    POLL_SECONDS,
    decoder_for,
    log_account,
    overlong,
)
from stream_tme_connectors.sources.source import Intake


@dataclass
class PipeSource:
    """It cannot be read again, so there is no cursor."""

    path: str
    settings: Settings
    options: FileOptions
    place: str = "pipe"

    def __post_init__(self) -> None:
        self.name = "standard input" if self.path == "-" else self.path
        self._decoder: LineDecoder | None = None
        self._line = 1

    def run(self, intake: Intake) -> None:
        try:
            descriptor = 0 if self.path == "-" else os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
            intake.is_up()
            data, has_ended = b"", False
            while not has_ended and intake.await_room():
                more, has_ended = _read(descriptor)
                data = self._take(data + more, intake, has_ended)
        except OSError as error:
            raise UserError(f"cannot read {self.name}: {error.strerror}") from error

    def _take(self, data: bytes, intake: Intake, has_ended: bool) -> bytes:
        """Gives what is left."""
        lines = data if has_ended else data[: data.rfind(b"\n") + 1]
        if not lines:
            if len(data) <= self.settings.max_record_size:
                return data
            intake.add([overlong(data, f"{self.name}, line {self._line}")], {})
            return b""
        try:
            decoder = self._decoder or decoder_for(self.name, lines, self.settings, self.options)
        except NoRowYet:
            if has_ended or len(lines) > PIECE:
                raise
            return data
        if self._decoder is None:
            log_account(self.name, decoder)
        intake.add(decoder.records(lines, self._line), {})
        self._decoder, self._line = decoder, self._line + lines.count(b"\n")
        return data[len(lines) :]


def _read(descriptor: int) -> tuple[bytes, bool]:
    """What is there, and whether that is the last."""
    data = bytearray()
    while len(data) < PIECE and select.select([descriptor], [], [], POLL_SECONDS * (not data))[0]:
        if not (more := os.read(descriptor, PIECE)):
            return bytes(data), True
        data += more
    return bytes(data), False
