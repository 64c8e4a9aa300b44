"""``--overlay``: a picture tinted by direction, with a stroke in each cell and a colour key."""

from dataclasses import replace
from math import ceil
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from dtvcli.analysis.directions import local, planes
from dtvcli.analysis.directions.slopes import Specimen, narrowed
from dtvcli.core.base import sampling
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import block_sums
from dtvcli.core.base.grid import Box, Stack, aligned, tiles
from dtvcli.files import atomic
from dtvcli.run.sheets import display

SMALLEST, LARGEST = 768, 2048
"""A picture is enlarged or reduced by a whole factor, until its longer side is about within these."""
DPI = 300
DARKEST, LIGHTEST = 3, 96
"""CIELAB lightness for black and white."""
KEY_LIGHTNESS, CHROMA, RED = 68, 48, 28
"""In CIELAB, so that no direction looks brighter than another: the key's lightness, a full tint, and the hue for 0°."""
LEAST_CELL = 12
"""In the overlay's pixels. Smaller cells are joined, or their strokes would hide the picture."""
LENGTH, THICKNESS, FAINTEST = 0.85, 1 / 450, 0.1
"""A stroke's length in cells at coherence 1; its thickness over the longer side; the least coherence that has one."""
FINE = 3
"""Lines are drawn this many times too large and reduced, which smooths them."""
KEY = 0.26
"""The key's width, over the picture's longer side, unless that would make it the taller."""


