"""How a stream reaches its monitor, which may be in another process and lag behind."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from stream_tme.monitor import Monitor

Result = TypeVar("Result")


class MonitorHandle(Protocol):
    def submit(self, task: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Have `task(monitor, *arguments)` done in its turn. Call the result, once, to wait."""

    def close(self) -> None: ...


class LocalMonitor(Monitor):
    # One stream's records must not stop the others. It gives `variable_unknown`.
    _checks_names = False

    def submit(self, task: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        result = task(self, *arguments)
        return lambda: result

    def close(self) -> None:
        pass
