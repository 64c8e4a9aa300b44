"""Where automatic choices look: a bounded set of windows spread over the planes of a stack, or of bricks."""

from itertools import product
from typing import NamedTuple

import numpy as np

from dtvcli.core.base.arrays import Image
from dtvcli.core.base.grid import Box, Shape, Stack, middle

SIDE, COUNT = 256, 9
"""Nine windows of this side hold a 768² picture, and cost a few hundredths of a second to examine."""
MANY, FEWEST, SMALLEST = 8, 4, 64
"""With more than so many channels, windows become fewer and then smaller, so that they take no more memory."""
MOST_SMALL = 8
"""Windows smaller than was asked for may be up to this many times as numerous."""
ALIGNMENT = 16
"""Windows start at multiples of this, so that a JPEG's blocks and a sensor's mosaic lie alike in all of them."""
STRIP = 16
"""The windows' worth of a row that is read at once, in a search for content."""
LIVELY = 0.25
"""In that search, the share of the best window's content that makes another worth taking."""

BRICK, BRICKS = (12, 48, 48), 8
"""A volume is seen in so many bricks of this size, or fewer where there are many channels."""
LATTICES, LIVELY_BRICK = (3, 7), 0.5
"""The places that they are chosen from along each axis, at first and where none holds this share of content."""


class Window(NamedTuple):
    """A box of one image."""

    plane: int
    box: Box


def samples(stack: Stack, side: int = SIDE, count: int = COUNT) -> list[Image]:
    """Equal 2-D crops, from the slices of a volume. Where the `windows` are mostly blank, the liveliest anywhere."""
    stack = stack.planes()
    if stack.channels > MANY:
        worth = count * MANY / stack.channels
        count = max(int(worth), min(count, FEWEST))
        side = max(_aligned(int(side * min(worth / count, 1) ** 0.5)), min(side, SMALLEST))
    found = [stack.read(*place) for place in windows(stack, side, count)]
    count, (tall, wide) = len(found), found[0].shape[1:]
    everything = count * tall * wide >= stack.count * stack.grid.size
    if everything or 2 * np.count_nonzero([_liveliness(sample) for sample in found]) >= count:
        return found
    del found
    return [stack.read(*place) for place in _liveliest(stack, tall, wide, count)]


def windows(stack: Stack, side: int = SIDE, count: int = COUNT) -> list[Window]:
    """About `count` · `side`² pixels of a stack of planes: whole planes where they fit, else a grid of crops."""
    planes, (height, width), budget = stack.count, stack.grid.shape, count * side**2
    if height * width * min(planes, 2) <= budget:
        chosen = spread(planes, min(planes, budget // (height * width), MOST_SMALL * count))
        return [Window(plane, stack.grid.box) for plane in chosen]
    tall, wide = min(height, side), min(width, side)
    count = min(budget // (tall * wide), MOST_SMALL * count)
    across = min(max(round((count * (width / wide) / (height / tall)) ** 0.5), 1), -(-width // wide), count)
    down = min(count // across, -(-height // tall))
    corners = product(_starts(height, tall, down), _starts(width, wide, across))
    boxes = [np.s_[top : top + tall, left : left + wide] for top, left in corners]
    # Successive windows take successive planes, so that a stack is sampled in depth as well.
    chosen = spread(planes, min(count, planes * len(boxes)))
    return [Window(plane, boxes[index % len(boxes)]) for index, plane in enumerate(chosen)]


def bricks(stack: Stack, size: Shape = BRICK) -> list[Image]:
    """Equal crops from across a stack of volumes, passing over those whose middle slice is blank."""
    shape, count = stack.grid.shape, max(BRICKS * 3 // max(stack.channels, 3), 1)
    sides = list(map(min, size, shape))
    for most in LATTICES:
        centres = (spread(length, min(length // side, most)) for length, side in zip(shape, sides, strict=True))
        boxes = [middle(shape, sides, centre) for centre in product(*centres)]
        places = [Window(number * stack.count // len(boxes), box) for number, box in enumerate(boxes)]
        levels = ((index, (slice(at := box[0].start + sides[0] // 2, at + 1), *box[1:])) for index, box in places)
        scores = [_liveliness(stack.read(*level)[:, 0]) for level in levels]
        if max(scores) > LIVELY_BRICK:
            break
    lively = [place for place, score in zip(places, scores, strict=True) if score >= LIVELY_BRICK * max(scores)]
    return [stack.read(*lively[index]) for index in spread(len(lively), min(count, len(lively)))]


def _liveliest(stack: Stack, tall: int, wide: int, count: int) -> list[Window]:
    tops, lefts = (
        sorted({*range(0, length - side + 1, _aligned(side) or side), _aligned(length - side)})
        for length, side in zip(stack.grid.shape, (tall, wide), strict=True)
    )
    scores: dict[tuple[int, int, int], float] = {}
    for plane, top, first in product(range(stack.count), tops, range(0, len(lefts), STRIP)):
        some = lefts[first : first + STRIP]
        strip = stack.read(plane, np.s_[top : top + tall, some[0] : some[-1] + wide])
        scores |= {(plane, top, left): _liveliness(strip[..., left - some[0] :][..., :wide]) for left in some}
    best = max(scores.values())
    lively = [corner for corner, score in scores.items() if score >= LIVELY * best]
    chosen = [lively[index] for index in spread(len(lively), min(count, len(lively)))]
    return [Window(plane, np.s_[top : top + tall, left : left + wide]) for plane, top, left in chosen]


def _liveliness(sample: Image) -> float:
    """The share of the pixels in every fourth row that differ from the next."""
    rows = sample[:, ::4]
    with np.errstate(invalid="ignore", over="ignore"):
        return np.count_nonzero(np.abs(rows[..., 1:] - rows[..., :-1]) > 0) / rows.size


def _aligned(start: int) -> int:
    return start - start % ALIGNMENT


def spread(total: int, count: int) -> list[int]:
    """The middles of `count` equal parts of `range(total)`."""
    return [int((index + 0.5) * total / count) for index in range(count)]


def _starts(length: int, side: int, count: int) -> list[int]:
    return [_aligned(min(max(centre - side // 2, 0), length - side)) for centre in spread(length, count)]
