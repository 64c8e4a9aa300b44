"""Makes test data: blur, photon noise, white noise and radial k-space, repeatably."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, prod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core.base.arrays import Array, Image, complex_channels, real_channels
from dtvcli.core.base.grid import Shape, Stack
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result, Solver
from dtvcli.core.methods.method import Halos, Method, Plan, Smoothing
from dtvcli.core.terms.blur import Convolution
from dtvcli.core.terms.kspace import to_kspace
from dtvcli.core.terms.psf import as_psf, check_fits
from dtvcli.errors import DataError, OptionError

MOST_PHOTONS, MOST_DECIBELS, MOST_LINES = 1e15, 300, 100_000
"""What NumPy's generator can count; the range of float64's digits; and lines enough to fill any k-space."""
COMPLEX = "the complex input was degraded as an image; if it is k-space, the result is not what a scanner would give"


@dataclass(frozen=True)
class Degrading(Plan):
    """Blur, then photons, then k-space, then white noise of a given size or of a given ratio to each plane's signal."""

    psf: Array | None
    boundary: str
    photons: float | None
    radial_lines: int | None
    level: tuple[str, float]
    seed: int
    plane: int = 0
    ndim: int = 2
    weight: float = 0.0

    @property
    def halos(self) -> Halos:
        return (None,) * self.ndim

    def memory(self, shape: Shape, channels: int) -> int:
        return prod(shape) * channels * (24 if self.psf is None and not self.radial_lines else 64)

    def for_image(self, index: int, image: Stack) -> Self:
        return replace(self, plane=index)

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        random, known = np.random.default_rng([self.seed, self.plane] if self.plane else self.seed), np.isfinite(image)
        clean = np.where(known, image, image[known].mean() if known.any() else 0).astype(np.result_type(image, float))
        values = clean if self.psf is None else blurred(clean, self.psf, self.boundary)

        def normal(like: Array) -> Array:
            return random.standard_normal(like.shape)

        name, sigma = self.level
        if name != "sigma":
            sigma = float(
                np.sqrt((np.mean(np.abs(clean) ** 2) if name == "snr" else values.var()) / 10 ** (sigma / 10))
            )
        if self.photons:
            if np.iscomplexobj(values) or values.max() * self.photons > MOST_PHOTONS:
                raise DataError("photons can be counted only in a real image, and at most 1e15 of them in a pixel")
            values = _by_pixel(random.poisson, values.clip(0) * self.photons) / self.photons
        if self.radial_lines:
            values = to_kspace(values)
        if np.iscomplexobj(values):
            sigma /= 1 if name == "sigma" else 2**0.5
            values = values + 1j * sigma * _by_pixel(normal, values)
        values = values + sigma * _by_pixel(normal, values)
        if self.radial_lines:
            values = values * radial_mask(image.shape[-2:], self.radial_lines)
        else:
            values = np.where(known, values, image)
        given = {name: self.level[1], "sigma": sigma, "photons": self.photons, "radial_lines": self.radial_lines}
        given |= {"boundary": None if self.psf is None else self.boundary, "seed": self.seed}  # type: ignore[dict-item]
        made = values.astype(np.result_type(image, np.complex64) if self.radial_lines else image.dtype)
        parameters = {key: value for key, value in given.items() if value is not None}
        return Result(made, parameters, Solver(0, True), None, (COMPLEX,) if np.iscomplexobj(image) else ())


def blurred(image: Image, psf: Array, boundary: str) -> Image:
    """True convolution. Beyond an unknown boundary, the scene is taken to be the image's mirror image."""
    margins = [0 if boundary == "periodic" else size for size in psf.shape]
    scene = np.pad(real_channels(image), [(0, 0), *zip(margins, margins, strict=True)], "symmetric")
    inside = (slice(margin, margin + length) for margin, length in zip(margins, image.shape[1:], strict=True))
    values = Convolution(psf, scene.shape[1:], precise=True).forward(scene)[:, *inside]
    return complex_channels(values) if np.iscomplexobj(image) else values


def _by_pixel(draw: Callable[[Array], Array], values: Array) -> Array:
    """A seed's numbers go to each pixel's channels in turn."""
    return np.moveaxis(draw(np.moveaxis(values, 0, -1)), -1, 0)


def radial_mask(shape: Shape, lines: int) -> Array:
    """The samples of centred k-space nearest to evenly spaced diameters."""
    sizes, mask = np.array(shape)[:, None], np.zeros(shape, bool)
    steps = sizes * np.linspace(-0.5, 0.5, 4 * max(shape))
    for angle in np.linspace(0, np.pi, lines, endpoint=False):
        points = np.rint(sizes // 2 + steps * [[np.sin(angle)], [np.cos(angle)]]).astype(int)
        mask[tuple(points.clip(0, sizes - 1))] = True
    return mask


class Degrade(Method):
    """The options of ``dtvcli degrade``."""

    harmless_clipping = 0.0

    def __init__(
        self,
        psf: ArrayLike | str | None = None,
        boundary: str | None = None,
        photons: Auto = None,
        radial_lines: Auto = None,
        seed: int | None = None,
        **levels: Auto,
    ) -> None:
        given = [
            (name, checks.number(name, value, *((0, inf) if name == "sigma" else (-MOST_DECIBELS, MOST_DECIBELS))))
            for name, value in levels.items()
        ]
        chosen = [(name, value) for name, value in given if value is not None]
        if len(chosen) > 1:
            raise OptionError(chosen[1][0], f"cannot go with {chosen[0][0]}: both set the noise")
        if boundary is not None and psf is None:
            raise OptionError("boundary", "applies only with a PSF")
        if not chosen and psf is None and photons is None and radial_lines is None:
            raise OptionError("sigma", "or another way to degrade the image is needed")
        self._plan = Degrading(
            None if psf is None else as_psf(psf),
            checks.choice("boundary", boundary, ("unknown", "periodic")),
            checks.positive("photons", photons),
            checks.count("radial_lines", checks.number("radial_lines", radial_lines, 1, MOST_LINES)),
            chosen[0] if chosen else ("sigma", 0.0),
            seed or 0,
        )
        self.complex_because = "radial_lines" if radial_lines else None
        self.smoothing = Smoothing(sigma=dict(chosen).get("sigma"))

    def makes(self, channels: int) -> int | None:
        return channels if self._plan.radial_lines else None

    def plan(self, stack: Stack, progress: Progress = ignore) -> Degrading:
        if self._plan.psf is not None:
            check_fits(self._plan.psf, stack.grid.shape)
        return replace(self._plan, ndim=stack.grid.ndim)
