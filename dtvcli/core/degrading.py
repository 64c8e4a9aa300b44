"""Makes test data: blur, photon noise, white noise and radial k-space, repeatably."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core.arrays import Array, Plane
from dtvcli.core.fourier import to_kspace
from dtvcli.core.method import Method, Plan, Progress, ignore
from dtvcli.core.psf import as_psf, check_fits, transfer
from dtvcli.core.results import Result, Solver
from dtvcli.core.sampling import Window
from dtvcli.errors import DataError, OptionError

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
    weight: float = 0.0

    @property
    def halo(self) -> None:
        return None

    @property
    def changes_domain(self) -> bool:
        return bool(self.radial_lines)

    def memory(self, height: int, width: int, channels: int) -> int:
        return height * width * channels * (24 if self.psf is None and not self.radial_lines else 64)

    def for_plane(self, index: int, samples: Callable[[], Sequence[Plane]]) -> Self:
        return replace(self, plane=index)

    def apply(self, plane: Plane, progress: Progress = ignore) -> Result:
        random, known = np.random.default_rng([self.seed, self.plane] if self.plane else self.seed), np.isfinite(plane)
        clean = np.where(known, plane, plane[known].mean() if known.any() else 0).astype(np.result_type(plane, float))
        values = clean if self.psf is None else blurred(clean, self.psf, self.boundary)
        name, sigma = self.level
        if name != "sigma":
            sigma = float(
                np.sqrt((np.mean(np.abs(clean) ** 2) if name == "snr" else values.var()) / 10 ** (sigma / 10))
            )
        if self.photons:
            if np.iscomplexobj(values) or values.max() * self.photons > 1e15:
                raise DataError("photons can be counted only in a real image, and at most 1e15 of them in a pixel")
            values = random.poisson(values.clip(0) * self.photons) / self.photons
        if self.radial_lines:
            values = to_kspace(values)
        if np.iscomplexobj(values):
            sigma /= 1 if name == "sigma" else 2**0.5
            values = values + 1j * sigma * random.standard_normal(values.shape)
        values = values + sigma * random.standard_normal(values.shape)
        if self.radial_lines:
            values = values * radial_mask(plane.shape[:2], self.radial_lines)[..., None]
        else:
            values = np.where(known, values, plane)
        given = {name: self.level[1], "sigma": sigma, "photons": self.photons, "radial_lines": self.radial_lines}
        given |= {"boundary": None if self.psf is None else self.boundary, "seed": self.seed}  # type: ignore[dict-item]
        image = values.astype(np.result_type(plane, np.complex64) if self.radial_lines else plane.dtype)
        parameters = {key: value for key, value in given.items() if value is not None}
        return Result(image, parameters, Solver(0, True), None, (COMPLEX,) if np.iscomplexobj(plane) else ())


def blurred(plane: Plane, psf: Array, boundary: str) -> Plane:
    """True convolution. Beyond an unknown boundary, the scene is taken to be the image's mirror image."""
    if np.iscomplexobj(plane):
        return blurred(plane.real, psf, boundary) + 1j * blurred(plane.imag, psf, boundary)
    tall, wide = (0, 0) if boundary == "periodic" else psf.shape
    scene = np.pad(plane, [(tall, tall), (wide, wide), (0, 0)], "symmetric")
    spectra = np.fft.rfft2(scene, axes=(0, 1)) * transfer(psf, scene.shape[:2])[..., None]
    return np.fft.irfft2(spectra, scene.shape[:2], axes=(0, 1))[tall:, wide:][: plane.shape[0], : plane.shape[1]]


def radial_mask(shape: tuple[int, int], lines: int) -> Array:
    """The samples of centred k-space nearest to evenly spaced diameters."""
    sizes, mask = np.array(shape)[:, None], np.zeros(shape, bool)
    steps = sizes * np.linspace(-0.5, 0.5, 4 * max(shape))
    for angle in np.linspace(0, np.pi, lines, endpoint=False):
        points = np.rint(sizes // 2 + steps * [[np.sin(angle)], [np.cos(angle)]]).astype(int)
        mask[tuple(points.clip(0, sizes - 1))] = True
    return mask


class Degrade(Method):
    """The options of ``dtvcli degrade``."""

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
            (name, checks.number(name, value, *((0, inf) if name == "sigma" else (-300, 300))))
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
            checks.count("radial_lines", checks.number("radial_lines", radial_lines, 1, 100_000)),
            chosen[0] if chosen else ("sigma", 0.0),
            seed or 0,
        )

    def windows(self, planes: int, height: int, width: int) -> list[Window]:
        if self._plan.psf is not None:
            check_fits(self._plan.psf, height, width)
        return []

    def plan(self, samples: Sequence[Plane], progress: Progress = ignore) -> Degrading:
        return self._plan
