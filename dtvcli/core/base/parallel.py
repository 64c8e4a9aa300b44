"""The threads that the kernels share. Results never depend on how many there are."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from math import ceil
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

PIXELS_PER_CALL = 1 << 20

_allowed: ContextVar[int | None] = ContextVar("threads", default=None)


@cache
def available_cores() -> int:
    """The cores this process may use, within its CPU affinity and its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        groups = Path("/proc/self/cgroup").read_text(errors="replace")
    except OSError:
        groups = ""
    return min(cores, quota_cores(Path("/sys/fs/cgroup"), groups) or cores)


def quota_cores(root: Path, groups: str) -> int | None:
    """The tightest CPU quota, in whole cores, on a process's control groups and all above them; None if none has one.

    `groups` is the text of ``/proc/self/cgroup``, and `root` is where they are mounted (version 2 or 1).
    """
    places = {Path()}
    for controllers, group in re.findall(r"^\d+:([^:]*):/(.*)$", groups, re.MULTILINE):
        if not controllers or "cpu" in controllers.split(","):
            places |= {Path(group), *Path(group).parents}
    quotas = [_quota(root / place / "cpu.max") for place in places]
    quotas += [
        _quota(*(root / "cpu" / place / f"cpu.cfs_{part}_us" for part in ("quota", "period"))) for place in places
    ]
    return min(filter(None, quotas), default=None)


def _quota(*files: Path) -> int | None:
    try:
        quota, period = (int(word) for file in files for word in file.read_text().split())
    except (OSError, ValueError):
        return None
    return ceil(quota / period) if quota > 0 else None


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Let the core use `count` threads, the calling one included, within this block. None changes nothing."""
    token = _allowed.set(count or _allowed.get())
    try:
        yield
    finally:
        _allowed.reset(token)


def thread_count() -> int:
    """How many threads the caller may use."""
    return _allowed.get() or available_cores()


def each(work: Callable[[Item], Value], items: Sequence[Item], most: int | None = None) -> list[Value]:
    """`[work(item) for item in items]`, at `most` so many at once. The allowed threads are shared out among them."""
    allowed = thread_count()
    helpers = min(allowed, len(items), allowed if most is None else most) - 1
    if helpers <= 0:
        return [work(item) for item in items]
    queue, done = iter(range(len(items))), {}

    def drain() -> None:
        with threads(allowed // (helpers + 1)):
            try:
                for index in queue:
                    done[index] = work(items[index])
            finally:
                for _ in queue:  # after an error or Ctrl-C, leave nothing for the other threads to start
                    pass

    futures = [_pool(os.getpid()).submit(drain) for _ in range(helpers)]
    try:
        drain()
    finally:
        errors = [future.exception() for future in futures if not future.cancel()]
    for error in filter(None, errors):
        raise error
    return [done[index] for index in range(len(items))]


def spans(length: int, least: int) -> list[slice]:
    """`range(length)` cut into one piece for each thread, none shorter than `least`."""
    count = max(1, min(thread_count(), length // max(least, 1)))
    return [slice(length * index // count, length * (index + 1) // count) for index in range(count)]


def bands(shape: Sequence[int], work: Callable[[int, int], None]) -> Iterator[float]:
    """Call `work(top, bottom)` on all rows, in calls short enough to answer Ctrl-C. Yields progress."""
    height, step = shape[0], thread_count() * max(64, PIXELS_PER_CALL // shape[1])
    for top in range(0, height, step):
        rows = min(step, height - top)
        each(lambda band: work(*band), [(top + span.start, top + span.stop) for span in spans(rows, 64)])
        yield (top + rows) / height


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, since threads do not survive a fork. It starts a thread only when none is idle."""
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="dtvcli")
