"""A PSF from a file: a picture, an array, or a table of numbers as people and spreadsheets save them."""

import codecs
import os
import re
import unicodedata
from contextlib import suppress
from io import BytesIO
from itertools import islice
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError, size_text
from dtvcli.files import formats
from dtvcli.files.atomic import cause
from dtvcli.files.picture import Linear, Spacing
from dtvcli.files.reading import Limits, open_picture

_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)", re.I | re.A)
_WORDY = re.compile(r"[^\W\deE]")
_PARTED = re.compile(r"[\d.] *[;|\t]\s*[+\-\d.,]|\d +[+-]?\d")
_CLUTTER = re.compile(r"""(#(?!N/A|[A-Z/0]+[!?])|//|^\s*%|^```).*|["'\[\]\x1a]""")
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_WORDS = bytes(ord(" " if chr(byte) in " \t\r\n;|" else "x") for byte in range(256))
MOST_VALUES = 2048**2
"""In a table: a little more than the widest parametric PSF has."""
LARGEST_TABLE = 32 * MOST_VALUES
"""In bytes. NumPy's `savetxt` takes 26 for a value."""
MOST_SAMPLES = 512**3
"""In a PSF that is a picture or a volume."""
_LARGEST_PICTURE = 8 * MOST_SAMPLES


def read_psf(path: Path) -> Array:
    """The numbers in a picture, a ``.npy`` or a text table. A picture's are (plane, row, column)."""
    try:
        with path.open("rb") as handle:
            content = handle.read(formats.HEAD)
            form = formats.by_content(content)
            most = _LARGEST_PICTURE if form else LARGEST_TABLE
            if os.fstat(handle.fileno()).st_size > most or len(content := content + _rest(handle, most)) > most:
                raise DataError(
                    f"it is over the limit of {size_text(most)} for a PSF as {'a picture' if form else 'text'}"
                )
        return _picture(content) if form else parse_table(content)
    except OSError as error:
        raise DataError(f"{path} cannot be read: {cause(error)}") from None
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def psf_spacing(path: Path) -> Spacing | None:
    """The voxel size that a PSF's file states, if it does."""
    with suppress(DataError):
        if formats.of_file(path):
            with open_picture(path, Limits()) as picture:
                return picture.layout.voxel
    return None


def _rest(handle: IO[bytes], most: int) -> bytes:
    """To the end, or to a little past `most` bytes, since a pipe may have no end."""
    return b"".join(islice(iter(lambda: handle.read(1 << 20), b""), (most >> 20) + 1))


def _picture(content: bytes) -> Array:
    if formats.by_content(content[: formats.HEAD]) == formats.NPY:
        try:
            return np.load(BytesIO(content), allow_pickle=False)
        except Exception:  # a damaged header can raise anything at all
            raise DataError("the NumPy file is damaged, or holds pickled objects") from None
    with open_picture(content, Limits()) as picture:
        layout = picture.layout
        if (count := prod(layout.shape)) > MOST_SAMPLES:
            raise DataError(f"it has {count:,} samples, which is over the limit of {MOST_SAMPLES:,} for a PSF")
        planes = [
            picture.samples(plane, slice(0, layout.height), slice(0, layout.width)) for plane in range(layout.frames)
        ]
        return (layout.scaling or Linear())(np.array(planes)[..., : layout.channels].mean(axis=3))


def parse_table(content: bytes) -> Array:
    """Rows of numbers. Comments, blank lines and lines of text before the first row are passed over."""
    _check_size(content)
    lines = _lines(content)
    # A comma is a decimal mark wherever something else parts the numbers.
    decimal = any(_PARTED.search(line) for line in lines if not _WORDY.search(line))
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        cells = _cells(line.replace(",", ".") if decimal else line)
        wrong = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        # A damaged row must not pass for a title, or the PSF would silently shift.
        is_title = 2 * len(wrong) >= len(cells) and (_WORDY.search(line) or not re.search(r"\d", line))
        if not cells or (is_title and not rows):
            continue
        if wrong:
            problem = f"{wrong[0][:20]!r}, which is not a number" if wrong[0] else "an empty cell"
            raise DataError(f"line {number} has {problem}")
        if rows and len(cells) != len(rows[0]):
            raise DataError(f"the table is ragged: line {number} has {len(cells)} values, not {len(rows[0])}")
        rows.append([float(cell) for cell in cells])
    if not rows:
        raise DataError("it holds no table of numbers")
    if len(rows[0]) > 3 and len(rows) == len(rows[0]) + 1 and np.all(np.diff(rows[0]) == 1):
        raise DataError("its first row counts up like column numbers; remove it")
    return np.array(rows)


def _check_size(content: bytes) -> None:
    """By the words or the commas, whichever part the values, which takes a moment where parsing takes seconds."""
    words = content.translate(_WORDS, b"\0").count(b" x")
    if (count := max(words, content.count(b","))) > MOST_VALUES:
        raise DataError(f"it has about {count:,} values, which is over the limit of {MOST_VALUES:,} for a table")


def _lines(content: bytes) -> list[str]:
    """Without comments, quotes and brackets. A spreadsheet's #N/A or #DIV/0! is no comment."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    text = unicodedata.normalize("NFKC", content.decode(encoding, "replace")).replace("\N{MINUS SIGN}", "-")
    if "\0" in text:
        raise DataError("it is neither a picture nor a text table")
    text = re.sub(r'"([+-]?\d*),(\d+(?:[eE][+-]?\d+)?)"', r"\1.\2", text)
    return [_CLUTTER.sub("", line) for line in text.splitlines()]


def _cells(line: str) -> list[str]:
    """Without the empty ones at either end."""
    return re.split(r"\s*[,;|]\s*| *\t *|\s+", line) if (line := line.strip(",;| \t")) else []
