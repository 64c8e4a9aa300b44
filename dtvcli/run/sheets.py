"""Labelled contact sheets, for judging a result by eye."""

import textwrap
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import TypeAlias

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dtvcli.core.base.arrays import Array, Plane
from dtvcli.core.base.grid import middle
from dtvcli.core.metrics.similarity import ssim_map
from dtvcli.files import atomic

SIDE, SMALLEST, MARGIN, LINE = 512, 256, 10, 24
"""In pixels. A sheet shows the middle of a picture at its own size, since shrinking would hide the noise."""
MISSING = (1.0, 0.0, 1.0)
Panel: TypeAlias = tuple[str, Plane]
"""A label, and values from 0 to 1."""


def restoration(
    path: Path,
    title: str,
    before: Plane,
    after: Plane,
    directions: tuple[Array, Array] | None,
    psf: Plane | None = None,
) -> None:
    """The input, the result, their difference, and the directions and the PSF that were used."""
    (panels,) = _changes([before], [after])
    if directions:
        panels.append(("Directions (red is horizontal)", coloured(*directions)))
    if psf is not None:
        panels.append((f"PSF, {psf.shape[1]} x {psf.shape[0]} (square root)", _psf(psf, _room_for(psf, after))))
    across = 2 if len(panels) == 4 else 3
    _save(path, title, [panels[first : first + across] for first in range(0, len(panels), across)])


def volume(
    path: Path, title: str, names: Sequence[str], before: Sequence[Plane], after: Sequence[Plane], psf: Sequence[Plane]
) -> None:
    """A row like a `restoration` for each of some cuts through a volume, and through any PSF."""
    rows = _changes(before, after)
    for row, name in zip(rows, names, strict=True):
        row[0] = f"Input, {name}", row[0][1]
    zoom = min(map(_room_for, psf, after), default=1)
    for row, cut in zip(rows, psf, strict=False):
        row.append(("PSF (square root)", _psf(cut, zoom)))
    _save(path, title, rows)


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
    _save(path, title, [panels[:2], panels[2:]])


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


def _changes(before: Sequence[Plane], after: Sequence[Plane]) -> list[list[Panel]]:
    """The input, the result and their difference for each pair, all on the same scales."""
    pairs = [(_displayable(seen), _displayable(made)) for seen, made in zip(before, after, strict=True)]
    with np.errstate(invalid="ignore"):
        removed = [seen - made for seen, made in pairs]
    low, high = _limits(np.concatenate([made.ravel() for _, made in pairs]))
    reach = max(map(abs, _limits(np.concatenate([each.ravel() for each in removed]))))
    return [
        [
            ("Input", (seen - low) / (high - low)),
            ("Result", (made - low) / (high - low)),
            (f"Removed (grey is 0, white {reach:.3g})", 0.5 + change / (2 * reach)),
        ]
        for (seen, made), change in zip(pairs, removed, strict=True)
    ]


def _psf(psf: Plane, zoom: int) -> Plane:
    """The root shows the faint skirts, which hold much of the light."""
    psf = _displayable(psf[middle(psf.shape[:2], SIDE)]).clip(0)
    return np.sqrt(psf / (psf.max() or 1)).repeat(zoom, 0).repeat(zoom, 1)


def _room_for(small: Plane, large: Plane) -> int:
    """The whole factor by which one could be enlarged within the other."""
    return int(max(min(large.shape[0] // small.shape[0], large.shape[1] // small.shape[1]), 1))


def _lines(text: str, font: ImageFont.ImageFont | ImageFont.FreeTypeFont, width: int) -> list[str]:
    """As few as fit the width."""
    text = text.encode("ascii", "backslashreplace").decode()
    wrappings = (textwrap.wrap(text, letters) for letters in range(min(len(text), width // 3) + 1, 0, -1))
    return next(lines for lines in wrappings if all(font.getlength(line) <= width for line in lines))


def _save(path: Path, title: str, rows: Sequence[Sequence[Panel]]) -> None:
    side = max(max(values.shape[:2]) for row in rows for _, values in row)
    zoom, font = -(-SMALLEST // side), ImageFont.load_default(14)
    wides = [
        max(SMALLEST, *(zoom * row[column][1].shape[1] for row in rows if column < len(row))) + MARGIN
        for column in range(len(rows[0]))
    ]
    talls = [zoom * max(len(values) for _, values in row) + LINE + MARGIN for row in rows]
    lines = _lines(title, font, sum(wides) - MARGIN)
    lefts, tops = list(accumulate([MARGIN, *wides])), list(accumulate([MARGIN + LINE * len(lines), *talls]))
    sheet = Image.new("RGB", (lefts[-1], tops[-1]), "white")
    pen = ImageDraw.Draw(sheet)
    for index, line in enumerate(lines):
        pen.text((MARGIN, MARGIN + index * LINE), line, "black", font)
    for top, row in zip(tops, rows, strict=False):
        for left, (label, values) in zip(lefts, row, strict=False):
            pixels = np.rint(255 * np.where(np.isfinite(values), values, MISSING).clip(0, 1)).astype(np.uint8)
            pen.text((left, top + 4), label, "black", font)
            sheet.paste(Image.fromarray(pixels.repeat(zoom, 0).repeat(zoom, 1)), (left, top + LINE))
    with atomic.replacing(path) as handle:
        sheet.save(handle, "PNG", compress_level=1)
