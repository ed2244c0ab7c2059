"""How much memory this process may have, and how much it has."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_OWN_BYTES = 160 * 2**20
"""Python and its libraries, which `--max-memory` does not count."""
_SPARE_SHARE = 0.05
_UNTOUCHED_BYTES = {"RLIMIT_DATA": 2**27, "RLIMIT_AS": 2**29}
"""These limits also count stacks, buffers and libraries that are mapped but never used."""
_CGROUP_FILES = {"": "memory.max", "memory": "memory/memory.limit_in_bytes"}
"""By controller, for versions 2 and 1."""
_MALLOC_OPTIONS = {-8: 1, -3: 2**20, -1: 2**23}
"""glibc's M_ARENA_MAX, M_MMAP_THRESHOLD and M_TRIM_THRESHOLD."""


def system_limit() -> int | None:
    """The least of the container's limit, the process's and the machine's memory, in bytes."""
    limits = [*cgroup_limits(Path("/"))]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        for name, untouched in _UNTOUCHED_BYTES.items():
            if (limit := resource.getrlimit(getattr(resource, name))[0]) != resource.RLIM_INFINITY:
                limits.append(limit - untouched)
    return min(limits, default=None)


def room_for_streams(limit: int) -> int:
    """The `--max-memory` that fits within a `system_limit`."""
    return max(round(limit * (1 - _SPARE_SHARE)) - _OWN_BYTES, 2**25)


def cgroup_limits(root: Path) -> Iterator[int]:
    """Of the process's control group and those above it. A container sees its own at the top."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controller, group in (line.split(":", 2) for line in lines):
        if name := _CGROUP_FILES.get(controller):
            file, own = root / "sys/fs/cgroup" / name, PurePosixPath(group.lstrip("/"))
            for each in (own, *own.parents):
                with contextlib.suppress(OSError, ValueError):
                    yield int((file.parent / each / file.name).read_text())


def keep_heap_small() -> None:
    """By itself glibc keeps a heap for each thread, full of the holes that large arrays leave."""
    import ctypes

    with contextlib.suppress(OSError, AttributeError, TypeError):
        for option, value in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)


def resident() -> int:
    """In bytes; 0 where the system does not tell."""
    try:
        return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0
