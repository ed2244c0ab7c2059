"""SciPy's `blas` and `lapack` routines, without the rest of `scipy.linalg`.

That package takes longer to import than a short replay takes to run, so the two compiled modules
are loaded alone. Where that fails, the same routines come the usual way.
"""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any


def _routines(library: str) -> Any:
    name, scipy = f"scipy.linalg._f{library}", find_spec("scipy")
    if scipy and "scipy.linalg" not in sys.modules:
        folders = [f"{folder}/linalg" for folder in scipy.submodule_search_locations or ()]
        if (spec := PathFinder.find_spec(name, folders)) and spec.loader:
            try:
                spec.loader.exec_module(module := module_from_spec(spec))
                return module
            except ImportError:
                pass
            finally:
                # A later import of the package must find nothing out of the ordinary.
                sys.modules.pop(name, None)
    return import_module(f"scipy.linalg.{library}")


blas, lapack = _routines("blas"), _routines("lapack")
