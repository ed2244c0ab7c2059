from collections.abc import Hashable
from typing import Any

from numpy.typing import NDArray

def score(
    x: object, features: tuple[Hashable, ...], arrays: tuple[NDArray[Any], ...], step: int, /
) -> float: ...
