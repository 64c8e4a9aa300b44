"""TIFF's many ways to store a colour, brought to grey or RGB with straight alpha and black at zero."""

from dataclasses import replace

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage

from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError
from dtvcli.files.picture import Picture

_COLOURS = {
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.ALT_JPEG)


def plain(picture: Picture, page: TiffPage, keep_indices: bool) -> Picture:
    """From a picture whose channels are all of a page's stored samples."""
    kind, layout, bits = PHOTOMETRIC(page.photometric), picture.layout, page.bitspersample
    if kind not in _COLOURS or layout.channels < _COLOURS[kind] or not isinstance(bits, int):
        raise DataError(
            f"TIFF files with {kind.name} colour in {layout.channels} samples cannot be read; convert it to RGB"
        )
    has_alpha = any(page.extrasamples) or _COLOURS[kind] > 1
    colours = _COLOURS[kind] if has_alpha else layout.channels
    palette = page.colormap if kind == PHOTOMETRIC.PALETTE and not keep_indices else None
    whole = layout.dtype.kind in "bu"
    white = 2**bits - 1 if whole else 1
    to_bytes = palette is not None or (whole and bits < 8)
    premultiplied = page.extrasamples[:1] == (EXTRASAMPLE.ASSOCALPHA,)
    luma_chroma = kind == PHOTOMETRIC.YCBCR and page.compression not in _JPEG

    layout = replace(layout, channels=colours, extras=layout.channels - colours)
    if to_bytes:
        layout = replace(layout, dtype=np.dtype(np.uint8), channels=colours if palette is None else 3)
    elif whole and bits != 8 * layout.dtype.itemsize:
        layout = replace(layout, white=white)
    if kind == PHOTOMETRIC.SEPARATED:
        layout = replace(layout, channels=3, icc=None).warned("CMYK was converted to RGB, without a colour profile")
    if premultiplied:
        layout = layout.warned("premultiplied alpha was converted to straight alpha")
    if not (to_bytes or premultiplied or luma_chroma or kind in (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.SEPARATED)):
        return replace(picture, layout=layout)

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        stored = picture.samples(plane, rows, columns)
        colour, extras = np.split(stored.view(np.uint8) if stored.dtype == bool else stored, [colours], axis=2)
        if premultiplied:
            colour = colour / np.where(extras[..., :1] > 0, extras[..., :1], white) * white
        if kind == PHOTOMETRIC.MINISWHITE:
            colour = ~colour if colour.dtype.kind == "i" else white - colour
        elif kind == PHOTOMETRIC.SEPARATED:
            colour = (white - colour[..., :3]) * (1 - colour[..., 3:] / white)
        elif luma_chroma:
            mix = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]])
            colour = (colour - np.array([0, 1, 1]) * (white + 1) / 2) @ mix
        if whole and colour.dtype.kind == "f":
            colour = np.rint(colour.clip(0, white)).astype(extras.dtype)
        if to_bytes:
            scaled = [np.rint(part * (255 / white)) for part in (colour, extras)]
            colour, extras = scaled[0] if palette is None else _looked_up(palette, colour[..., 0]), scaled[1]
        return np.concatenate([colour, extras], axis=2).astype(layout.dtype, copy=False)

    return replace(picture, layout=layout, samples=samples)


def _looked_up(palette: Array, indices: Array) -> Array:
    """The table should have 16 bits, but some writers put 8 in it."""
    return (palette >> 8 if palette.max() > 255 else palette).T[indices]
