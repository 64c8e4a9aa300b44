"""Makes test data: blur, photon noise, white noise and undersampled k-space, repeatably."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Self

import numpy as np

from dtvcli import checks
from dtvcli.codes import Code, Notice
from dtvcli.core.base.arrays import Array, Image, complex_channels, real_channels
from dtvcli.core.base.fourier import transfer
from dtvcli.core.base.grid import Shape, Stack
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result, Solver
from dtvcli.core.terms.kspace import to_kspace
from dtvcli.errors import DataError, OptionError
from dtvcli.restore.deblur.psf.choice import Psf, PsfChoice
from dtvcli.restore.method import Halos, Method, Plan, Smoothing
from dtvcli.restore.mri.coils import CENTRE
from dtvcli.restore.mri.kspace_checks import check_coil_axis

MOST_PHOTONS, DECIBELS, MOST_LINES = 1e15, (-300, 300), 100_000
"""What NumPy's generator can count; the range of float64's digits; and lines enough to fill any k-space."""
COMPLEX = Code.UNCERTAIN_KSPACE.warning("the complex input was degraded as an image; if it is k-space, give --kspace")
REAL = Code.UNCERTAIN_KSPACE.warning(
    "this is a real-valued picture, and k-space is complex; leave out --kspace to transform a picture"
)


@dataclass(frozen=True)
class Degrade(Method, Plan):
    """Blur, then photons, then k-space, then white noise of a given size or of a given ratio to each plane's signal."""

    blur: PsfChoice | None
    boundary: str
    photons: float | None
    radial_lines: int | None
    ratio: tuple[str, float] | None
    """The option that sets the noise in decibels, and its value."""
    seed: int
    accelerate: tuple[int, int] | None
    """The step between rows, and how many in the middle are all kept."""
    kspace: bool
    """Whether the input is k-space already."""
    psf: Psf | None = None
    channel: int = 0
    plane: int = 0
    ndim: int = 2
    weight: float = 0.0
    harmless_clipping, restores, spares_info_bar = 0.0, False, False

    @classmethod
    def checked(cls, **options: Any) -> Self:
        """From the options of ``dtvcli degrade``."""
        given = {name for name, value in options.items() if value is not None}
        blurs, kspace = "psf" in given or bool(options.get("channel_psf")), bool(options.get("kspace"))
        if len(levels := [name for name in ("sigma", "snr", "bsnr") if name in given]) > 1:
            raise OptionError(levels[1], f"cannot go with {levels[0]}: both set the noise")
        if "boundary" in given and not blurs:
            raise OptionError("boundary", "applies only with a PSF")
        if given >= {"accelerate", "radial_lines"}:
            raise OptionError("accelerate", "cannot go with radial lines: both choose the samples")
        if kspace and (blurs or "photons" in given):
            raise OptionError("psf" if blurs else "photons", "applies to an image, not to k-space")
        if not (levels or blurs or given & {"photons", "radial_lines", "accelerate"}):
            raise OptionError("sigma", "or another way to degrade the image is needed")
        ratios = [(name, checks.number(name, options[name], *DECIBELS) or 0.0) for name in levels if name != "sigma"]
        return cls(
            PsfChoice(options.get("psf"), options.get("channel_psf") or None, estimates=False) if blurs else None,
            checks.choice("boundary", options.get("boundary"), ("unknown", "periodic")),
            checks.positive("photons", options.get("photons")),
            checks.count("radial_lines", checks.number("radial_lines", options.get("radial_lines"), 1, MOST_LINES)),
            ratios[0] if ratios else None,
            options.get("seed") or 0,
            _acceleration(options.get("accelerate")),
            kspace,
            smoothing=Smoothing.checked(options),
        )

    @property
    def complex_because(self) -> str | None:
        return next((option for option in ("radial_lines", "accelerate", "kspace") if getattr(self, option)), None)

    def makes(self, channels: int) -> int | None:
        return channels if self.complex_because else None

    def plan(self, stack: Stack, progress: Progress = ignore) -> Self:
        if self.kspace and stack.grid.ndim == 2:
            check_coil_axis(stack.read(stack.count // 2, stack.grid.box))
        psf = self.blur.resolve(stack) if self.blur else None
        return replace(self, psf=psf, channel=stack.channel or 0, ndim=stack.grid.ndim)

    @property
    def halos(self) -> Halos:
        return (None,) * self.ndim

    def memory(self, shape: Shape, channels: int) -> int:
        return prod(shape) * channels * (24 if self.psf is None and not self.complex_because else 64)

    def for_image(self, index: int, image: Stack) -> Self:
        return replace(self, plane=index)

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        random, known = np.random.default_rng([self.seed, self.plane, self.channel]), np.isfinite(image)
        stand_in = image[known].mean() if known.any() and not self.kspace else 0
        clean = np.where(known, image, stand_in).astype(np.result_type(image, float))
        values = clean if self.psf is None else blurred(clean, self.psf.values, self.boundary)

        def normal(like: Array) -> Array:
            return random.standard_normal(like.shape)

        name, level = self.ratio or ("sigma", self.smoothing.sigma or 0.0)
        signal = np.mean(np.abs(clean) ** 2) if name == "snr" else values.var() if self.ratio else 0
        sigma = float(np.sqrt(signal / 10 ** (level / 10))) if self.ratio else level
        if self.photons:
            if np.iscomplexobj(values) or values.max() * self.photons > MOST_PHOTONS:
                raise DataError("photons can be counted only in a real image, and at most 1e15 of them in a pixel")
            values = _by_pixel(random.poisson, values.clip(0) * self.photons) / self.photons
        if self.complex_because:
            values = values.astype(complex) if self.kspace else to_kspace(values)
        if np.iscomplexobj(values):
            sigma /= 1 if name == "sigma" else 2**0.5
            values = values + 1j * sigma * _by_pixel(normal, values)
        values = values + sigma * _by_pixel(normal, values)
        values = values * self._sampled(clean) if self.complex_because else np.where(known, values, image)
        given: dict[str, object] = {name: level, "sigma": sigma, "photons": self.photons}
        given |= {"radial_lines": self.radial_lines}
        given |= {"boundary": None if self.psf is None else self.boundary, "seed": self.seed}
        given |= {"accelerate": self.accelerate and "{}:{}".format(*self.accelerate), "kspace": self.kspace or None}
        made = values.astype(np.result_type(image, np.complex64) if self.complex_because else image.dtype)
        parameters = {key: value for key, value in given.items() if value is not None}
        warnings: tuple[Notice, ...] = (REAL if self.kspace else COMPLEX,) * (np.iscomplexobj(image) != self.kspace)
        if self.psf:
            parameters, warnings = {**parameters, **self.psf.parameters}, warnings + self.psf.warnings
        return Result(made, parameters, Solver(0, True), None, warnings)

    def _sampled(self, image: Image) -> Array:
        """The samples of k-space that are kept. Those that a scan lacked stay missing."""
        sampled = np.asarray(image.any(axis=0)) if self.kspace else np.ones(image.shape[-2:], bool)
        if self.radial_lines:
            return sampled & radial_mask(image.shape[-2:], self.radial_lines)
        return sampled & row_mask(image.shape[-2], *self.accelerate) if self.accelerate else sampled


def blurred(image: Image, psf: Array, boundary: str) -> Image:
    """True convolution. Beyond an unknown boundary, the scene is taken to be the image's mirror image."""
    if psf.ndim == image.ndim:  # one for each channel
        return np.concatenate([blurred(one[None], own, boundary) for one, own in zip(image, psf, strict=True)])
    margins = [0 if boundary == "periodic" else size for size in psf.shape]
    scene = np.pad(real_channels(image), [(0, 0), *zip(margins, margins, strict=True)], "symmetric")
    inside = (slice(margin, margin + length) for margin, length in zip(margins, image.shape[1:], strict=True))
    shape, axes = scene.shape[1:], range(1, scene.ndim)
    values = np.fft.irfftn(np.fft.rfftn(scene, axes=axes) * transfer(psf, shape), shape, axes)[:, *inside]
    return complex_channels(values) if np.iscomplexobj(image) else values


def _by_pixel(draw: Callable[[Array], Array], values: Array) -> Array:
    """Draw random numbers for each pixel's channels in turn, which fixes what a seed gives."""
    return np.moveaxis(draw(np.moveaxis(values, 0, -1)), -1, 0)


def radial_mask(shape: Shape, lines: int) -> Array:
    """The samples of centred k-space nearest to evenly spaced diameters."""
    sizes, mask = np.array(shape)[:, None], np.zeros(shape, bool)
    steps = sizes * np.linspace(-0.5, 0.5, 4 * max(shape))
    for angle in np.linspace(0, np.pi, lines, endpoint=False):
        points = np.rint(sizes // 2 + steps * [[np.sin(angle)], [np.cos(angle)]]).astype(int)
        mask[tuple(points.clip(0, sizes - 1))] = True
    return mask


def row_mask(height: int, step: int, centre: int) -> Array:
    """A column that picks the rows of centred k-space at each `step` from the middle, and a `centre` round it."""
    rows = np.arange(height)[:, None] - height // 2
    return (rows % step == 0) | ((-centre <= 2 * rows) & (2 * rows < centre))


def _acceleration(given: str | int | None) -> tuple[int, int] | None:
    if given is None:
        return None
    if not (match := re.fullmatch(r"0*([1-9]\d{0,5})(?::(\d{1,6}))?", str(given).strip())):
        raise OptionError("accelerate", f"must be whole numbers as R or R:CENTRE, such as 3 or 3:24, not {given!r}")
    return int(match[1]), int(match[2] or CENTRE)
