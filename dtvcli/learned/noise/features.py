"""What the noise network sees of a picture: small square patches at two scales, each as a row of statistics.

Every statistic is a logarithm of a power over the picture's range, or a pure number, so scale and offset do not count.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dtvcli.core.base.arrays import Array
from dtvcli.core.base.filters import block_sums, filled

SIDE = 16
"""Of a patch. Its lowest frequency is about the lowest that the refinement filters."""
COARSE = 4
"""The second scale bins this many pixels each way."""
EDGES = (0, 1, 2, 3, 5, 8, 12, 16)
"""The cosine transform's indices, cut into bands that widen with frequency. The same cuts serve rows and columns."""
BANDS = (len(EDGES) - 1) ** 2 - 1
KNOTS = 6
"""The brightnesses at which the noise is read."""
FLOOR = 1e-12
"""The least power that float32 resolves, over the squared range."""
FEWEST, PLENTY = 4, 96
"""The patches that an estimate needs, and the count below which they overlap to make more."""
MOST_MISSING = 0.6
"""The share of a patch that may be missing, where too few are whole."""
FURTHEST = 100.0
"""Values are clipped to so many ranges, so that their fourth powers stay within float32."""

_INDEX = np.arange(SIDE)
_COSINES = np.cos(np.pi / SIDE * np.outer(_INDEX, _INDEX + 0.5)) * np.sqrt(np.where(_INDEX, 2, 1) / SIDE)[:, None]
_COSINES = _COSINES.astype(np.float32)
_POOL = np.array([(low <= _INDEX) & (high > _INDEX) for low, high in pairwise(EDGES)]) / np.diff(EDGES)[:, None]
_POOL = _POOL.astype(np.float32)
FREQUENCIES = _POOL @ _INDEX / (2 * SIDE)
"""Each cut's mean, in cycles a pixel."""
COUNTS = np.outer(np.diff(EDGES), np.diff(EDGES)).ravel()[1:]
"""The coefficients in each band."""
RADII = np.hypot.outer(FREQUENCIES, FREQUENCIES).ravel()[1:]
_RINGS = np.array([COUNTS * (low <= RADII) * (high > RADII) for low, high in pairwise((0, 0.07, 0.13, 0.22, 0.35, 1))])
_RINGS = (_RINGS / _RINGS.sum(axis=1, keepdims=True)).T.astype(np.float32)


class Places(NamedTuple):
    """Where the patches lie: for each sample, their top rows and left columns."""

    corners: list[tuple[Array, Array]]
    blank: float
    """The share of the samples that is constant or missing."""

    @classmethod
    def of(cls, images: Sequence[Array], most: int) -> Self:
        """Up to `most`, spread evenly over whatever is not blank in these 2-D images."""
        stride = SIDE
        while stride > 2 and sum(image.size for image in images) < PLENTY * stride**2:
            stride //= 2
        found = []
        for index, image in enumerate(images):
            if min(image.shape) >= SIDE:
                views = sliding_window_view(image, (SIDE, SIDE))[::stride, ::stride]
                rows, columns = stride * np.indices(views.shape[:2]).reshape(2, -1)
                pixels = views.reshape(len(rows), -1)
                alive = np.fmax.reduce(pixels, axis=1) > np.fmin.reduce(pixels, axis=1)
                holes = np.where(alive, np.count_nonzero(np.isnan(pixels), axis=1), SIDE**2)
                found.append(np.stack([np.full_like(rows, index), rows, columns, holes]))
        owners, rows, columns, holes = np.concatenate(found, axis=1) if found else np.zeros((4, 0), int)
        usable = np.flatnonzero(holes <= MOST_MISSING * SIDE**2)
        whole = np.flatnonzero(holes == 0)
        chosen = whole if 2 * len(whole) >= len(usable) else usable
        chosen = chosen[np.linspace(0, len(chosen) - 1, min(most, len(chosen))).astype(int)]
        own = [chosen[owners[chosen] == index] for index in range(len(images))]
        return cls([(rows[each], columns[each]) for each in own], 1 - len(usable) / max(len(holes), 1))

    @property
    def size(self) -> int:
        """How many there are."""
        return sum(len(rows) for rows, _ in self.corners)

    def cut(self, images: Sequence[Array]) -> Array:
        """The patches of these 2-D images."""
        parts = [
            sliding_window_view(image, (SIDE, SIDE))[corners]
            for image, corners in zip(images, self.corners, strict=True)
            if len(corners[0])
        ]
        return np.concatenate(parts or [np.empty((0, SIDE, SIDE))], dtype=np.float32)


