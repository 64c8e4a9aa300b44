"""A PSF from a file: a picture, an array, or a table of numbers as people and spreadsheets save them."""

import codecs
import re
import unicodedata
from io import BytesIO
from pathlib import Path

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.errors import DataError
from dtvcli.files import formats
from dtvcli.files.atomic import cause
from dtvcli.files.reading import Limits, open_picture

_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)", re.I | re.A)
_WORDY = re.compile(r"[^\W\deE]")
_PARTED = re.compile(r"[\d.] *[;|\t]\s*[+\-\d.,]|\d +[+-]?\d")
_CLUTTER = re.compile(r"""(#(?!N/A|[A-Z/0]+[!?])|//|^\s*%|^```).*|["'\[\]\x1a]""")
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_psf(path: Path) -> Array:
    """The numbers in a picture, a ``.npy`` or a text table."""
    try:
        content = path.read_bytes()
        return _picture(content) if formats.by_content(content[: formats.HEAD]) else parse_table(content)
    except OSError as error:
        raise DataError(f"{path} cannot be read: {cause(error)}") from None
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def _picture(content: bytes) -> Array:
    if formats.by_content(content[: formats.HEAD]) == formats.NPY:
        try:
            return np.load(BytesIO(content), allow_pickle=False)
        except Exception:  # a damaged header can raise anything at all
            raise DataError("the NumPy file is damaged, or holds pickled objects") from None
    with open_picture(content, Limits()) as picture:
        layout = picture.layout
        planes = [
            picture.samples(plane, slice(0, layout.height), slice(0, layout.width)) for plane in range(layout.frames)
        ]
        return np.array(planes)[..., : layout.channels].mean(axis=3)


def parse_table(content: bytes) -> Array:
    """Rows of numbers. Comments, blank lines and lines of text before the first row are passed over."""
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
