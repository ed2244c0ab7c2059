"""The file of `--save-state` and `--state`."""

import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from msgspec import Struct

from stream_tme.monitor.sibling import newcomer_like
from stream_tme.pipeline import Pipeline
from stream_tme.pipeline.stream import StreamState
from stream_tme.rows.roles.account import listed
from stream_tme.settings import Settings
from stream_tme.storage import decode_stream, saved
from stream_tme_connectors.errors import UserError


class StateFile(Struct):
    streams: dict[str, bytes]
    """By key, for `Pipeline.import_stream` or `Pipeline.starting_states`."""
    clock: bytes | None
    reset: dict[str, str]
    """The streams that were left out, each with the changes of settings that it cannot survive."""

    def load_into(self, pipeline: Pipeline) -> None:
        for key, state in self.streams.items():
            pipeline.import_stream(key, state)
        siblings = {each.like for each in pipeline.settings.variants()}
        pipeline.starting_states = {x: state for x, state in self.streams.items() if x in siblings}
        if self.clock:
            pipeline.import_clock(self.clock)


def read_state(path: Path, settings: Settings, *, allow_reset: bool = False) -> StateFile:
    """Every stream is checked. Raises `UserError`."""
    try:
        content = saved.decode_saved(path.read_bytes())
        found = StateFile({}, content.clock, {})
        for key, stream in content.streams.items():
            decode_stream(stream.state, StreamState)
            if changes := saved.incompatible_changes(stream.settings, settings.for_stream(key)):
                found.reset[key] = changes
            else:
                found.streams[key] = stream.state
    except OSError as error:
        raise UserError(f"cannot read the state in {path}: {error.strerror}") from error
    except ValueError as error:
        raise UserError(f"cannot start from {path}: {error}") from error
    if found.reset and not allow_reset:
        raise UserError(
            f"cannot start from {path}: {next(iter(found.reset.values()))}. The model, window and"
            f" open incidents of {listed(list(found.reset))} would be lost. Restore the settings,"
            " or add --allow-reset to warm up anew"
        )
    check_siblings(found.streams, settings)
    return found


def check_siblings(streams: Mapping[str, bytes], settings: Settings) -> None:
    """Raises `UserError` unless each `--like` names one of these that a stream can start from."""
    for each in (each for each in settings.variants() if each.like):
        if (state := streams.get(key := str(each.like))) is None:
            raise UserError(f"--state has no stream {key!r} (--like), only {listed(list(streams))}")
        if changes := saved.incompatible_changes(asdict(settings.for_stream(key)), each):
            raise UserError(f"the model of {key!r} (--like) does not fit these settings: {changes}")
        try:
            newcomer_like(decode_stream(state, StreamState).monitor, each)
        except ValueError as error:
            raise UserError(str(error)) from error


def check_replaceable(path: Path) -> None:
    """Before the work is done: the place can be written, and holds no file but a sound state."""
    try:
        if path.exists() and (not path.is_file() or path.stat().st_size):
            saved.decode_saved(path.read_bytes() if path.is_file() else b"")
        path.parent.mkdir(parents=True, exist_ok=True)
        (probe := _beside(path.resolve())).touch()
        probe.unlink()
    except OSError as error:
        raise _cannot_write(path, error) from error
    except ValueError as error:
        raise UserError(f"{path} will not be replaced (--save-state): {error}") from error


def write_state(path: Path, pipeline: Pipeline) -> None:
    """Whenever this is cut short, the file holds the old state or the new."""
    settings = pipeline.settings
    streams = {
        key: (settings.for_stream(key), pipeline.export_stream(key)) for key in pipeline.keys
    }
    target = path.resolve()
    partial = _beside(target)
    try:
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            file.write(saved.encode_saved(streams, pipeline.export_clock()))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        partial.unlink(missing_ok=True)


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")


def _cannot_write(path: Path, error: OSError) -> UserError:
    return UserError(f"cannot save the state to {path}: {error.strerror}")
