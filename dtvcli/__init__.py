"""Image restoration with directional total variation.

The names below load on first use, so that importing the package (and ``dtvcli --help``) costs no NumPy import.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dtvcli.errors import DataError as DataError
from dtvcli.errors import OptionError as OptionError

if TYPE_CHECKING:
    from dtvcli.analysis.directions.estimate_angle import estimate_angle as estimate_angle
    from dtvcli.analysis.directions.records import Orientation as Orientation
    from dtvcli.core.base.results import Result as Result
    from dtvcli.core.base.results import Solver as Solver
    from dtvcli.core.metrics.evaluate import evaluate as evaluate
    from dtvcli.restore.deblur.method import deblur as deblur
    from dtvcli.restore.denoise.function import denoise as denoise
    from dtvcli.restore.destripe.method import destripe as destripe
    from dtvcli.restore.inpaint.method import inpaint as inpaint
    from dtvcli.restore.mri.method import mdtv as mdtv
    from dtvcli.restore.zigzag import zigzag as zigzag

__version__ = "0.2.0"
_HOMES = {
    "Orientation": "analysis.directions.records",
    "Result": "core.base.results",
    "Solver": "core.base.results",
    "deblur": "restore.deblur.method",
    "denoise": "restore.denoise.function",
    "destripe": "restore.destripe.method",
    "estimate_angle": "analysis.directions.estimate_angle",
    "evaluate": "core.metrics.evaluate",
    "inpaint": "restore.inpaint.method",
    "mdtv": "restore.mri.method",
    "zigzag": "restore.zigzag",
}
__all__ = ["DataError", "OptionError", *_HOMES]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'dtvcli' has no attribute {name!r}")
    return getattr(import_module(f"dtvcli.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
