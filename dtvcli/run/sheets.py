"""Labelled contact sheets, for judging a result by eye."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dtvcli.core.base.arrays import Array, Plane
from dtvcli.core.metrics.similarity import ssim_map
from dtvcli.files import atomic

SIDE, SMALLEST, MARGIN, LINE = 512, 256, 10, 24
"""In pixels. A sheet shows the middle of a picture at its own size, since shrinking would hide the noise."""
MISSING = (1.0, 0.0, 1.0)


def restoration(path: Path, title: str, before: Plane, after: Plane, directions: tuple[Array, Array] | None) -> None:
    """The input, the result, their difference and the directions used."""
    before, after = _displayable(before), _displayable(after)
    low, high = _limits(after)
    with np.errstate(invalid="ignore"):
        removed = before - after
    reach = max(map(abs, _limits(removed)))
    panels = [
        ("Input", (before - low) / (high - low)),
        ("Result", (after - low) / (high - low)),
        (f"Removed (grey is 0, white {reach:.3g})", 0.5 + removed / (2 * reach)),
    ]
    _save(path, title, [*panels, ("Directions (red is horizontal)", coloured(*directions))] if directions else panels)


def comparison(path: Path, title: str, reference: Plane, image: Plane, data_range: float) -> None:
    """The reference, the image, and maps of the error and of SSIM."""
    reference, image = _displayable(reference), _displayable(image)
    low, high = _limits(reference)
    with np.errstate(invalid="ignore"):
        error = np.abs(image - reference).mean(axis=2, keepdims=True)
    worst = _limits(error)[1]
    local = np.mean([ssim_map(reference[..., k], image[..., k], data_range) for k in range(image.shape[2])], axis=0)
    panels = [
        ("Reference", (reference - low) / (high - low)),
        ("Image", (image - low) / (high - low)),
        (f"Error (white is {worst:.3g})", error / worst),
        ("SSIM (white is 1)", np.nan_to_num(local, nan=0.5)[..., None]),
    ]
    _save(path, title, panels)


def coloured(degrees: Array, strength: Array) -> Plane:
    """Hue for the angle (red at 0°, green at 60°, blue at −60°) and brightness for its strength."""
    sixths = (degrees[..., None] / 30 + np.array([0, 4, 2])) % 6
    return (np.abs(sixths - 3) - 1).clip(0, 1) * strength[..., None]


def _displayable(plane: Plane) -> Plane:
    plane = np.abs(plane) if np.iscomplexobj(plane) else plane
    return plane[..., :3] if plane.shape[2] in (1, 3, 4) else plane.mean(axis=2, keepdims=True)


def _limits(plane: Plane) -> tuple[float, float]:
    known = plane[np.isfinite(plane)]
    low, high = np.quantile(known, [0.001, 0.999]).tolist() if known.size else (0, 1)
    return (low, high) if high > low else (low - 0.5, low + 0.5)


def _save(path: Path, title: str, panels: Sequence[tuple[str, Plane]]) -> None:
    height, width = panels[0][1].shape[:2]
    zoom, across = -(-SMALLEST // max(height, width)), 2 if len(panels) == 4 else 3
    wide, tall = max(width * zoom, SMALLEST) + MARGIN, height * zoom + LINE + MARGIN
    sheet = Image.new("RGB", (MARGIN + across * wide, LINE + MARGIN + len(panels) // across * tall), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(14)
    pen.text((MARGIN, MARGIN), title.encode("ascii", "backslashreplace").decode().replace("\n", " "), "black", font)
    for index, (label, values) in enumerate(panels):
        left, top = MARGIN + index % across * wide, LINE + MARGIN + index // across * tall
        pixels = np.rint(255 * np.where(np.isfinite(values), values, MISSING).clip(0, 1)).astype(np.uint8)
        pen.text((left, top + 4), label, "black", font)
        sheet.paste(Image.fromarray(pixels.repeat(zoom, 0).repeat(zoom, 1)), (left, top + LINE))
    with atomic.replacing(path) as handle:
        sheet.save(handle, "PNG", compress_level=1)
