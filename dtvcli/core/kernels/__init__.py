"""The inner loops: C where it was built, else the NumPy twins in this package, which have the same signatures.

``DTVCLI_KERNELS=numpy`` or ``=baseline`` (C without AVX2) in the environment chooses a slower set, for comparison.
"""

import os
from importlib import import_module
from types import ModuleType

from dtvcli.core.kernels import blocks, filters, priors, scans


def _load() -> ModuleType | None:
    try:
        return None if os.environ.get("DTVCLI_KERNELS") == "numpy" else import_module(f"{__name__}._compiled")
    except ImportError:
        return None


_module = _load()
COMPILED = _module is not None
AVX2 = _module is not None and _module.use_avx2(os.environ.get("DTVCLI_KERNELS") != "baseline")
WARNINGS = () if COMPILED else ("the C kernels are not in use, so this is slow; reinstall with a C compiler",)

sweep, separable, shrink, scan = priors.sweep, filters.separable, blocks.shrink, scans.scan
if _module is not None:
    sweep, separable, shrink, scan = _module.sweep, _module.separable, _module.shrink, _module.scan


def describe() -> str:
    """Which kernels are active."""
    return "C kernels, AVX2" if AVX2 else "C kernels" if COMPILED else "NumPy kernels"
