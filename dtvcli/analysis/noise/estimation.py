"""Finds an image's noise: its size, how that changes with brightness and channel, and its correlation."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dtvcli.analysis.noise import colours, curves
from dtvcli.analysis.noise.curves import Curve
from dtvcli.analysis.noise.model import Noise
from dtvcli.analysis.noise.reading import ULTRASOUND, Reading, readings
from dtvcli.analysis.noise.speckle import logarithm_offset
from dtvcli.codes import Code
from dtvcli.core.base.arrays import Array, Image, mixed
from dtvcli.core.base.sampling import ALIGNMENT
from dtvcli.errors import DataError

KINDS = ("auto", "white", "poisson", "speckle", "correlated", "rician")
MOST_VALUES = 1 << 21
"""Of the samples, over all channels. It keeps the estimate's memory from growing with their number."""
ALIKE, APART = 1.15, 1.2
"""The ratio of two standard deviations within which one model serves both: about a small plane's error; and that
from which a plane owes nothing to its stack."""
FAINTEST = 0.02
"""The least noise that a channel is taken to have, over the noisiest one's, so that the basis can be inverted."""
LEAST_PLANE = 64 * 64
"""A plane with fewer pixels takes its stack's noise."""
ROUNDING = 1e-8
"""A chrominance with less than this share of its luminance's detail is only rounding: the picture is grey."""
SIGNED_ZERO = 32768 / 65535
"""The intensity of 0 in a signed 16-bit file, which is how scanners store magnitudes."""
SKEWED = 1.05
"""In speckle's logarithm the lower tail is at least so much the longer. If not, the roughness is the picture's own."""
DOUBTFUL = 2.0
"""A warning is given where the variance may be so many times what was taken."""
SWAMPING = 0.5
"""The share of a picture's variance beyond which correlated noise is most of it, as a random texture would be."""
NOTHING_FOUND = Code.NO_NOISE.warning(
    "no noise was found, so none was removed; if there is some, give --sigma or --noise correlated"
)
SWAMPED = Code.UNCERTAIN_NOISE.warning(
    "most of this picture's variation was taken for correlated noise; if it is texture, try --strength 0.25"
)


def estimate(samples: Sequence[Image], kind: str = "auto", sigma: float | None = None, joint: bool = False) -> Noise:
    """The noise model of an image. A `kind` or a `sigma` overrides what would be found.

    Each channel is read once for its curve of variance. The stabilised channels are then turned to their principal
    axes, and read again for the noise's level, spectrum and tails. If `joint`, unrelated channels are kept apart.
    """
    samples = _within_budget(samples)
    rough = Noise.plain(samples)
    if kind == "rician" or (sigma is not None and (kind in ("auto", "white") or not sigma)):
        noise = _rician(rough, samples, sigma) if kind == "rician" and sigma != 0 else rough.with_sigma(sigma)
        return decorrelated(noise, samples) if joint and noise.sigma else noise
    samples = list(map(rough.unmarked, samples))
    noise, found = _speckled(rough, samples, kind) or _with_curves(rough, samples, kind)
    swamped = kind == "auto" and noise.kind != "speckle" and _swamped(rough, samples, found)
    if len(found) > 1 and (joint or any(each.correlated for each in found)):
        noise, found = _by_principal_axes(noise, samples, found, joint, kind)
    elif noise.curves:
        found = [_read([images], kind)[0] for images in zip(*map(noise.stabilised, samples), strict=True)]
    if not any(each.noisy and each.variance for each in found):
        return replace(rough.with_sigma(sigma or 0.0), doubt=np.inf, warnings=() if sigma else (NOTHING_FOUND,))
    noise = replace(_scaled(noise, found, kind == "white", sigma), nonnegative=_least(samples) >= 0)
    return replace(noise, warnings=(*noise.warnings, SWAMPED)) if swamped else noise


def own_noise(shared: Noise, samples: Sequence[Image], measure: Callable[[Sequence[Image]], Noise]) -> Noise | None:
    """The noise in one plane's samples, if they are enough to show that it is not what its stack has.

    Its level is drawn towards the stack's: fully at a ratio of `ALIKE`, so that there is no step, and not from `APART`.
    Where both readings are in doubt, the stack's rests on more evidence, and stands.
    """
    if sum(sample[0].size for sample in samples) < LEAST_PLANE:
        return None
    own = measure(samples)
    low, high = sorted((own.sigma or 0, shared.sigma or 0))
    if not own.span or high <= ALIKE * low or min(own.doubt, shared.doubt) > DOUBTFUL:
        return None
    return own.times((shared.unit / own.unit) ** np.interp(high / low, (ALIKE, APART), (1, 0))) if low else own


