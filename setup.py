"""Compiles the kernels where there is a C compiler. All else is in pyproject.toml.

A kernel that fails to compile is left to run as Python, unless REQUIRE_KERNELS is set.
"""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Fused multiply-adds would round differently from the same source run as Python.
GCC_FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
MSVC_FLAGS = ["/O2", "/fp:precise"]
DIRECTIVES = {
    "auto_pickle": False,
    "always_allow_keywords": False,
    "binding": False,
    "boundscheck": False,
    "cdivision": True,
    "infer_types": True,
    "initializedcheck": False,
    "wraparound": False,
}
# Cython's own code for arrays is larger than any kernel, so it is compiled once, as this module.
SHARED = "stream_tme._cython"

flags = MSVC_FLAGS if sysconfig.get_platform().startswith("win") else GCC_FLAGS
sources = {SHARED: []} | {
    ".".join(path.relative_to(root).with_suffix("").parts): [path.as_posix()]
    for root in (Path(), Path("connectors"))
    for path in sorted(root.glob("stream_tme*/**/*kernel.py"))
}
modules = cythonize(
    [Extension(name, paths, extra_compile_args=flags) for name, paths in sources.items()],
    build_dir="build",
    compiler_directives=DIRECTIVES,
    shared_utility_qualified_name=SHARED,
    quiet=True,
)
for module in modules:
    module.optional = not os.getenv("REQUIRE_KERNELS")
setup(ext_modules=modules, options={"build_ext": {"parallel": True}})
