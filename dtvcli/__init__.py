"""Image restoration with directional total variation.

The names below load on first use, so that importing the package (and ``dtvcli --help``) costs no NumPy import.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dtvcli.errors import DataError, OptionError

if TYPE_CHECKING:
    from dtvcli.core.api import deblur, denoise, mdtv, zigzag
    from dtvcli.core.metrics import evaluate
    from dtvcli.core.orientation import Orientation, estimate_angle
    from dtvcli.core.results import Result, Solver

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "OptionError",
    "Orientation",
    "Result",
    "Solver",
    "deblur",
    "denoise",
    "estimate_angle",
    "evaluate",
    "mdtv",
    "zigzag",
]

_HOMES = {
    **dict.fromkeys(("deblur", "denoise", "mdtv", "zigzag"), "api"),
    **dict.fromkeys(("Orientation", "estimate_angle"), "orientation"),
    **dict.fromkeys(("Result", "Solver"), "results"),
    "evaluate": "metrics",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'dtvcli' has no attribute {name!r}")
    return getattr(import_module(f"dtvcli.core.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
