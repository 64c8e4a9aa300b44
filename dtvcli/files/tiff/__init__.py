"""TIFF and its dialects, read and written a strip or tile at a time.

tifffile interprets the pages and decodes their pixels. The writer starts from each page's own directory, and changes
only the entries that the new pixels require.
"""

from dtvcli.files.tiff.reader import read
from dtvcli.files.tiff.writer import fitted, write

__all__ = ["fitted", "read", "write"]
