"""Compiles the scoring kernel where there is a C compiler. All else is in pyproject.toml."""

from Cython.Build import cythonize
from setuptools import Extension, setup

# Fused multiply-adds would round differently from the same source run as Python.
source = Extension(
    "stream_tme.monitor.scoring.kernel",
    ["stream_tme/monitor/scoring/kernel.py"],
    extra_compile_args=["-O3", "-g0", "-ffp-contract=off"],
)
[kernel] = cythonize(source, build_dir="build", quiet=True)
kernel.optional = True
setup(ext_modules=[kernel])