def draw(path: Path, whole: Stack, specimen: Specimen, scale: float, grid: int) -> None:
    """The middle plane, in the specimen's proportions. What `whole` has beyond the `specimen` stays grey."""
    index, (height, width), spacing = whole.count // 2, whole.grid.shape, np.array(whole.grid.spacing)
    specimen = replace(specimen, stack=specimen.stack.only(index))
    longer = float((spacing * whole.grid.shape).max())
    zoom = spacing * (ceil(SMALLEST / longer) if longer <= LARGEST else 1 / ceil(longer / LARGEST))
    size = max(round(width * zoom[1]), 1), max(round(height * zoom[0]), 1)
    picture = _tinted(whole.only(index), specimen, scale, ceil(max(height, width) / LARGEST))
    picture = picture.resize(size, Image.Resampling.BICUBIC)
    grid *= ceil(LEAST_CELL / (grid * zoom.min()))
    _add_strokes(picture, np.concatenate(list(local.cells(specimen, scale, grid))), zoom, grid)
    key = _key(
        max(min(round(KEY * max(size)), picture.height // 2), round(KEY * SMALLEST)),
        f"plane {index}" if whole.count > 1 else "",
    )
    sheet = Image.new("RGB", (picture.width + key.width, max(picture.height, key.height)), "white")
    sheet.paste(picture, (0, (sheet.height - picture.height) // 2))
    sheet.paste(key, (picture.width, (sheet.height - key.height) // 2))
    with atomic.replacing(path) as handle:
        sheet.save(handle, "PNG", dpi=(DPI, DPI), compress_level=3)


def hues(degrees: Array) -> Array:
    """The key's sRGB colours, from 0 to 1: red at 0°, green at 60° and blue at −60°."""
    return np.asarray(_coloured(KEY_LIGHTNESS, *(CHROMA * _hue(degrees[None]))))[0] / 255


def _hue(degrees: Array) -> Array:
    turn = np.radians(2 * degrees + RED)
    return np.array([np.cos(turn), np.sin(turn)])


def _coloured(lightness: Array | float, a: Array, b: Array) -> Image.Image:
    """An sRGB picture from CIELAB planes."""
    planes = np.rint(np.broadcast_arrays(2.55 * lightness, a + 128, b + 128)).astype(np.uint8)
    return Image.merge("LAB", list(map(Image.fromarray, planes))).convert("RGB")


def _tinted(whole: Stack, specimen: Specimen, scale: float, shrink: int) -> Image.Image:
    """Lightness is the picture's, hue the direction, and chroma its coherence."""
    (height, width), measured = whole.grid.shape, specimen.grid.shape[0]
    picture = Image.new("RGB", (ceil(width / shrink), ceil(height / shrink)))
    samples = sampling.samples(specimen.stack, narrowed(sampling.SIDE, whole.channels))
    shown = display(np.concatenate([_grey(sample) for sample in samples]))

    def paint(box: Box, tint: Array) -> None:
        grey = np.nan_to_num(shown(_grey(whole.read(0, box))))
        counts = block_sums(np.ones_like(grey), (shrink, shrink))
        grey, *tint_parts = (
            block_sums(part, (shrink, shrink)) / counts for part in (grey, *np.broadcast_to(tint, (2, *grey.shape)))
        )
        lightness = DARKEST + (LIGHTEST - DARKEST) * grey
        # White and black can hold no colour, so tinted highlights are dimmed towards the key's lightness.
        lightness -= np.hypot(*tint_parts) * (lightness - KEY_LIGHTNESS).clip(0) / 2
        chroma = CHROMA * np.minimum(lightness / KEY_LIGHTNESS, 1)
        colours = _coloured(lightness, *(chroma * part for part in tint_parts))
        picture.paste(colours, (box[1].start // shrink, box[0].start // shrink))

    for tile, (angle, coherence) in local.pixels(specimen, 0, scale, shrink):
        paint(tile.core, np.nan_to_num(coherence * _hue(angle)))
    for (rows, columns), _ in tiles((height - measured, width), aligned(planes.SIDE, shrink)):
        paint((slice(measured + rows.start, measured + rows.stop), columns), np.zeros(1))
    return picture


def _grey(image: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return (np.abs(image) if np.iscomplexobj(image) else image).mean(axis=0, dtype=float)


def _add_strokes(picture: Image.Image, cells: Array, zoom: Array, grid: int) -> None:
    """White with a dark rim, so that they show on anything."""
    cells, thickness = cells[cells["coherence"] >= FAINTEST], THICKNESS * max(picture.size)
    centres = (cells["column"] + 0.5) * zoom[1] + 1j * (cells["row"] + 0.5) * zoom[0]
    along, reach = np.exp(-1j * np.radians(cells["angle"])), LENGTH / 2 * min(grid * zoom.min(), min(picture.size))
    for colour, rim in (("black", thickness / 2), ("white", 0)):
        cover = Image.new("L", (FINE * picture.width, FINE * picture.height))
        pen, halves = ImageDraw.Draw(cover), along * (reach * cells["coherence"] + rim)
        for start, end in zip(FINE * (centres - halves), FINE * (centres + halves), strict=True):
            pen.line((start.real, start.imag, end.real, end.imag), 255, round(FINE * (thickness + 2 * rim)))
        picture.paste(colour, mask=cover.reduce(FINE))


def _key(width: int, caption: str) -> Image.Image:
    """Half a wheel, in which each direction has the colour that it points to. Its middle is grey: no coherence."""
    wide = FINE * width
    radius, em, tall = 0.54 * wide, wide // 11, 2 * wide
    centre = complex(0.16 * wide, tall / 2)
    row, column = np.ogrid[: 2 * width, :width]
    place = (FINE * (column + 0.5 + 1j * (row + 0.5)) - centre).conj() / radius
    tint = CHROMA * np.minimum(np.abs(place), 1) * _hue(np.angle(place, deg=True))
    wheel = _coloured(KEY_LIGHTNESS, *tint)
    key, outside, ink = Image.new("RGB", wheel.size), Image.new("L", (wide, tall), 255), Image.new("L", (wide, tall))
    corners = centre.real - radius, centre.imag - radius, centre.real + radius, centre.imag + radius
    ImageDraw.Draw(outside).pieslice(corners, -90, 90, 0)
    pen, font = ImageDraw.Draw(ink), ImageFont.load_default(em)
    for degrees in range(-90, 91, 30):
        start, end, label = (
            centre + at * np.exp(-1j * np.radians(degrees)) for at in (radius, radius + em / 3, radius + 1.4 * em)
        )
        pen.line((start.real, start.imag, end.real, end.imag), 255, max(em // 14, 1))
        pen.text((label.real, label.imag), f"{degrees}°", 255, font, "mm")
    pen.text((wide / 2, tall - em), caption, 255, font, "mm")
    key.paste(wheel)
    key.paste("white", mask=outside.reduce(FINE))
    key.paste("black", mask=ink.reduce(FINE))
    return key
