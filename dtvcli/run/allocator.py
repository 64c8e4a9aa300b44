"""Keeps freed memory for the next array. The system clears each page that it hands out, which takes 3% of the time.

Only glibc has these settings. Gaps in what is kept can add to the peak, so it is done only well within the limit.
"""

import ctypes
import sys
from contextlib import suppress

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_MMAP_MAX, M_ARENA_MAX = -1, -3, -4, -8
"""From malloc.h."""
KEEPING = {M_ARENA_MAX: 1, M_MMAP_MAX: 0, M_TRIM_THRESHOLD: 1 << 30}
USUAL = {M_MMAP_MAX: 1 << 16, M_MMAP_THRESHOLD: 1 << 20, M_TRIM_THRESHOLD: 1 << 22}
LEAST_LIMIT, MOST_SHARE = 1 << 30, 0.6
"""The smallest ``--max-memory`` that leaves room for gaps, and the share of it that the work may then need."""


def keep_freed(limit: int) -> None:
    """From now on, if the memory's `limit` allows."""
    if limit >= LEAST_LIMIT:
        _set(KEEPING)


def make_room(need: float, share: float, limit: int) -> None:
    """Give back what was kept, and keep no more, if so many bytes are needed of a file's `share` of the `limit`."""
    if limit >= LEAST_LIMIT and need > MOST_SHARE * min(share, limit):
        _set(USUAL)


def _set(settings: dict[int, int]) -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(None)
            for setting in settings.items():
                library.mallopt(*setting)
            library.malloc_trim(0)
