"""Deblurring with a known PSF: the options, and the passes that each model takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core import kernels, priors
from dtvcli.core.admm import solve
from dtvcli.core.arrays import Array, Plane
from dtvcli.core.blur_evidence import Evidence, examine
from dtvcli.core.deconvolution import Filters, Frame, first_pass
from dtvcli.core.fourier import fast_length
from dtvcli.core.iteration import Stop
from dtvcli.core.method import Method, Plan, Progress, halo_of, ignore, part
from dtvcli.core.models import Model
from dtvcli.core.noise import Noise
from dtvcli.core.noise_estimation import decorrelated, white_sigma
from dtvcli.core.priors import Steering
from dtvcli.core.proximal import Proximal
from dtvcli.core.psf import as_psf, check_fits, psf_warnings
from dtvcli.core.refinement import refine
from dtvcli.core.results import Result, Solver
from dtvcli.core.sampling import Window, windows
from dtvcli.core.smoothing import Smoothing
from dtvcli.errors import DataError, OptionError

SHARP = Steering(scale=0.7, window=2, floor=0.02, power=0.6, busy=None, coefficients=(0.7, 1.2, 1.7, 1))
"""Steering by a TV result, in units of a fifth of the image's range."""
ROUGH, EXACT = Stop(0.04, 500, least=20), Stop(1e-3, 1000, least=96)
"""The refinement needs only a rough result to start from. Without it, the result is the minimiser itself."""
WEIGHTS = {"adaptive": 1.0, "4d": 0.85, "2d": 1.5, "atv": 1.2, "tv": 1.5, "mdtv": 2.0}
"""Each model's best weight, over the adaptive model's."""
EXAMINED = 8
"""The most channels that the first pass looks at, which keeps it within about 100 MB."""


