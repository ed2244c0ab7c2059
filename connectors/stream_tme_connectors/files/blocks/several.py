"""Several files as one input, in the order of their times."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from stream_tme._arrays import Ints
from stream_tme.messages import Reject
from stream_tme.rows.block import NO_TIME, Block, Record, Run
from stream_tme.rows.known import Known
from stream_tme.rows.roles.account import entry
from stream_tme.rows.times import DateOrder
from stream_tme.settings import Settings
from stream_tme_connectors.errors import UserError
from stream_tme_connectors.files.blocks.input import Input, has_no_rows
from stream_tme_connectors.files.blocks.order import FIRST_REAL_TIME, paced
from stream_tme_connectors.files.blocks.seen import cells_of
from stream_tme_connectors.files.columns.spelling import UnknownDateOrder

Opener = Callable[[str, dict[str, Known], DateOrder | None], AbstractContextManager[Input]]
_Paced = tuple[Block, Ints]

_FEW_TURNS = 10
_MOST_CONCERNS = 5
_WHY_MIXED = (
    "files that cover the same times were mixed in one stream; for a file to a sensor, add"
    " --interval; for a file to a machine, add --key or replay each alone"
)


class SeveralFiles:
    """Files whose times overlap are merged, and a row that two of them have counts once.

    Files with no dates follow each other as they were named.
    """

    def __init__(
        self, files: dict[str, bool], opener: Opener, known: dict[str, Known], settings: Settings
    ) -> None:
        """`files` says of each whether the user named it. The others may be no data at all."""
        self.concerns: list[str] = []
        self.variables: dict[str, set[str]] = defaultdict(set)
        self.size, self._done = 0, 0
        self._open, self._known, self._settings = opener, known, settings
        self._order: DateOrder | None = None
        self._starts: dict[str, int] = {}
        accounts = self._look_into(files)
        if not self._starts:
            raise UserError(next(iter(self.concerns), "the directory is empty"))
        self._files = [file for file in files if file in self._starts]
        self._are_dated = min(self._starts.values()) > FIRST_REAL_TIME
        if self._are_dated:
            self._files.sort(key=self._starts.__getitem__)
        order = "in the order of their times" if self._are_dated else "one after another"
        said = f"{len(self._files):,} files, {order}, from {self._files[0]} to {self._files[-1]}"
        self.account = [entry("Reading", said), *accounts[self._files[0]]]
        for file in self._files:
            self._tell(accounts[file][2:])

    @property
    def progress(self) -> float | None:
        return self._done / len(self._files)

    def records(self) -> Iterator[Record | Reject]:
        for file in self._files:
            with self._open(file, self._known, self._order) as source:
                yield from source.records()

    def blocks(self) -> Iterator[Block]:
        waiting, repeated = self._files[::-1], 0
        heads: dict[Iterator[Block], _Paced] = {}
        while waiting or heads:
            # Nothing that is still to be read comes before this.
            until = min((times[-1] for _, times in heads.values()), default=0)
            if waiting and (not heads or (self._are_dated and self._starts[waiting[-1]] <= until)):
                due = [self._blocks_of(waiting.pop())]
            else:
                parts = []
                for blocks, (block, times) in heads.items():
                    early, late = np.flatnonzero(times <= until), np.flatnonzero(times > until)
                    parts.append((block.only(early), times[early]))
                    heads[blocks] = block.only(late), times[late]
                yield (merged := parts[0][0] if len(parts) == 1 else _merged(parts))
                repeated += sum(part.size for part, _ in parts) - merged.size
                self._check_turns([part for part, _ in parts], merged)
                due = [blocks for blocks, (block, _) in heads.items() if not block.size]
            for blocks in due:
                if (following := next(blocks, None)) is None:
                    heads.pop(blocks, None)
                else:
                    heads[blocks] = following, paced(following.times())
        if repeated:
            self._tell([entry("Note", f"skipped {repeated:,} rows that another file has too")])

    def _check_turns(self, parts: list[Block], merged: Block) -> None:
        """Files may take turns in a stream only if an interval gathers variables of their own."""
        if len(merged.runs) > _FEW_TURNS + sum(len(part.runs) for part in parts):
            names = [{(x.key, name) for _, x in part.runs for name in x.names} for part in parts]
            are_apart = sum(map(len, names)) == len(set().union(*names))
            if not (are_apart and self._settings.interval) and _WHY_MIXED not in self.concerns:
                self.concerns.append(_WHY_MIXED)

    def _look_into(self, files: dict[str, bool]) -> dict[str, list[str]]:
        """Those whose dates can be read in two ways go last, for the others may settle them."""
        accounts, queue = {}, list(files)
        for turn, file in enumerate(queue):
            try:
                with self._open(file, {}, self._order) as source:
                    first = next((x.times() for x in source.blocks() if x.runs), np.empty(0, int))
            except UserError as error:
                if isinstance(error, UnknownDateOrder) and turn < len(files):
                    queue.append(file)
                elif has_no_rows(error) or not (files[file] or "--" in str(error)):
                    self.concerns.append(f"a file was left out: {error}")
                else:
                    raise
                continue
            self._starts[file] = min({*paced(first).tolist()} - {NO_TIME}, default=NO_TIME)
            self._order, accounts[file] = self._order or source.spelling.order, source.account
            for key, names in source.variables.items():
                self.variables[key] |= names
        return accounts

    def _blocks_of(self, file: str) -> Iterator[Block]:
        with self._open(file, self._known, self._order) as source:
            yield from (block for block in source.blocks() if block.size)
        self._tell(source.account[2:])
        if len(self.concerns) < _MOST_CONCERNS:
            self.concerns += [f"{Path(file).name}: {each}" for each in source.concerns]
        self.size, self._done = self.size + source.size, self._done + 1

    def _tell(self, lines: Sequence[str]) -> None:
        self.account += [line for line in lines if line not in self.account]


def _merged(with_times: list[_Paced]) -> Block:
    """By time. A run is cut wherever another file has rows of its stream in between."""
    parts, rows = [part for part, _ in with_times], []
    for file, part in enumerate(parts):
        times = with_times[file][1].tolist()
        rows += [
            (times[x.position], file, x.position, -1, at) for at, x in enumerate(part.refusals)
        ]
        for number, run in enumerate(part.runs):
            rows += [(times[x], file, x, number, at) for at, x in enumerate(run.positions.tolist())]
    origins: list[tuple[int, int]] = []
    refusals = []
    by_key: dict[str, list[tuple[tuple[int, int], int, int]]] = defaultdict(list)
    first_to_have: dict[object, int] = {}
    for _, file, position, number, at in sorted(rows):
        if number < 0:
            refusals.append(parts[file].refusals[at]._replace(position=len(origins)))
        else:
            content = parts[file].runs[number].content
            row = content.times[at], content.key, *cells_of(content, at).items()
            if first_to_have.setdefault(row, file) != file:
                continue
            by_key[content.key].append(((file, number), at, len(origins)))
        origins.append((file, position))
    runs = []
    turns = chain.from_iterable(groupby(each, itemgetter(0)) for each in by_key.values())
    for (file, number), group in turns:
        _, places, positions = zip(*group, strict=True)
        runs.append(Run(np.array(positions), parts[file].runs[number].content[np.array(places)]))
    known = {key: each for part in parts for key, each in part.known.items()}
    return Block(
        len(origins), runs, refusals, lambda x: parts[origins[x][0]].origin(origins[x][1]), known
    )
