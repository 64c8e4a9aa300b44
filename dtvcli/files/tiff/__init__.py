"""TIFF, with ImageJ's and OME's hyperstacks, read and written a strip or tile at a time."""

from dtvcli.files.tiff.reader import read
from dtvcli.files.tiff.writer import fitted, write

__all__ = ["fitted", "read", "write"]
