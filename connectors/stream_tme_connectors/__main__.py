"""The `stream-tme` process. What is set here would not suit a program that imports the commands."""

import gc
import os
import sys

from stream_tme_connectors.cores import BLAS_THREADS


class _WithoutPandas:
    """Arrow loads pandas wherever it is installed, which doubles the time of a short replay."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("stream-tme does without pandas", name=name)


def run() -> None:
    sys.meta_path.insert(0, _WithoutPandas())
    # BLAS rounds differently with each number of threads, so results would depend on the cores.
    for name in BLAS_THREADS:
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1"))
    # Modules and messages are made by the thousand and hold no garbage for a collection to find.
    gc.set_threshold(100_000)
    # Once it has freed a block this large, glibc reuses smaller ones, and does not map each anew.
    bytes(2**22)
    # Arrow's own allocator begins by clearing huge pages, and is no faster here after that.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    from stream_tme_connectors.cli import main

    try:
        main(prog_name="stream-tme")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
