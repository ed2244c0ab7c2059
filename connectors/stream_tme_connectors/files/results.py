"""The folder that a replay writes: one file of JSON Lines or Parquet for each kind of message."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Self, TypeVar

import msgspec

from stream_tme.messages import Event, Message, Output, Reject, Risk, Shape, Trace, Verdict
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.encoded import Encoded, as_lines, encode

Kind = TypeVar("Kind", bound=Message)

KINDS = ("verdicts", "shapes", "events", "rejects")
OPTIONAL_KINDS = ("risk", "traces")
"""Only there if portfolios were given, and if there was an incident."""

_UNFINISHED = "UNFINISHED.txt"
"""It is written first and removed last, so that it stays however a replay is cut short."""
_BATCH_BYTES = 2**20


class ResultsWriter:
    def __init__(self, folder: Path, *, overwrite: bool = False, as_parquet: bool = False) -> None:
        self._as_parquet = as_parquet
        self._folder = folder
        self._overwrite = overwrite

    def __enter__(self) -> Self:
        if not self._overwrite:
            check_unused(self._folder)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            (self._folder / _UNFINISHED).write_text("The replay has not reached its end.\n")
            for path in paths_in(self._folder)[len(KINDS) :]:
                path.unlink(missing_ok=True)
            paths = paths_in(self._folder)[: len(KINDS)]
            with ExitStack() as stack:
                self._files = [stack.enter_context(path.open("wb")) for path in paths]
                self._stack = stack.pop_all()
        except OSError as error:
            raise self._cannot_write(error) from error
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            self._stack.close()
            if failure is None:
                if self._as_parquet:
                    self._convert()
                (self._folder / _UNFINISHED).unlink()
        except OSError as error:
            raise self._cannot_write(error) from error

    def write(self, output: Output) -> None:
        self.write_encoded(encode(output))

    def write_encoded(self, encoded: Encoded) -> None:
        rest = encoded.rest
        texts = encoded.verdicts, encoded.shapes, as_lines(rest.events), as_lines(rest.rejects)
        try:
            for text, file in zip(texts, self._files, strict=True):
                file.write(text)
                file.flush()
            for kind, messages in ("risk", rest.risks), ("traces", rest.traces):
                if messages:
                    with (self._folder / f"{kind}.jsonl").open("ab") as file:
                        file.write(as_lines(messages))
        except OSError as error:
            raise self._cannot_write(error) from error

    def _convert(self) -> None:
        from stream_tme_connectors.files.parquet_results import convert

        kinds: list[type[Message]] = [Verdict, Shape, Event, Reject, Risk, Trace]
        for path, kind in zip(paths_in(self._folder), kinds, strict=False):
            if path.exists():
                convert(path, kind)

    def _cannot_write(self, error: OSError) -> UserError:
        return UserError(f"cannot write the results to {self._folder}: {error.strerror}")


def paths_in(folder: Path) -> list[Path]:
    lines = [f"{kind}.jsonl" for kind in KINDS + OPTIONAL_KINDS]
    tables = [f"{name}.parquet" for name in (*KINDS, *OPTIONAL_KINDS, "forecasts", "holdings")]
    return [folder / name for name in lines + tables]


def file_of(folder: Path, name: str) -> Path:
    """Where one kind of message is, if the folder has it in either format."""
    lines, table = folder / f"{name}.jsonl", folder / f"{name}.parquet"
    return table if table.is_file() and not lines.exists() else lines


def check_unused(folder: Path) -> None:
    if any(path.exists() for path in paths_in(folder)):
        raise UserError(
            f"{folder} already holds results: choose another folder with --out, or add --overwrite"
        )


def why_unfinished(folder: Path) -> str | None:
    if not (folder / _UNFINISHED).exists():
        return None
    return (
        "These results are unfinished: the replay is still running, or it was killed, ran out of"
        " disk or failed. Later rows and incidents are missing; run it again with --overwrite."
    )


def read_batches(path: Path, kind: type[Kind]) -> Iterator[list[Kind]]:
    """The last line of unfinished results may have been cut off, and is then left out."""
    if path.suffix == ".parquet":
        from stream_tme_connectors.files import parquet_results

        yield from parquet_results.read_batches(path, kind)
        return
    decoder, lines_before = msgspec.json.Decoder(kind), 0
    may_be_cut = why_unfinished(path.parent) is not None
    try:
        with path.open("rb") as file:
            while lines := file.readlines(_BATCH_BYTES):
                batch = []
                for line in lines:
                    lines_before += 1
                    if not line.isspace() and (line.endswith(b"\n") or not may_be_cut):
                        batch.append(decoder.decode(line))
                yield batch
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        what = kind.__name__.lower()
        raise UserError(f"{path}, line {lines_before}, is no {what} message: {error}") from error