def decorrelated(noise: Noise, samples: Sequence[Image], together: bool = False) -> Noise:
    """`noise`, which is known, with a basis of luminances and their chrominance; of just one if all go `together`."""
    if len(noise.levels) == 1:
        return noise
    values = [noise.stabilised(sample) * np.float32(noise.unit / (noise.span or 1)) for sample in samples]
    covariance = colours.detail_covariance(values)
    power = np.full(len(covariance), (noise.unit / (noise.span or 1)) ** 2)
    groups = [list(range(len(covariance)))] if together else colours.related_groups(covariance, power)
    axes, leads = colours.grouped_axes(covariance, groups)
    # A grey picture stored as colour has the same noise in every channel, so all of it is in the first.
    copies = np.ptp(covariance) < ROUNDING * covariance.max()
    return replace(noise.turned(axes / len(axes) ** 0.5 if copies else axes), leads=leads)


def _within_budget(samples: Sequence[Image]) -> list[Image]:
    """The middle rows of each."""
    share = MOST_VALUES / sum(sample.size for sample in samples)
    kept = max(int(share * samples[0].shape[1]) // ALIGNMENT, 2) * ALIGNMENT
    top = max(samples[0].shape[1] - kept, 0) // 2 // ALIGNMENT * ALIGNMENT
    return [sample[:, top : top + kept] for sample in samples] if share < 1 else list(samples)


def _least(samples: Sequence[Image]) -> float:
    return min(float(np.fmin.reduce(sample.real, axis=None)) for sample in samples)


def _each_channel(rough: Noise, samples: Sequence[Image], kind: str) -> list[Reading]:
    return [readings([images], kind)[0] for images in zip(*map(rough.centred, samples), strict=True)]


def _read(channels: Sequence[Sequence[Array]], kind: str) -> list[Reading]:
    """The `readings` of a luminance and its chrominance, whatever their range."""
    span = np.float32(Noise.plain([image[None] for image in channels[0]]).unit)
    found = readings([[image / span for image in images] for images in channels], kind)
    return [replace(each, variance=each.variance * float(span) ** 2) for each in found]


def _swamped(rough: Noise, samples: Sequence[Image], found: Sequence[Reading]) -> bool:
    values = np.concatenate([rough.centred(sample[:, ::4]).reshape(len(found), -1) for sample in samples], axis=1)
    return all(
        each.noisy * each.correlated * each.variance > SWAMPING * channel[np.isfinite(channel)].var()
        for each, channel in zip(found, values, strict=True)
        if np.isfinite(channel).any()
    )


def _relative_sizes(found: Sequence[Reading]) -> Array:
    """Each channel's variance over the mean. It tends to 1 where the noise is correlated, as a camera's is.

    A camera's channels share most of their noise, and scaling them apart would spread that into the chrominance.
    """
    variances = np.array([each.variance for each in found]) + 1e-30
    variances = variances.clip(FAINTEST**2 * variances.max())
    return (variances / variances.mean()) ** (1 - max(each.correlated for each in found))


def _with_curves(rough: Noise, samples: Sequence[Image], kind: str) -> tuple[Noise, list[Reading]]:
    """Each channel's reading, and any curves that bring its noise at every brightness to the typical size."""
    found = _each_channel(rough, samples, kind)
    if not any(each.varies for each in found):
        return rough, found
    lines, result = [], []
    for each, size in zip(found, _relative_sizes(found), strict=True):
        curve = Curve(np.array([-1.0, 1.0]), np.full(2, size))
        if each.varies and each.variance:
            curve, line = curves.fitted(each.levels, each.variance * each.variances, kind == "poisson")
            curve = curve._replace(variances=curve.variances * size / each.variance)
            lines.append(line)
        result.append(curve)
    return replace(rough, kind="poisson" if all(lines) else "signal-dependent", curves=result), found


def _speckled(rough: Noise, samples: Sequence[Image], kind: str) -> tuple[Noise, list[Reading]] | None:
    """The same from the picture's logarithm, if every channel's noise is in proportion to its brightness."""
    if kind == "speckle":
        _check_magnitudes(samples, kind)
    elif kind not in ("auto", "correlated", ULTRASOUND) or np.iscomplexobj(samples[0]):
        return None
    offsets = []
    for images in zip(*samples, strict=True):
        if not (offset := logarithm_offset(images, kind == "speckle")):
            return None
        offsets.append(offset)
    logarithms = [np.log(sample + np.array(offsets)[:, None, None]) for sample in samples]
    inner, unit, result = Noise.plain(logarithms), float(np.mean(rough.levels + offsets)), []
    found = _each_channel(inner, logarithms, kind)
    if kind != "speckle" and any(each.tails[0] < SKEWED * each.tails[1] for each in found):
        return None
    top = max(float(np.max(each, where=np.isfinite(each), initial=-np.inf)) for each in logarithms)
    for each, offset, level, middle in zip(found, offsets, rough.levels, inner.levels, strict=True):
        logs = np.arange(np.log(offset), top + curves.HEADROOM, curves.LOG_STEP)
        variances = np.interp((logs - middle) / inner.unit, each.levels, each.variances)
        result.append(Curve((np.exp(logs) - offset - level) / unit, variances * (np.exp(logs) / unit) ** 2))
    return replace(rough, unit=unit, kind="speckle", curves=result), found


def _by_principal_axes(
    noise: Noise, samples: Sequence[Image], found: Sequence[Reading], grouped: bool, kind: str
) -> tuple[Noise, list[Reading]]:
    """Turn the channels and read each again, since the noise of a camera's colours is not independent."""
    evening = np.diag(np.ones(len(found)) if noise.curves else _relative_sizes(found) ** -0.5)
    values = [mixed(evening, noise.stabilised(sample)) for sample in samples]
    covariance = colours.detail_covariance(values)
    power = np.full(len(found), np.mean([each.variance * each.low_power for each in found]))
    grouped = grouped and noise.kind != "speckle"
    grainy = all(each.noisy * each.correlated for each in found)
    finest = colours.detail_covariance(values, coarse=False) if grainy else None
    groups = colours.related_groups(covariance, power, finest) if grouped else [list(range(len(found)))]
    axes, leads = colours.grouped_axes(covariance, groups)
    noise = replace(noise.turned(axes @ evening), leads=leads)
    channels = list(zip(*(mixed(axes, sample) for sample in values), strict=True))
    detail, again = np.diag(axes @ covariance @ axes.T), []
    for group in noise.groups:
        alive = max(int(np.sum(detail[group] > ROUNDING * detail[group.start])), 1)
        again += _read(channels[group][:alive], kind) + [Reading(0)] * (group.stop - group.start - alive)
    return noise, again


def _scaled(noise: Noise, found: Sequence[Reading], same: bool, sigma: float | None) -> Noise:
    """Bring each mixed channel's noise to 1, or if `same` their mean; then make the typical noise the unit."""
    powers = np.array([each.noisy**2 * each.variance * each.low_power for each in found])
    spreads = np.sqrt(powers).clip(FAINTEST * np.sqrt(powers.max()))
    turn = np.eye(len(found)) if noise.basis is None else noise.basis
    channel_sigmas = np.sqrt(np.linalg.inv(turn) ** 2 @ powers)
    typical = float(np.sqrt(np.mean(channel_sigmas[channel_sigmas > 0] ** 2)))
    basis: Array | None = turn * typical / spreads[:, None]
    if noise.basis is None and (same or spreads.max() < ALIKE * spreads.min()):
        basis = None
    if noise.curves:
        channel_sigmas *= [np.sqrt(np.interp(0, *curve)) for curve in noise.curves]
    noise = noise.with_sigma(sigma or typical * noise.unit)
    leads = [found[index] for index in noise.leads if found[index].noisy]
    doubt = max((each.doubt / each.noisy**2 for each in leads), default=1)
    unsure = Code.UNCERTAIN_NOISE.warning(
        "the noise is hard to tell from texture here; if some is left, raise --strength or give --sigma"
        f" (it was taken as {noise.unit:.2g}, and may be {noise.unit * doubt**0.5:.2g})"
    )
    return replace(
        noise,
        basis=basis,
        correlations=[each.correlation for each in found] if any(each.correlated for each in leads) else (),
        tails=[each.tails for each in found],
        doubt=doubt,
        streaked=found[0].streaked,
        channel_sigmas=(channel_sigmas * noise.unit / typical).tolist() if len(found) > 1 else (),
        warnings=(unsure,) if sigma is None and doubt > DOUBTFUL else (),
    )


def _check_magnitudes(samples: Sequence[Image], kind: str) -> None:
    if np.iscomplexobj(samples[0]):
        raise DataError(f"--noise {kind} is for magnitudes, and this image is complex")
    if _least(samples) < 0:
        raise DataError(f"--noise {kind} is for magnitudes, and this image has negative values")


def _rician(rough: Noise, samples: Sequence[Image], sigma: float | None) -> Noise:
    _check_magnitudes(samples, "rician")
    zero = SIGNED_ZERO if 0 <= _least(samples) - SIGNED_ZERO + 1e-7 < rough.span / 4 < 1 / 8 else 0.0
    if sigma is None:
        found = _each_channel(rough, samples, "rician")
        means = (rough.levels[:, None] - zero) / rough.unit + [each.levels for each in found]
        variances = np.array([each.variance * each.variances for each in found])
        if not variances.any() or (sigma := rough.unit * curves.rice_sigma(means, variances)) <= 0:
            return replace(rough.with_sigma(0.0), warnings=(NOTHING_FOUND,))
    noise, table = rough.with_sigma(sigma), curves.rice()
    shifted = [Curve(table.means + (zero - level) / noise.unit, table.variances) for level in noise.levels]
    return replace(noise, kind="rician", curves=shifted, zero=zero)
