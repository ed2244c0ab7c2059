"""Compiles the kernels where there is a C compiler. All else is in pyproject.toml."""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# Fused multiply-adds would round differently from the same source run as Python.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
DIRECTIVES = {
    "auto_pickle": False,
    "boundscheck": False,
    "cdivision": True,
    "infer_types": True,
    "initializedcheck": False,
    "wraparound": False,
}

sources = [
    Extension(".".join(path.with_suffix("").parts), [path.as_posix()], extra_compile_args=FLAGS)
    for path in sorted(Path("stream_tme").rglob("*kernel.py"))
]
kernels = cythonize(sources, build_dir="build", compiler_directives=DIRECTIVES, quiet=True)
for kernel in kernels:
    kernel.optional = True
setup(ext_modules=kernels, options={"build_ext": {"parallel": True}})
