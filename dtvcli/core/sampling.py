"""Where automatic choices look: a bounded set of windows spread over an image or a stack."""

from typing import NamedTuple

import numpy as np

SIDE = 256
COUNT = 9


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


def _spread(total: int, count: int) -> list[int]:
    return [int((index + 0.5) * total / count) for index in range(count)]


def _starts(length: int, side: int, count: int) -> list[int]:
    return [int(np.clip(centre - side // 2, 0, length - side)) for centre in _spread(length, count)]
