"""A file as recordings: just the rows that a replay would give to each stream's monitor."""

import dataclasses
import difflib
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from stream_tme._arrays import Floats, empty_rows, forward_filled
from stream_tme.messages import Output, Reject
from stream_tme.pipeline import Pipeline
from stream_tme.pipeline.hosting import LocalMonitor
from stream_tme.pipeline.merge import merge
from stream_tme.rows import names as naming
from stream_tme.rows.block import Block, Rows, Run, quoted
from stream_tme.rows.roles.account import entry, listed
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.evaluation.recording import Recording
from stream_tme_connectors.files.options import FileOptions
from stream_tme_connectors.files.reader import open_input

_HEALTHY = {"normal", "ok", "good", "healthy", "nominal", "benign", "running", "no fault"}
_HEALTHY |= {"", "-", "0", "false", "f", "no", "n", "none", "off"}
_LABEL = "\0label"
"""The name that the label goes through the pipeline under, to stay with its row."""
_NORMAL, _FAULTY = 1.0, 2.0
"""Both would pass for prices."""


class _Recorder(LocalMonitor):
    """Stands where a monitor would, and keeps the rows."""

    def __init__(self, settings: Settings, key: str) -> None:
        super().__init__(settings, key=key)
        self.parts: list[Rows] = []

    def update_many(self, rows: Any, names: Any = None, times: Any = None) -> Output:
        self.parts.append(Rows(self.key, names, rows, times))
        return Output()

    def recording(self) -> Recording:
        whole, self.parts = merge(self.parts), []
        is_label = np.array([name == _LABEL for name in whole.names])
        labels = forward_filled(np.full(is_label.sum(), _NORMAL), whole.values[:, is_label])[1:]
        names = [name for name in whole.names if name != _LABEL]
        rows = np.ascontiguousarray(whole.values[:, ~is_label])
        return Recording(self.key, names, rows, whole.times, labels.sum(axis=1) > _NORMAL)


def read_history(
    files: Sequence[str],
    settings: Settings,
    options: FileOptions,
    label: str | None,
    apart: Collection[Path],
) -> tuple[list[Recording], list[str]]:
    """Also how the file was read. A stream that expires and comes back has two recordings.

    The paths `apart` are no part of a folder.
    """
    if label:
        settings, options = _keeping(label, settings, options)
    recorders: list[_Recorder] = []

    def recorder_for(key: str) -> _Recorder:
        recorders.append(_Recorder(settings.for_stream(key), key))
        return recorders[-1]

    pipeline, labeller = Pipeline(settings, monitor_for=recorder_for), _Labeller(label)
    rejects: list[Reject] = []
    try:
        with open_input(files, settings, options, apart=apart) as source:
            for block in map(labeller.relabelled, source.blocks()):
                rejects = (rejects + pipeline.process_block(block).rejects)[:1]
            rejects += pipeline.finish().rejects
            account = list(_without_label(source.account, label))
            account += [entry("Warning", each) for each in source.concerns]
    except UserError as error:
        if label and f"{quoted(label)} (--keep)" in str(error):
            raise UserError(str(error).replace("(--keep)", "(--label)")) from error
        raise
    recordings = [each.recording() for each in recorders if each.parts]
    refused = f"{pipeline.rejected:,} rejected"
    refused += f", such as {rejects[0].source}: {rejects[0].reason}" if rejects else ""
    if not recordings:
        raise UserError(f"{listed(files)} has no rows that can be used ({refused})")
    names = list(dict.fromkeys(name for each in recordings for name in each.variables))
    labeller.check_found(listed(files), names)
    _check_named(settings, recordings)
    if any(each.like for each in settings.variants()):
        account.append(entry("Note", "--like has no effect here: each stream has its own warm-up"))
    account.append(entry("Variables", f"{len(names):,}: {listed(names)}"))
    return recordings, [*account, entry("Records", f"{pipeline.used:,} used, {refused}")]


def _keeping(label: str, settings: Settings, options: FileOptions) -> tuple[Settings, FileOptions]:
    """The settings of a replay may well ignore it."""
    if settings.name:
        raise UserError("long input has no row for a label to mark: give the faults with --log")
    others = tuple(name for name in settings.ignore if not naming.find(name, [label]))
    kept = replace(options, keep=(*options.keep, label))
    return dataclasses.replace(settings, ignore=others), kept


def _check_named(settings: Settings, recordings: list[Recording]) -> None:
    """What describes the plant may be meant for some streams only, but not for none."""
    complaints: dict[str, str] = {}
    found: set[str] = set()
    for each in recordings:
        own = settings.for_stream(each.name)
        unknown = own.unknown_variables(each.variables)
        complaints = unknown | complaints
        found |= own.named_variables.keys() - unknown.keys()
    for name, complaint in complaints.items():
        if name not in found:
            raise UserError(complaint)


def _without_label(account: list[str], label: str | None) -> Iterator[str]:
    """The reader takes the label for a variable, so it lists it, and advises to leave it out."""
    for line in account:
        if label and (advice := re.search("leave out (.*) with --ignore", line)):
            if others := [x for x in advice[1].split(", ") if not naming.find(label, [x])]:
                yield line.replace(advice[0], f"leave out {', '.join(others)} with --ignore")
        elif not line.startswith("Variables:"):
            yield line


class _Labeller:
    def __init__(self, label: str | None) -> None:
        self._label, self._is_found = label, False

    def relabelled(self, block: Block) -> Block:
        if not self._label:
            return block
        runs = [
            Run(at, self._coded(rows, self._label) if isinstance(rows, Rows) else rows)
            for at, rows in block.runs
        ]
        return replace(block, runs=runs)

    def check_found(self, file: str, names: list[str]) -> None:
        if self._label and not self._is_found:
            near = difflib.get_close_matches(self._label, names, 1)
            hint = f"did you mean {quoted(near[0])}?" if near else f"it has {listed(names)}"
            raise UserError(f"{file} has no field named {quoted(self._label)} (--label); {hint}")

    def _coded(self, rows: Rows, label: str) -> Rows:
        name = naming.find(label, list(dict.fromkeys([*rows.names, *rows.texts])))
        self._is_found |= name is not None
        is_label = np.array([each == name for each in rows.names], bool)
        is_faulty = rows.values[:, is_label].sum(axis=1) > 0
        texts = dict(rows.texts)
        if words := texts.pop(name or _LABEL, None):
            is_faulty |= [naming.plain(word or "") not in _HEALTHY for word in words]
        readings: Floats = rows.values[:, ~is_label]
        # A row with nothing but its label must stay an empty row.
        codes = np.select([empty_rows(readings), is_faulty], [np.nan, _FAULTY], _NORMAL)
        names = (*(each for each in rows.names if each != name), _LABEL)
        return replace(rows, names=names, values=np.column_stack([readings, codes]), texts=texts)