@dataclass(frozen=True)
class Deblurring(Plan):
    """The minimiser of ``½‖psf ∗ u − image‖² + weight · R(u)``; for the adaptive model, perhaps refined."""

    model: Model | Filters
    weight: float
    psf: Array
    boundary: str
    noise: Noise
    stop: Stop
    evidence: Evidence | None = None
    """Given where the result is to be refined."""
    usual_weight: float = 0.0
    tiled: bool = False

    @property
    def halo(self) -> int:
        return halo_of(56 + 3 * max(self.psf.shape))

    @property
    def wraps(self) -> bool:
        return self.boundary == "periodic"

    def memory(self, height: int, width: int, channels: int) -> int:
        pixels = fast_length(height + self.psf.shape[0] + 44) * fast_length(width + self.psf.shape[1] + 44)
        if isinstance(self.model, Filters):
            return pixels * (40 + 8 * len(self.model.shares) + channels * (40 + 32 * len(self.model.shares)))
        return pixels * (64 + Proximal.bytes_per_pixel(self.model.kind, channels) + 80 * channels)

    def for_tiles(self) -> Self:
        return replace(self, tiled=True)

    def directions(self, plane: Plane) -> tuple[Array, Array] | None:
        if not isinstance(self.model, Model) or self.model.name != "adaptive":
            return None
        frame = self.frame(plane)
        guide = first_pass(frame, self.weight / self.noise.unit)[frame.inside]
        return priors.directions(self.model.prior(guide), plane.shape[:2])

    def frame(self, plane: Plane) -> Frame:
        """The data term for a plane."""
        seen = self.noise.encode(plane)
        seen[:, ~np.isfinite(plane).all(axis=2)] = np.nan
        # The wedge filters reach further than a difference does.
        return Frame(seen, self.psf, self.wraps and not self.tiled, 8 * isinstance(self.model, Filters))

    def apply(self, plane: Plane, progress: Progress = ignore) -> Result:
        frame = self.frame(plane)
        values, solver = self.minimiser(frame, part(progress, 0, 0.8) if self.evidence else progress)
        if self.evidence and self.weight:
            values = self._refined(frame, values, self.evidence.trust, part(progress, 0.8, 1))
        parameters = {
            "model": self.model.name,
            "weight": self.weight,
            **self.model.parameters,
            "boundary": self.boundary,
        }
        if self.noise.sigma is not None:
            parameters["sigma"] = self.noise.sigma
        if self.model.name == "adaptive":
            parameters["refine"] = self.evidence is not None
        warnings = psf_warnings(self.psf) + self.stop.warnings(solver) + kernels.WARNINGS
        return Result(self.noise.decode(values[frame.inside], plane), parameters, solver, None, warnings)

    def minimiser(self, frame: Frame, progress: Progress = ignore) -> tuple[Array, Solver]:
        """The convex problem's solution on the whole frame."""
        weight, start = min(self.weight / self.noise.unit, 1e6), frame.seen
        if isinstance(self.model, Filters):
            admm = frame.with_filters(self.model, weight)
            solver = solve(admm, self.stop, progress)
            return admm.image, solver
        if self.model.name == "adaptive":
            start, progress = first_pass(frame, weight, part(progress, 0, 0.3)), part(progress, 0.3, 1)
        admm = frame.with_prior(self.model.prior, start, weight)
        solver = solve(admm, self.stop, progress)
        return admm.splits[0].value, solver

    def sharpened(self, frame: Frame, pilot: Array) -> tuple[Array, float, Array]:
        """`pilot` plus the Wiener estimate of what it misses; and the size and correlation of that sum's error."""
        assert self.evidence is not None
        # A little over the true error, since taking it for less costs far more.
        error = 1.07 * self.evidence.error * float(np.clip(self.weight / self.usual_weight, 1e-3, 1e3)) ** 0.6
        floor = self.evidence._replace(error=error / 2).floor
        passed = np.abs(frame.gain) ** 2 + floor
        missed = frame.fourier.inverse(frame.fourier.forward(frame.residual(pilot)) * (frame.gain.conj() / passed))
        correlation = np.fft.irfft2(floor / passed, frame.shape)
        near = [np.arange(-min(31, (length - 1) // 2), min(31, (length - 1) // 2) + 1) for length in frame.shape]
        return pilot + missed, error / floor**0.5, correlation[np.ix_(*near)]

    def _refined(self, frame: Frame, pilot: Array, trust: float, progress: Progress) -> Array:
        noisy, size, correlation = self.sharpened(frame, pilot)
        for index, (rough, smooth) in enumerate(zip(noisy[frame.inside], pilot[frame.inside], strict=True)):
            share = part(progress, index / len(pilot), (index + 1) / len(pilot))
            refined = size * refine(rough / size, smooth / size, correlation, "deblur", None, share)
            smooth += trust * (refined - smooth)
        return pilot


class Deblur(Method):
    """The options of `dtvcli.deblur`."""

    def __init__(
        self,
        psf: ArrayLike | str,
        model: str | None = None,
        adaptiveness: Auto = None,
        beta: Sequence[float] | None = None,
        balance: Auto = None,
        boundary: str | None = None,
        refine: bool | None = None,
        **smoothing: Auto,
    ) -> None:
        name = checks.choice("model", model, list(WEIGHTS))
        checks.only_for(["2d", "4d"], name, adaptiveness=adaptiveness)
        checks.only_for(["atv"], name, beta=beta)
        checks.only_for(["mdtv"], name, balance=balance)
        checks.only_for(["adaptive"], name, refine=refine)
        adaptiveness, balance = (
            checks.number("adaptiveness", adaptiveness, 0, 1),
            checks.number("balance", balance, 0, 1),
        )
        self.model: Model | Filters = Model(name, balance=0.5 if balance is None else balance, steering=SHARP)
        if name == "atv":
            shares = [checks.number("beta", share) for share in np.ravel((1, 1) if beta is None else beta).tolist()]
            if len(shares) != 2 or None in shares:
                raise OptionError("beta", "must be two numbers, for the x and y differences")
            self.model = Filters(name, [share or 0.0 for share in shares])
        elif name in ("2d", "4d"):
            self.model = Filters(name, [1.0] * int(name[0]), 0.5 if adaptiveness is None else adaptiveness)
        self.boundary = checks.choice("boundary", boundary, ("unknown", "periodic"))
        self.refine = name == "adaptive" and refine is not False
        self.smoothing = Smoothing.checked(**smoothing)
        self.psf = as_psf(psf)

    def windows(self, planes: int, height: int, width: int) -> list[Window]:
        check_fits(self.psf, height, width)
        return windows(planes, height, width, max(128, 4 * max(self.psf.shape)), 4)

    def plan(self, samples: Sequence[Plane], progress: Progress = ignore) -> Deblurring:
        if np.iscomplexobj(samples[0]):
            raise DataError("complex images cannot be deblurred")
        smoothing, noise = self.smoothing, Noise.plain(samples, self.smoothing.sigma)
        noise = replace(noise, unit=noise.span / 5 or 1.0)
        if self.model.name == "adaptive":
            noise = decorrelated(noise, samples, True)
        stop = smoothing.stop(ROUGH if self.refine else EXACT)
        plan = Deblurring(self.model, smoothing.weight or 0.0, self.psf, self.boundary, noise, stop)
        if smoothing.weight is not None and not self.refine:
            return plan
        sigma = white_sigma(samples) if smoothing.sigma is None else smoothing.sigma
        step, trial = -(-len(noise.levels) // EXAMINED), plan.for_tiles()
        if step > 1:
            samples = [sample[..., step // 2 :: step] for sample in samples]
            trial = replace(trial, noise=replace(Noise.plain(samples), unit=noise.unit))
        frames = [trial.frame(sample) for sample in samples[:: -(-len(samples) // 4)]]
        evidence = examine(frames, sigma / noise.unit, self.psf if smoothing.sigma is None else None, progress)
        usual = evidence.weight(frames[0].gain) * WEIGHTS[self.model.name] * len(noise.levels) ** 0.5 * noise.unit
        return replace(
            plan,
            weight=usual * smoothing.strength if smoothing.weight is None else smoothing.weight,
            noise=replace(noise, sigma=sigma),
            evidence=evidence if self.refine else None,
            usual_weight=usual,
        )
