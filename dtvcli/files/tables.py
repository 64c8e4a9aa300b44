"""A PSF from a file: a picture, an array, or a table of numbers as people and spreadsheets save them."""

import codecs
import re
from io import BytesIO
from pathlib import Path

import numpy as np

from dtvcli.core.arrays import Array
from dtvcli.core.psf import as_psf
from dtvcli.errors import DataError
from dtvcli.files import formats
from dtvcli.files.atomic import cause
from dtvcli.files.reading import Limits, open_picture

_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf(?:inity)?)", re.I | re.A)
_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_psf(path: Path) -> Array:
    """A checked PSF of sum 1."""
    try:
        content = path.read_bytes()
        return as_psf(_picture(content) if formats.by_content(content[:16]) else parse_table(content))
    except OSError as error:
        raise DataError(f"{path} cannot be read: {cause(error)}") from None
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def _picture(content: bytes) -> Array:
    if formats.by_content(content[:16]) == formats.NPY:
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
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    text = content.decode(encoding, "replace").replace("\N{MINUS SIGN}", "-")
    if "\0" in text:
        raise DataError("it is neither a picture nor a text table")
    text = re.sub(r'"([+-]?\d*),(\d+(?:[eE][+-]?\d+)?)"', r"\1.\2", text)
    lines = [re.sub(r"""(#|//|^\s*%).*|["'\[\]\x1a]""", "", line) for line in text.splitlines()]
    numeric = [
        line for line in lines if re.match(r"[\s,;|]*[+-]?[\d.,]*\d", line) and not re.search("[a-df-zA-DF-Z]", line)
    ]
    # A comma is a decimal mark wherever something else parts the numbers.
    decimal = any(re.search(r"[^\s,;|]\s*[;|\t]\s*[^\s,;|]|\d +[+-]?\d", line.replace(",\t", ",")) for line in numeric)
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        cells = (
            re.split(r"\s*[;|]\s*| *\t *|\s+", line.strip().replace(",", "."))
            if decimal
            else re.split(r"\s*[,;|]\s*|\s+", line.strip())
        )
        cells = " ".join(cell or "·" for cell in cells).strip("· ").split()
        wrong = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        if not cells or (wrong and not rows and _is_title(line, cells, wrong)):
            continue
        if wrong:
            problem = "an empty cell" if wrong[0] == "·" else f"{wrong[0][:20]!r}, which is not a number"
            raise DataError(f"line {number} has {problem}")
        if rows and len(cells) != len(rows[0]):
            raise DataError(
                f"the table is ragged: line {number} has {len(cells)} values, and the first row has {len(rows[0])}"
            )
        rows.append([float(cell) for cell in cells])
    if not rows:
        raise DataError("it holds no table of numbers")
    if len(rows[0]) > 3 and len(rows) == len(rows[0]) + 1 and np.all(np.diff(rows[0]) == 1):
        raise DataError("its first row counts up like column numbers; remove it")
    return np.array(rows)


def _is_title(line: str, cells: list[str], wrong: list[str]) -> bool:
    """A damaged row must not pass for a title, or the PSF would silently shift."""
    if not re.search(r"[^\W\deE]", line):
        return len(cells) == 1 or not re.search(r"\d", line)
    return 2 * len(wrong) >= len(cells) or len(wrong) > 1 or (cells[0] == wrong[0] and len(wrong[0]) > 2)
