"""The plot of an image's directions. Needs the ``plot`` extra."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

from dtvcli.core.estimate.orientation import Orientation
from dtvcli.files import atomic
from dtvcli.files.formats import extension


def directions(path: Path, title: str, found: Orientation) -> None:
    """Directional TV against the angle, above the orientation histogram."""
    figure = Figure(figsize=(7, 6), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    degrees = range(-89, -89 + len(found.curve))
    upper.plot(degrees, found.curve)
    upper.set_ylabel("Directional TV, over its largest")
    lower.fill_between(degrees, found.histogram)
    lower.set(
        xlabel="Angle along the structure, degrees",
        ylabel="Share per degree",
        xlim=(-90, 90),
        xticks=range(-90, 91, 30),
    )
    if found.angle is not None:
        for axes in (upper, lower):
            axes.axvline(found.angle, color="tab:red", linewidth=1)
    verdict = found.reason if found.angle is None else f"{found.angle:.1f}°, confidence {found.confidence:.2f}"
    figure.suptitle(f"{title.encode(errors='replace').decode()}: {verdict}", parse_math=False)
    with atomic.replacing(path) as handle, warnings.catch_warnings(action="ignore"):  # a name may need missing glyphs
        figure.savefig(handle, format=extension(path))
