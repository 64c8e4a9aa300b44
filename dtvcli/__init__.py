"""Image restoration with directional total variation.

The names below load on first use, so that importing the package (and ``dtvcli --help``) costs no NumPy import.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dtvcli.errors import DataError, OptionError

if TYPE_CHECKING:
    from dtvcli.core.api.deblur import deblur
    from dtvcli.core.api.denoise import denoise
    from dtvcli.core.api.destripe import destripe
    from dtvcli.core.api.estimate_angle import estimate_angle
    from dtvcli.core.api.evaluate import evaluate
    from dtvcli.core.api.inpaint import inpaint
    from dtvcli.core.api.mdtv import mdtv
    from dtvcli.core.api.zigzag import zigzag
    from dtvcli.core.base.results import Result, Solver
    from dtvcli.core.estimate.orientation import Orientation

__version__ = "0.1.0"
__all__ = [
    "DataError",
    "OptionError",
    "Orientation",
    "Result",
    "Solver",
    "deblur",
    "denoise",
    "destripe",
    "estimate_angle",
    "evaluate",
    "inpaint",
    "mdtv",
    "zigzag",
]

_CLASSES = {"Orientation": "estimate.orientation", "Result": "base.results", "Solver": "base.results"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'dtvcli' has no attribute {name!r}")
    return getattr(import_module(f"dtvcli.core.{_CLASSES.get(name, f'api.{name}')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
