"""Where automatic choices look: a bounded set of windows spread over an image or a stack."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from dtvcli.core.arrays import Array, Plane

SIDE = 256
COUNT = 9
ALIGNMENT = 16
"""Windows start at multiples of this, so that a JPEG's blocks and a sensor's mosaic lie alike in all of them."""
STRIP = 16
"""The windows' worth of a row that is read at once, in a search for content."""

StackReader: TypeAlias = Callable[[int, slice, slice], Plane]
"""Gives the plane, rows and columns asked for."""


class Window(NamedTuple):
    """A rectangle of one plane."""

    plane: int
    rows: slice
    columns: slice


def windows(planes: int, height: int, width: int, side: int = SIDE, count: int = COUNT) -> list[Window]:
    """Equal windows of about `count` · `side`² pixels in all: whole planes where they fit, else a grid of crops."""
    budget = count * side**2
    if height * width * min(planes, 2) <= budget:
        chosen = _spread(planes, min(planes, budget // (height * width), 8 * count))
        return [Window(plane, slice(0, height), slice(0, width)) for plane in chosen]
    tall, wide = min(height, side), min(width, side)
    count = min(budget // (tall * wide), 8 * count)
    across = min(max(round((count * (width / wide) / (height / tall)) ** 0.5), 1), -(-width // wide), count)
    down = min(count // across, -(-height // tall))
    corners = [(top, left) for top in _starts(height, tall, down) for left in _starts(width, wide, across)]
    # Successive windows take successive planes, so that a stack is sampled in depth as well.
    chosen = _spread(planes, min(count, planes * len(corners)))
    return [
        Window(plane, slice(top, top + tall), slice(left, left + wide))
        for index, plane in enumerate(chosen)
        for top, left in [corners[index % len(corners)]]
    ]


def gathered(read: StackReader, places: Sequence[Window], planes: int, height: int, width: int) -> list[Plane]:
    """The samples at `places`. Where those are mostly blank, the liveliest of their size from the whole stack."""
    samples = [read(*place) for place in places]
    if 2 * np.count_nonzero([_liveliness(sample) for sample in samples]) >= len(samples):
        return samples
    tall, wide = samples[0].shape[:2]
    if len(samples) * tall * wide >= planes * height * width:
        return samples
    count, scores = len(samples), {}
    del samples
    tops, lefts = (
        sorted({*range(0, length - side + 1, _aligned(side) or side), _aligned(length - side)})
        for length, side in ((height, tall), (width, wide))
    )
    for plane, top, first in product(range(planes), tops, range(0, len(lefts), STRIP)):
        some = lefts[first : first + STRIP]
        strip = read(plane, slice(top, top + tall), slice(some[0], some[-1] + wide))
        scores |= {(plane, top, left): _liveliness(strip[:, left - some[0] :][:, :wide]) for left in some}
    best = max(scores.values())
    lively = [corner for corner, score in scores.items() if score >= best / 4]
    chosen = [lively[index] for index in _spread(len(lively), min(count, len(lively)))]
    return [read(plane, slice(top, top + tall), slice(left, left + wide)) for plane, top, left in chosen]


def _liveliness(sample: Array) -> float:
    """The share of the pixels in every fourth row that differ from the next."""
    rows = sample[::4]
    with np.errstate(invalid="ignore", over="ignore"):
        return np.count_nonzero(np.abs(rows[:, 1:] - rows[:, :-1]) > 0) / rows.size


def _aligned(start: int) -> int:
    return start - start % ALIGNMENT


def _spread(total: int, count: int) -> list[int]:
    return [int((index + 0.5) * total / count) for index in range(count)]


def _starts(length: int, side: int, count: int) -> list[int]:
    return [_aligned(min(max(centre - side // 2, 0), length - side)) for centre in _spread(length, count)]
