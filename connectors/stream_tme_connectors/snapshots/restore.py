"""From a checkpoint to a pipeline."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

from stream_tme.pipeline import Pipeline
from stream_tme.settings import Settings, flag
from stream_tme_connectors.snapshots.ledger import Manifest, Saved

Clock = Callable[[], float] | None

# They decide which records get in, and no state depends on their values.
_LIMITS = frozenset(
    {"max_record_size", "max_depth", "max_variables", "max_streams", "max_memory", "expire_after"}
)


def changed_settings(manifest: Manifest, settings: Settings) -> str:
    """The changes that the saved state cannot carry on through, in words. Empty if none."""
    now = dataclasses.asdict(settings)
    return "; ".join(
        f"{flag(name)} was {before}, and is {now[name]} now"
        for name, before in _known_settings(manifest).items()
        if name not in _LIMITS and before != now[name]
    )


def restore(
    manifest: Manifest, saved: Saved, settings: Settings, clock: Clock = None
) -> tuple[Pipeline, dict[str, str]]:
    """The pipeline as it was, under its old limits, and why any stream is missing from it."""
    limits = {name: value for name, value in manifest.settings.items() if name in _LIMITS}
    pipeline = Pipeline(dataclasses.replace(settings, **limits), clock=clock)
    damaged = {}
    for key, checkpoint in manifest.streams.items():
        try:
            pipeline.import_stream(key, saved.snapshot(key, checkpoint))
        except ValueError as error:
            damaged[key] = str(error)
    pipeline.import_clock(manifest.clock)
    return pipeline, damaged


def transfer(sources: Iterable[Pipeline], target: Pipeline) -> None:
    """Move every stream. Of two with one key, the first is kept."""
    for source in sources:
        for key in list(source.keys):
            if key not in target.keys:
                target.import_stream(key, source.export_stream(key))
            source.drop_stream(key)


def _known_settings(manifest: Manifest) -> dict[str, Any]:
    names = {each.name for each in dataclasses.fields(Settings)}
    return {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in manifest.settings.items()
        if name in names
    }
