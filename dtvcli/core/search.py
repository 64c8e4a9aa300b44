"""The one search for a best weight, whatever the score."""

from collections.abc import Callable
from functools import cache


def minimise(cost: Callable[[float], float], start: float, step: float = 1.3, reach: int = 20) -> float:
    """The positive number with the least `cost`: walk downhill from `start` by factors of `step`, then interpolate."""
    at = cache(lambda k: cost(start * step**k))
    k = 0
    direction = 1 if at(1) < at(0) else -1
    while abs(k) < reach and at(k + direction) < at(k):
        k += direction
    if abs(k) == reach:
        return start * step**k
    before, middle, after = at(k - 1), at(k), at(k + 1)
    bend = before - 2 * middle + after
    return start * step ** (k + (0.5 * (before - after) / bend if 0 < bend < float("inf") else 0))
