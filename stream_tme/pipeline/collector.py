"""Gathers what the streams make of one block, and puts it back in the order of the records."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import TypeVar

from stream_tme._arrays import Ints
from stream_tme.messages import Output, Reject, RejectCause
from stream_tme.rows.block import Block, Refusal

Item = TypeVar("Item")


class OutputCollector:
    def __init__(self, block: Block) -> None:
        self.block = block
        self._outputs: list[tuple[str, Ints, Callable[[], Output]]] = []
        self._rejects: list[tuple[int, Reject]] = []
        for refusal in block.refusals:
            self.refuse(refusal)

    def add(self, key: str, positions: Ints, output: Callable[[], Output]) -> None:
        """`positions` has one entry for each row that gives rise to the output."""
        self._outputs.append((key, positions, output))

    def refuse(self, refusal: Refusal, seq: int | None = None) -> None:
        self.add_reject(refusal.position, self.block.reject(refusal, seq))

    def refuse_all(self, positions: Ints, cause: RejectCause, reason: str, key: str) -> None:
        for position in positions.tolist():
            self.refuse(Refusal(position, cause, reason, key))

    def add_reject(self, position: int, reject: Reject) -> None:
        self._rejects.append((position, reject))

    def output(self) -> Output:
        whole = Output(rejects=[reject for _, reject in sorted(self._rejects, key=itemgetter(0))])
        outputs = [(positions, output()) for _, positions, output in self._outputs]
        for _, output in outputs:
            whole.extend(output)
        if len({key for key, _, _ in self._outputs}) > 1:
            self._interleave(whole, outputs)
        return whole

    def _interleave(self, whole: Output, outputs: list[tuple[Ints, Output]]) -> None:
        places: dict[str, list[int]] = {"verdicts": [], "shapes": [], "events": [], "risks": []}
        for positions, output in outputs:
            # A transform makes no verdict of a stream's first row, so rows count from the end.
            places["verdicts"] += positions[len(positions) - len(output.verdicts) :].tolist()
            for kind in ("shapes", "events", "risks"):
                for message in getattr(output, kind):
                    back = output.verdicts[-1].seq - message.seq if output.verdicts else 0
                    places[kind].append(positions[-1 - min(max(back, 0), len(positions) - 1)])
        for kind, where in places.items():
            setattr(whole, kind, _in_order(where, getattr(whole, kind)))


def _in_order(places: Sequence[int], items: Sequence[Item]) -> list[Item]:
    return [items[index] for index in sorted(range(len(items)), key=places.__getitem__)]
