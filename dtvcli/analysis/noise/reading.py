"""One channel's noise: the network's hypotheses, weighed by their odds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.learned.noise import network
from dtvcli.learned.noise.features import BANDS, COUNTS, EDGES, FREQUENCIES, KNOTS, RADII, binned
from dtvcli.learned.noise.network import Output, Seen

ULTRASOUND = "ultrasound"
"""The kind of noise that a file can declare: correlated, and perhaps coarser than the network's patches show."""
LIKELY = 0.0, 2.0
"""The log odds between which a hypothesis goes from no weight to all."""
COLOUR_ODDS = 3.0
"""What is added to the log odds of noise in a colour picture, since cameras' are read less surely than the simulated
ones. Set by trial on cameras."""
TAIL_DOUBT = 1.2, 1.5
"""Between these doubts of the level, the tails fade to normal ones, since they may be the picture's own."""
LAGS = 16
"""How far an autocorrelation reaches: the period of the patches' lowest frequency is twice this."""
CORE, CORE_VARIANCE, CORE_STEPS = 2.5, 0.9112, 8
"""A normal variable within so many standard deviations has this share of its variance; the steps that find it."""
AGREEMENT, MOST_CELLS, FEWEST_CELLS = 1.15, 16384, 4096
"""The ratio within which three variances are the same: four standard errors, with the fewest 2×2 cells."""
_LOW = (RADII > 0.03) & (RADII < 0.13)


@dataclass(frozen=True)
class Reading:
    """The noise of one channel, in the units of the samples that were read. Weights run from 0 to 1."""

    variance: float
    """Per pixel, if there is noise. It errs low where texture could pass for noise."""
    doubt: float = 1.0
    """The factor on the variance that it is unlikely to exceed."""
    noisy: float = 1.0
    correlated: float = 0.0
    varies: float = 0.0
    streaked: float = 0.0
    """The weights of those hypotheses. The spectrum and the variances already allow for theirs."""
    spectrum: Array = field(default_factory=lambda: np.ones(BANDS))
    """By band, over the variance."""
    levels: Array = field(default_factory=lambda: np.zeros(KNOTS))
    variances: Array = field(default_factory=lambda: np.ones(KNOTS))
    """At those brightnesses, over the variance."""
    tails: tuple[float, float] = (1.0, 1.0)
    """The lengths of the lower and the upper tail, over a normal distribution's."""

    @classmethod
    def of(cls, found: Output, seen: Seen, kind: str, noisy: float) -> Self:
        """From the network's figures. A `kind` of noise other than "auto" settles the hypotheses that it names."""
        correlated = {"white": 0.0, "correlated": 1.0, ULTRASOUND: 1.0}.get(kind, _weight(found.correlated))
        varies = {"white": 0.0, "poisson": 1.0, "rician": 1.0}.get(kind, _weight(found.varies))
        powers = np.exp((1 - correlated) * float(found.white) + correlated * found.bands.astype(float))
        brightness = seen.patches.brightness.astype(float)
        doubt = float(np.exp(max(found.doubt, 0)))
        sure = np.interp(doubt, TAIL_DOUBT, (1, 0))
        return cls(
            variance=_mean(powers),
            doubt=doubt,
            noisy=noisy,
            correlated=correlated,
            varies=noisy * varies,
            streaked=_weight(found.streaked),
            spectrum=powers / _mean(powers),
            levels=seen.knots[:, : len(brightness)] @ brightness,
            variances=np.exp(noisy * varies * found.knots.astype(float)),
            tails=(float(np.exp(sure * found.low_tail)), float(np.exp(sure * found.high_tail))),
        )

    @property
    def low_power(self) -> float:
        """The power at the low frequencies where noise competes with a picture, over the variance; at least 1."""
        return max(_mean(self.spectrum, _LOW), 1.0)

    @property
    def correlation(self) -> Array:
        """The autocorrelation by offset from its centre, over `low_power`."""
        if not self.correlated:
            return np.ones((1, 1))
        logs = np.log(np.append(max(self.spectrum[[0, len(EDGES) - 2]]), self.spectrum) / self.low_power)
        wanted = np.abs(np.fft.fftfreq(2 * LAGS))
        spread = np.array([np.interp(wanted, FREQUENCIES, cut) for cut in np.eye(len(FREQUENCIES))])
        power = np.exp(spread.T @ logs.reshape(len(spread), -1) @ spread)
        return np.fft.fftshift(np.fft.ifft2(power).real)[1:, 1:]


