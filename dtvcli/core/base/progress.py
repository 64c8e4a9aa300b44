"""How long work tells its caller where it is."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[float], None]
"""Told the fraction done, several times a second, from any thread; only the highest counts. It may raise to
stop the work."""


def ignore(fraction: float) -> None:
    """The `Progress` of a caller who does not watch."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """The `Progress` of a step that takes the work from `start` to `end`."""
    return lambda fraction: progress(start + fraction * (end - start))


def nth(progress: Progress, index: int, count: int) -> Progress:
    """The `Progress` of one of `count` equal steps."""
    return part(progress, index / count, (index + 1) / count)
