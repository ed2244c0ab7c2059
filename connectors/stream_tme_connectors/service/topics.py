"""The topics of one service, by name."""

import hashlib
import re
from dataclasses import dataclass

LONGEST_NAME = 200

_OUTPUTS = ("verdicts", "shapes", "events", "rejects")
_LEGAL_NAME = re.compile(r"[A-Za-z0-9._-]+")


@dataclass(frozen=True)
class Topics:
    input: str
    group: str
    has_risk: bool = False
    has_traces: bool = True

    @property
    def outputs(self) -> dict[str, str]:
        """By the kind of message."""
        kinds = _OUTPUTS + ("risk",) * self.has_risk + ("traces",) * self.has_traces
        return {kind: self.output(kind) for kind in kinds}

    def output(self, kind: str) -> str:
        return f"{self.input}.{kind}"

    @property
    def state(self) -> str:
        return self._of_group("state")

    @property
    def claims(self) -> str:
        return self._of_group("claims")

    @property
    def feedback(self) -> str:
        return self._of_group("feedback")

    @property
    def written(self) -> list[str]:
        return [*self.outputs.values(), self.state, self.claims]

    def _of_group(self, kind: str) -> str:
        if self.group == default_group(self.input):
            return f"{self.input}.{kind}"
        fits = is_legal(self.group) and len(self.group) <= 40
        suffix = self.group if fits else hashlib.sha256(self.group.encode()).hexdigest()[:16]
        return f"{self.input}.{kind}.{suffix}"


def default_group(topic: str) -> str:
    return f"stream-tme.{topic}"


def is_legal(name: str) -> bool:
    fits = len(name) <= LONGEST_NAME and name not in (".", "..")
    return fits and _LEGAL_NAME.fullmatch(name) is not None