def readings(channels: Sequence[Sequence[Array]], kind: str = "auto") -> list[Reading]:
    """Read a luminance and any chrominances, each given as its 2-D samples, whose range is about 1."""
    if found := network.read(channels):
        # The channels of one picture have noise together or not at all, so the chrominance may add evidence.
        each_odds = [figures.noisy for figures, _ in found]
        odds = max(each_odds[0], np.mean(each_odds)) + COLOUR_ODDS * (len(found) > 1)
        noisy = _weight(odds) if kind in ("auto", "white") else 1.0
        result = list(map(_measured, [Reading.of(*each, kind, noisy) for each in found], channels))
        if kind == ULTRASOUND:
            result[0] = _with_coarse_grain(result[0], channels[0], each_odds[0])
        return result
    return [Reading(variance) for variance in map(_from_differences, channels)]


def _with_coarse_grain(reading: Reading, images: Sequence[Array], odds: float) -> Reading:
    """Read again at half size, where speckle that was coarse enough to pass for the picture looks like noise.

    Halving keeps the variance of such grain. That reading counts as far as it betters these log `odds` of noise.
    """
    if not (found := network.read([[binned(image, 2) / 2 for image in images]])):
        return reading
    figures, _ = found[0]
    more = max(_mean(np.exp(figures.bands.astype(float))) / reading.variance, 1)
    return replace(reading, variance=reading.variance * more ** _weight(figures.noisy - odds))


def _measured(reading: Reading, images: Sequence[Array]) -> Reading:
    """Measure even, white noise outright, where the network is unsure and the picture allows that.

    Between sparse edges, Haar's three differences hold only the noise, so their normal cores agree; texture parts them.
    """
    if not reading.noisy or reading.correlated or reading.varies or reading.doubt < AGREEMENT:
        return reading
    step = 2 * -(-sum(image.size for image in images) // (4 * MOST_CELLS))
    a, b, c, d = (
        np.concatenate(
            [image[row:][: len(image) - 1 : step, column:][:, : image.shape[1] - 1 : 2].ravel() for image in images]
        )
        for row, column in np.ndindex(2, 2)
    )
    squares = np.square([a + b - c - d, a - b + c - d, a - b - c + d], dtype=float) / 4
    squares = np.sort(squares[:, squares.sum(axis=0) > 0])
    if squares.shape[1] < FEWEST_CELLS:
        return reading
    variances = [_core_variance(band, reading.variance) for band in squares]
    agree = max(variances) < AGREEMENT * min(variances) and 1 / 4 < min(variances) / reading.variance < reading.doubt
    return replace(reading, variance=min(variances), doubt=1.0) if agree else reading


def _core_variance(squares: Array, variance: float) -> float:
    """The variance of the normal part of values with these sorted squares, from a first guess."""
    sums = np.cumsum(squares)
    for _ in range(CORE_STEPS):
        count = max(int(np.searchsorted(squares, CORE**2 * variance)), 1)
        variance = float(sums[count - 1]) / count / CORE_VARIANCE
    return variance


def _weight(log_odds: float) -> float:
    return float(np.interp(log_odds, LIKELY, (0, 1)))


def _mean(powers: Array, bands: Array | slice = slice(None)) -> float:
    return float(np.average(powers[bands], weights=COUNTS[bands]))


def _from_differences(images: Sequence[Array]) -> float:
    """The variance where there is no room for patches, from the median second difference along the longer side."""
    bends = np.concatenate([np.diff(image, 2, int(np.argmax(image.shape))).ravel() for image in images])
    bends = np.sort(np.abs(bends[np.isfinite(bends)]))
    return (float(bends[bends.size // 2]) / 0.6745) ** 2 / 6 if bends.size >= 4 else 0.0
