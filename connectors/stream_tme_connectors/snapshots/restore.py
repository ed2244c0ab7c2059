"""From a checkpoint to a pipeline."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

from stream_tme.pipeline import Pipeline
from stream_tme.pipeline.quota import Quota, WindowQuota
from stream_tme.settings import Settings
from stream_tme.storage.saved import incompatible_changes
from stream_tme_connectors.snapshots.ledger import Manifest, Saved

Clock = Callable[[], float] | None


def changed_settings(manifest: Manifest, settings: Settings) -> str:
    """The changes that the saved state cannot carry on through, in words. Empty if none."""
    return incompatible_changes(manifest.settings, settings)


def changed_streams(before: Pipeline, settings: Settings) -> dict[str, str]:
    """The same for each stream that has any, where patterns give streams their own settings."""
    was = before.settings.for_stream
    changes = {
        key: incompatible_changes(dataclasses.asdict(was(key)), settings.for_stream(key))
        for key in before.keys
    }
    return {key: words for key, words in changes.items() if words}


def restore(
    manifest: Manifest,
    saved: Saved,
    settings: Settings,
    clock: Clock = None,
    check: Callable[[Pipeline], None] = lambda _: None,
) -> tuple[Pipeline, dict[str, str]]:
    """The pipeline as it was, under its old settings, and why any stream is missing from it.

    `check` is called as it grows, and may raise.
    """
    old = dataclasses.replace(settings, **_known_settings(manifest))
    quota = Quota if manifest.counts_all_memory else WindowQuota
    pipeline, damaged = Pipeline(old, clock=clock, quota=quota), {}
    for key, snapshot in saved.snapshots(manifest.streams):
        try:
            pipeline.import_stream(key, snapshot())
        except ValueError as error:
            damaged[key] = str(error)
        check(pipeline)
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
    known = {name: value for name, value in manifest.settings.items() if name in names}
    return {"streams": None} | known
