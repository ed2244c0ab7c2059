"""BLAS threads by problem size: on small matrices, waking a thread costs more than it gives."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import stream_tme.estimator.routines  # noqa: F401 - loads SciPy's BLAS for the controller to find

_THREADED_WORK = 5e8
_is_single_threaded = False


def assume_one_thread() -> None:
    """For a process that gave BLAS one thread at its start. It spares looking at every fit."""
    global _is_single_threaded
    _is_single_threaded = True


@cache
def _pools() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def blas_threads(n: int, p: int) -> Iterator[None]:
    """Limit BLAS to the threads that suit an (n, p) window. Never raises the user's own limit.

    NumPy's and SciPy's wheels each bring a thread pool, and one spins while the other works. So
    large problems keep SciPy's, which does the factoring, and lose NumPy's.
    """
    if _is_single_threaded:
        yield
        return
    large = n * p * min(n, p) >= _THREADED_WORK
    pools = _pools()
    if large:
        pools = [pool for pool in pools if len(pools) > 1 and _is_numpys(pool.filepath)]
    lowered = [(pool, count) for pool in pools if (count := pool.get_num_threads()) > 1]
    for pool, _ in lowered:
        pool.set_num_threads(1)
    try:
        yield
    finally:
        for pool, count in lowered:
            pool.set_num_threads(count)


def _is_numpys(path: str) -> bool:
    return "numpy.libs" in path or "numpy/.dylibs" in path
