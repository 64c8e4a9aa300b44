"""Builds the C kernels. Without a compiler the install still succeeds, and the NumPy twins run instead."""

import sysconfig
from pathlib import Path

from setuptools import Extension, setup

FOLDER = Path("dtvcli/core/kernels/c")
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")  # free-threaded Python has none

setup(
    ext_modules=[
        Extension(
            "dtvcli.core.kernels._compiled",
            sources=sorted(path.as_posix() for path in FOLDER.glob("*.c")),
            depends=sorted(path.as_posix() for path in FOLDER.glob("*.h")),
            # No -ffast-math or -march=native: one changes the whole process's rounding, the other is not portable.
            extra_compile_args=["-O3", "-g0", "-std=c11", "-ffp-contract=fast", "-fno-math-errno", "-fno-wrapv"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
            py_limited_api=STABLE_ABI,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
)
