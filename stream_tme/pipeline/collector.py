"""Gathers what the streams make of one block, and puts it back in the order of the records."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, Generic, TypeVar

import numpy as np
from msgspec import Struct

from stream_tme._arrays import Ints
from stream_tme.messages import Output, Reject, RejectCause
from stream_tme.monitor import Monitor
from stream_tme.pipeline.hosting import MonitorHandle
from stream_tme.rows.block import Block, Refusal

Item = TypeVar("Item")
Packed = TypeVar("Packed")

Pack = Callable[[Output], Packed]
"""Puts an output in the form that the caller wants. It runs in the process of the monitor."""

_Places = dict[str, list[int]]
"""For each kind of message, the position of the record that gave rise to each."""


class Gathered(Struct, Generic[Packed], frozen=True):
    """All that a block gave: a part for each turn that a stream had, and the rejects."""

    parts: Sequence[Packed]
    rejects: list[Reject]
    order: Mapping[str, list[int]]
    """For each kind of message, how to sort those of the parts. Empty if they are in order."""

    def in_order(self, kind: str, items: list[Item]) -> list[Item]:
        """`items` stand for the parts' messages of this kind, one part after another."""
        return [items[index] for index in self.order[kind]] if self.order else items

    def joined(self, outputs: Sequence[Output]) -> Output:
        """One output from those of the parts. A kind of message may have been taken out."""
        whole = Output(rejects=self.rejects)
        for output in outputs:
            whole.extend(output)
        for kind in self.order:
            if messages := getattr(whole, kind):
                setattr(whole, kind, self.in_order(kind, messages))
        return whole


class OutputCollector:
    def __init__(self, block: Block, pack: Pack[Any]) -> None:
        self.block = block
        self._pack = pack
        self._keys: set[str] = set()
        self._parts: list[Callable[[], tuple[Any, _Places]]] = []
        self._rejects: list[tuple[int, Reject]] = []
        for refusal in block.refusals:
            self.refuse(refusal)

    def run(
        self,
        key: str,
        positions: Ints,
        monitor: MonitorHandle,
        task: Callable[..., Output],
        *arguments: Any,
    ) -> None:
        """Collect `task(monitor, *arguments)`. `positions` has an entry for each of its rows."""
        self._keys.add(key)
        self._parts.append(monitor.submit(_packed, self._pack, positions, task, *arguments))

    def refuse(self, refusal: Refusal, seq: int | None = None) -> None:
        self.add_reject(refusal.position, self.block.reject(refusal, seq))

    def refuse_all(self, positions: Ints, cause: RejectCause, reason: str, key: str) -> None:
        for position in positions.tolist():
            self.refuse(Refusal(position, cause, reason, key))

    def add_reject(self, position: int, reject: Reject) -> None:
        self._rejects.append((position, reject))

    def gathered(self) -> Gathered[Any]:
        """Waits for the monitors."""
        parts = [part() for part in self._parts]
        rejects = [reject for _, reject in sorted(self._rejects, key=itemgetter(0))]
        order = {}
        for kind in parts[0][1] if len(self._keys) > 1 else ():
            where = list(chain.from_iterable(places[kind] for _, places in parts))
            order[kind] = np.argsort(where, kind="stable").tolist()
        return Gathered([packed for packed, _ in parts], rejects, order)


def _packed(
    monitor: Monitor, pack: Pack[Packed], positions: Ints, task: Callable[..., Output], *rest: Any
) -> tuple[Packed, _Places]:
    output = task(monitor, *rest)
    return pack(output), _places(output, positions.tolist())


def _places(output: Output, positions: list[int]) -> _Places:
    # A transform makes no verdict of a stream's first row, so rows count from the end.
    verdicts, last = output.verdicts, len(positions) - 1
    places = {"verdicts": positions[len(positions) - len(verdicts) :]}
    for kind in ("shapes", "events", "risks", "traces"):
        back = [verdicts[-1].seq - each.seq if verdicts else 0 for each in getattr(output, kind)]
        places[kind] = [positions[last - min(max(rows, 0), last)] for rows in back]
    return places
