"""A model of an image's noise, and the change of variables that makes that noise even and of unit size."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

import numpy as np

from dtvcli.analysis.noise.curves import LIMIT, Curve, unbiased
from dtvcli.codes import Notice
from dtvcli.core.base.arrays import Array, Image, mix, real_channels, real_parts
from dtvcli.core.base.filters import filled, gaussian

WHITE = np.ones((1, 1))
LIGHT_SCALE = 8.0
"""The width of the neighbourhoods, in pixels, whose light is kept where the noise changes with brightness."""
THINNED, EXTREME = 4096, 500
"""The range is read from about so many pixels of a sample, without the one in so many at either end."""
MARK, FEWEST = 1000, 64
"""A value that widens the range of more than so few others this many times is a mark, and no brightness."""
SYMMETRIC, SKEW_POWER, MOST_MARGIN = 1.08, 7.0, 1.6
"""The margin grows as this power of the lower tail's length over the upper's, beyond the first and up to the last.
Such noise is speckle on a logarithmic scale, or a sensor's weak pixels. Set by trial on OCT scans."""


@dataclass(frozen=True)
class Noise:
    """The way from an image to real float32 values in units of the noise, and back.

    Each channel loses its `levels`, is divided by `unit` and is stabilised by its curve; `basis` then mixes them.
    """

    levels: Array
    span: float
    """The range of brightness, without outliers."""
    unit: float
    sigma: float | None = None
    """The typical standard deviation; None where nobody needed it."""
    kind: str = "white"
    curves: Sequence[Curve] = ()
    basis: Array | None = None
    correlations: Sequence[Array] = ()
    """Each mixed channel's autocorrelation, where the noise is not white."""
    depth: Array = field(default_factory=lambda: np.ones(1))
    """In a volume, the autocorrelation from slice to slice, which is 1 at its centre."""
    tails: Sequence[tuple[float, float]] = ()
    """The lengths of each mixed channel's lower and upper tail over a normal distribution's, where they were read."""
    streaked: float = 0.0
    """The weight of the hypothesis that the noise runs in streaks, as in tomography."""
    doubt: float = 1.0
    """The factor on the variance that it is unlikely to exceed; infinite where none was found."""
    nonnegative: bool = False
    channel_sigmas: Sequence[float] = ()
    leads: Sequence[int] = (0,)
    """The mixed channels that are luminances. Those up to the next are a luminance's chrominance."""
    zero: float = 0.0
    """The intensity of no signal, for Rician noise."""
    stuck: tuple[float, ...] = ()
    """The intensities that faulty pixels are stuck at, where outliers were looked for."""
    warnings: tuple[Notice, ...] = ()
    sample_bytes: int = 4
    """What `encode` and `decode` hold for each real sample: a float32, and the result where that is of another type."""

    @classmethod
    def plain(cls, samples: Sequence[Image], sigma: float | None = None) -> Self:
        """White noise: only the offset and the scale change, so that a weight means what the papers mean by it."""
        columns = np.concatenate([_thinned(real_channels(sample)) for sample in samples], axis=1).astype(float)
        known = [np.sort(column[np.isfinite(column)]) for column in columns]
        known = [_without_marks(column) if column.size else np.zeros(1) for column in known]
        span = float(max(map(_span, known)) or max(column[-1] - column[0] for column in known))
        levels = np.array([column[column.size // 2] for column in known])
        wider = 0 if samples[0].dtype == np.float32 else samples[0].real.itemsize
        return cls(levels, span, 1.0, sample_bytes=4 + wider).with_sigma(sigma)

    def with_sigma(self, sigma: float | None) -> Self:
        """With `sigma`, or else the span, as the unit. The curves stay at the same brightnesses."""
        unit = max(sigma or self.span, 1e-6 * self.span) or 1.0
        curves = [curve._replace(levels=curve.levels * self.unit / unit) for curve in self.curves]
        return replace(self, sigma=sigma, unit=unit, curves=curves)

    def times(self, factor: float) -> Self:
        """The same noise, so many times as strong."""
        sigmas = [float(factor * sigma) for sigma in self.channel_sigmas]
        return replace(self.with_sigma(float(factor * self.unit)), channel_sigmas=sigmas)

    def turned(self, matrix: Array) -> Self:
        """With one more change of basis."""
        return replace(self, basis=matrix if self.basis is None else matrix @ self.basis)

    @property
    def groups(self) -> list[slice]:
        """Each luminance with its chrominance."""
        return [slice(*ends) for ends in pairwise([*self.leads, len(self.levels)])]

    @property
    def margin(self) -> float:
        """The factor on the noise at which a refinement does best, since that assumes it to be normal and known."""
        low, high = self.tails[0] if self.tails and self.kind != "speckle" else (1, 1)
        return float(np.clip((low / high / SYMMETRIC) ** SKEW_POWER, 1, MOST_MARGIN))

    def correlation(self, channel: int) -> Array:
        """A mixed channel's noise autocorrelation, by offset from its centre."""
        return self.correlations[channel] if self.correlations else WHITE

    def centred(self, image: Image) -> Array:
        """`image` as real float32 channels, less its levels and over the unit; missing pixels stay so."""
        parts = real_parts(image)
        values = np.empty((len(parts), *image.shape[1:]), np.float32)
        for part, level, channel in zip(parts, self.levels, values, strict=True):
            self._centre(part, level, channel)
        return values

    def unmarked(self, image: Image) -> Image:
        """`image`, with its marks as missing pixels."""
        levels = self.levels.reshape(len(image), -1, *[1] * (image.ndim - 1))[:, 0].astype(image.real.dtype)
        marks = np.abs(image.real - levels) > MARK * (self.span or np.inf)
        return np.where(marks, np.nan, image) if marks.any() else image

    def stabilised(self, image: Image) -> Array:
        """`centred`, with noise that is the same at every brightness."""
        values = self.centred(image)
        for channel, curve in zip(values, self.curves, strict=False):
            channel[:] = curve.stabilise(channel)
        return values

    def encode(self, image: Image) -> Array:
        """Values with unit noise, and with stand-ins for missing pixels."""
        values = filled(self.stabilised(image))
        return values if self.basis is None else mix(self.basis, values)

    def decode(self, values: Array, image: Image, light_scale: float = LIGHT_SCALE) -> Image:
        """The inverse of `encode`, as a change to `image`: so its precision, and its missing pixels, are kept.

        The `values` are overwritten.
        """
        values = values if self.basis is None else mix(np.linalg.inv(self.basis), values)
        result = values if values.dtype == image.dtype else np.empty(image.shape, image.dtype)
        change = np.empty(image.shape[1:], np.float32)
        for index, (before, after) in enumerate(zip(real_parts(image), real_parts(result), strict=True)):
            self._centre(before, self.levels[index], change)
            speckle = self.kind == "speckle"
            smooth = self.curves[index].restore(values[index], not speckle) if self.curves else values[index]
            np.subtract(smooth, change, change)
            if np.isnan(change.min()):
                np.nan_to_num(change, copy=False)
            # Whatever bias the inverse leaves, the light in each neighbourhood is kept.
            if speckle:  # first as a ratio, and then exactly; each pixel takes a share in proportion to its noise
                spread = self.curves[index].spread(smooth)
                change -= spread * gaussian(change / spread, light_scale)
                change -= spread * gaussian(change / gaussian(spread, light_scale), light_scale)
            elif self.curves:
                change -= gaussian(change, light_scale)
            np.multiply(change, self.unit, out=after, dtype=after.dtype)
            after += before
            if self.curves and self.nonnegative:
                np.maximum(after, np.minimum(before, 0), out=after)
            if self.kind == "rician":
                known = np.isfinite(after)
                after[known] = self.zero + self.unit * unbiased((after[known] - self.zero) / self.unit)
                after[before == self.zero] = self.zero  # an exact zero is a scanner's mask
        return result

    def _centre(self, part: Array, level: float, out: Array) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.subtract(part, part.dtype.type(level), out=out if part.dtype == out.dtype else None)
            np.divide(values, self.unit, out=out, casting="same_kind")
        if not -LIMIT < out.min() <= out.max() < LIMIT:
            out[:] = np.where(np.isfinite(part), out.clip(-LIMIT, LIMIT), np.nan)

    def describe(self) -> dict[str, object] | None:
        """For the report."""
        if self.sigma is None:
            return None
        curves = [
            np.column_stack([level + self.unit * curve.levels, self.unit * np.sqrt(curve.variances)]).tolist()
            for curve, level in zip(self.curves, self.levels, strict=False)
        ]
        details = {key: value for key, value in (("channel_sigmas", self.channel_sigmas), ("curves", curves)) if value}
        return {"kind": self.kind, "correlated": bool(self.correlations), "sigma": self.sigma, **details}


def _span(ordered: Array) -> float:
    return ordered[-1 - ordered.size // EXTREME] - ordered[ordered.size // EXTREME]


def _without_marks(ordered: Array) -> Array:
    """Less any far-off value, such as −9999, that marks where there is no data."""
    for rest in (ordered[ordered > ordered[0]], ordered[ordered < ordered[-1]]):
        if rest.size > FEWEST and 0 < MARK * _span(rest) < _span(ordered):
            return rest
    return ordered


def _thinned(channels: Array) -> Array:
    step = max(1, int((channels[0].size / THINNED) ** 0.5)) | 1
    return channels[..., ::step, ::step].reshape(len(channels), -1)
