"""Robust sparse shape matrices and outlier flags for streams, by Tyler's M-estimator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream_tme.estimator import Fit, NoSolutionError, hard_threshold, screen_weights, tyler
    from stream_tme.monitor import Monitor
    from stream_tme.settings import Settings, SettingsError
    from stream_tme.shapes import read_shape, read_shapes

__all__ = [
    "Fit",
    "Monitor",
    "NoSolutionError",
    "Settings",
    "SettingsError",
    "hard_threshold",
    "read_shape",
    "read_shapes",
    "screen_weights",
    "tyler",
]

_HOMES = {
    "estimator": ("Fit", "NoSolutionError", "hard_threshold", "screen_weights", "tyler"),
    "monitor": ("Monitor",),
    "settings": ("Settings", "SettingsError"),
    "shapes": ("read_shape", "read_shapes"),
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `stream-tme --help` does not wait for SciPy.
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