def binned(image: Array, factor: int = COARSE) -> Array:
    """A 2-D image made smaller by a `factor` each way, and scaled so that white noise keeps its size."""
    height, width = (length - length % factor for length in image.shape)
    return block_sums(image[:height, :width], (factor, factor)) / np.float32(factor)


def band_powers(patches: Array) -> Array:
    """The mean power in each band of each patch's cosine transform."""
    spectra = _COSINES @ patches @ _COSINES.T
    return (_POOL @ (spectra * spectra) @ _POOL.T).reshape(len(patches), BANDS + 1)[:, 1:]


class Patches(NamedTuple):
    """One channel at one scale."""

    brightness: Array
    powers: Array
    """By band."""
    log_power: Array
    """Of the upper frequencies. The statistics are relative to it."""
    statistics: Array

    @classmethod
    def of(cls, patches: Array, blank: float) -> Self:
        """From float32 patches whose range is about 1, with NaN where a pixel is missing."""
        count, holes = len(patches), np.isnan(patches).mean(axis=(1, 2), dtype=np.float32)
        patches = patches.clip(-FURTHEST, FURTHEST)
        ends = [patches == end.reduce(patches, axis=None, initial=np.nan) for end in (np.fmin, np.fmax)]
        ordered = np.sort(patches.reshape(count, SIDE * SIDE))
        repeats = patches[:, :, 1:] == patches[:, :, :-1], patches[:, 1:] == patches[:, :-1]
        shares = [_mean(where) for where in (*ends, *repeats, ordered[:, 1:] != ordered[:, :-1])]
        if holes.any():
            patches = filled(np.pad(patches, [(0, 0), (0, 8), (0, 0)], constant_values=np.nan).reshape(1, -1, SIDE))
            patches = patches.reshape(count, -1, SIDE)[:, :SIDE]
        brightness = _mean(patches)
        patches = patches - brightness[:, None, None]
        powers = band_powers(patches)
        log_power = np.log(powers @ _RINGS[:, -2:] + FLOOR).mean(axis=1)
        relative = np.log(np.column_stack([powers, *_small_scale_powers(patches)]) + FLOOR) - log_power[:, None]
        quiet = np.partition(log_power, count // 10)[count // 10] if count else 0
        fine = patches[:, 1:-1, 1:-1] - _neighbours(patches)
        columns = [
            relative.clip(-16, 16) / 4,
            log_power / 4 + 2,
            (log_power - quiet).clip(-8, 16) / 4,
            *_skew_and_tails(patches),
            *_skew_and_tails(fine),
            *_slopes(patches),
            _blockiness(patches),
            *np.sqrt([*shares, holes]),
            2 * position(brightness) - 1,
            (brightness - brightness.min(initial=FURTHEST)).clip(0, 2) ** 0.5,
            np.full(count, blank),
            np.full(count, 4 / np.clip(count, 16, PLENTY) ** 0.5),
        ]
        return cls(brightness, powers, log_power, np.column_stack(columns).astype(np.float32))

    def beside(self, others: Array | None) -> Array:
        """The statistics, with the band powers of the `others` in its group: noise differs less than scenes."""
        rings = np.zeros((len(self.powers), _RINGS.shape[1] + 1), np.float32)
        if others is not None:
            rings[:, 0] = 1
            rings[:, 1:] = np.log((others @ _RINGS + FLOOR) / (self.powers @ _RINGS + FLOOR)).clip(-12, 12) / 3
        return np.column_stack([self.statistics, rings])


def position(brightness: Array) -> Array:
    """From 0 to 1, halfway between rank and value, so that equal steps are neither sparse nor wide."""
    if len(brightness) < 2:
        return np.zeros_like(brightness)
    ordered = np.sort(brightness)
    rank = np.interp(brightness, ordered, np.linspace(0, 1, len(ordered)))
    return (rank + (brightness - ordered[0]) / (ordered[-1] - ordered[0] + FLOOR)) / 2


def knot_weights(places: Array) -> Array:
    """(knot, patch): how much each patch, at its `position`, says about each knot."""
    weights = np.exp(-2 * ((KNOTS - 1) * places - np.arange(KNOTS)[:, None]) ** 2)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _mean(values: Array) -> Array:
    return values.reshape(len(values), np.prod(values.shape[1:])).mean(axis=1, dtype=np.float32)


def _neighbours(patches: Array) -> Array:
    return (patches[:, :-2, 1:-1] + patches[:, 2:, 1:-1] + patches[:, 1:-1, :-2] + patches[:, 1:-1, 2:]) / 4


def _haar(patches: Array) -> tuple[Array, Array, Array, Array]:
    upper, lower = patches[:, ::2], patches[:, 1::2]
    sums, steps = (upper + lower) / 2, (upper - lower) / 2
    left, right = np.s_[..., ::2], np.s_[..., 1::2]
    return sums[left] + sums[right], sums[left] - sums[right], steps[left] + steps[right], steps[left] - steps[right]


def _small_scale_powers(patches: Array) -> list[Array]:
    """Order statistics of Haar coefficients, which find the flat places between letters, bars and stars."""

    def ranked(powers: Array, ranks: list[int]) -> Array:
        return np.sort(powers.reshape(len(powers), np.prod(powers.shape[1:])))[:, ranks]

    means, *details = _haar(patches)
    powers = [detail * detail for detail in details]
    wider = [detail * detail for detail in _haar(means)[1:]]
    return [
        *(ranked(power, [16, 32, 56]) for power in powers),
        ranked(_haar(sum(powers))[0] / 6, [0, 3, 8, 15]),  # type: ignore[arg-type]
        ranked(sum(wider) / 3, [1, 4, 8]),  # type: ignore[arg-type]
        ranked(wider[2], [8]),
    ]


def _skew_and_tails(values: Array) -> list[Array]:
    """Skewness, kurtosis, and the least and greatest value over the root mean square, each on a compressed scale."""
    values = values / np.sqrt(_mean(values * values) + FLOOR)[:, None, None]
    squares, flat = values * values, values.reshape(len(values), np.prod(values.shape[1:]))
    moments = np.arcsinh(_mean(squares * values)), np.log(_mean(squares * squares) / 3 + 0.1)
    return [*moments, np.arcsinh(flat.min(axis=1) + 3), np.arcsinh(flat.max(axis=1) - 3)]


def _slopes(patches: Array) -> list[Array]:
    """The structure tensor's anisotropy along the diagonals, which the bands cannot show, and in any direction."""
    down, across = patches[:, 2:, 1:-1] - patches[:, :-2, 1:-1], patches[:, 1:-1, 2:] - patches[:, 1:-1, :-2]
    rows, columns, both = _mean(down * down), _mean(across * across), 2 * _mean(down * across)
    return [2 * size / (rows + columns + FLOOR) for size in (np.abs(both), np.hypot(both, rows - columns))]


def _blockiness(patches: Array) -> Array:
    """How far the steps at one phase of JPEG's 8-pixel grid stand above the rest, in the patches as a whole."""
    ratios = []
    for turned in (patches, patches.swapaxes(1, 2)):
        steps = np.abs(np.diff(turned, axis=1)).mean(axis=2) + FLOOR
        phases = np.log(steps).mean(axis=0) if len(steps) else np.zeros(SIDE - 1)
        phases = np.append((phases[:7] + phases[8:]) / 2, phases[7])
        ratios.append(phases.max() - phases.mean())
    return np.full(len(patches), np.arcsinh(8 * min(ratios)))
