"""Deblurring with a known PSF: the choice of weight, and the passes that each model takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core import kernels, parallel, priors
from dtvcli.core.admm import solve
from dtvcli.core.arrays import Array, Plane
from dtvcli.core.deconvolution import Filters, Frame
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
"""Steering by a TV result, in units of the image's standard deviation."""
FIRST_PASS = Stop(0, 12)
ROUGH, EXACT = Stop(0.04, 500, least=20), Stop(1e-3, 1000, least=96)
WEIGHTS = {"adaptive": 1.0, "4d": 0.85, "2d": 1.5, "atv": 1.2, "tv": 1.5, "mdtv": 2.0}
"""Each model's best weight, over the adaptive model's."""
SHAKE_ERROR = 0.18
"""What a measured, lopsided PSF is taken to get wrong, as noise, over the sharp image's mean gradient."""


class Evidence(NamedTuple):
    """What a first pass shows, in units of the image's standard deviation."""

    error: float
    """The noise together with the PSF's own error."""
    gradient: float
    trust: float
    """How much of the refinement to keep. It can tell noise from detail, but it sharpens what a wrong PSF leaves."""

    @property
    def floor(self) -> float:
        """The PSF's squared gain below which a frequency could be guessed as well as it is seen."""
        return max(0.19 * (self.error / self.gradient) ** 2, 1e-7)

    def weight(self, gain: Array) -> float:
        """A power law fitted to the best weights for Gaussian, disk, line and shake blurs under many noise levels."""
        seen = float(np.mean(np.abs(gain) ** 2 / (np.abs(gain) ** 2 + self.floor)))
        return 0.21 * self.gradient * (self.error / self.gradient) ** 1.63 * seen**0.5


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


def first_pass(frame: Frame, weight: float, progress: Progress = ignore) -> Array:
    """A rough TV result."""
    admm = frame.with_prior(Model("tv").prior, frame.seen, weight)
    solve(admm, FIRST_PASS, progress)
    return admm.splits[0].value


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
        stop = smoothing.stop(ROUGH if self.model.name == "adaptive" else EXACT)
        plan = Deblurring(self.model, smoothing.weight or 0.0, self.psf, self.boundary, noise, stop)
        if smoothing.weight is not None and not self.refine:
            return plan
        sigma = white_sigma(samples) if smoothing.sigma is None else smoothing.sigma
        frames = [plan.for_tiles().frame(sample) for sample in samples[:: -(-len(samples) // 4)]]
        evidence = self._evidence(frames, sigma / noise.unit, progress)
        usual = evidence.weight(frames[0].gain) * WEIGHTS[self.model.name] * len(noise.levels) ** 0.5 * noise.unit
        return replace(
            plan,
            weight=usual * smoothing.strength if smoothing.weight is None else smoothing.weight,
            noise=replace(noise, sigma=sigma),
            evidence=evidence if self.refine else None,
            usual_weight=usual,
        )

    def _evidence(self, frames: Sequence[Frame], sigma: float, progress: Progress) -> Evidence:
        gradients, misfits = [], []
        passes = parallel.each(
            lambda frame: first_pass(frame, 0.7 * (sigma**2 + 0.02**2), lambda _: progress(0)), frames
        )
        for frame, sharp in zip(frames, passes, strict=True):
            inside = np.pad(sharp[frame.inside], [(0, 0), (1, 1), (1, 1)], "edge")
            slopes = inside[:, 2:, 1:-1] - inside[:, :-2, 1:-1], inside[:, 1:-1, 2:] - inside[:, 1:-1, :-2]
            gradients.append(np.sqrt(np.mean(slopes[0] ** 2 + slopes[1] ** 2, axis=0)).mean() / 2)
            # Where the PSF passes nothing, all that is left of the image is noise and the PSF's error.
            radius, gain = (
                np.hypot(np.fft.fftfreq(frame.shape[0])[:, None], np.fft.rfftfreq(frame.shape[1])),
                abs(frame.gain),
            )
            if (band := (radius > 0.08) & (radius < 0.3)).any():
                power = np.abs(frame.fourier.forward(frame.residual(sharp))) ** 2 / max(frame.known.mean(), 1e-9)
                misfits.append(power[:, band & (gain <= np.quantile(gain[band], 0.1))].mean())
        gradient, error = max(float(np.mean(gradients)), 1e-3), sigma
        if self.smoothing.sigma is None:
            error = (sigma**2 + 1.6 * max(float(np.mean(misfits or [0])) - 1.3 * sigma**2, 0)) ** 0.5
            error = max(error, SHAKE_ERROR * min(gradient, 0.25) * _lopsided(self.psf))
        trust = min(1.2 * sigma / error, 1) if error else 0
        return Evidence(max(error, 2e-3 * gradient), gradient, trust)


def _lopsided(psf: Array) -> bool:
    """Whether a PSF differs from itself turned half round, as a traced shake does and a formula does not."""
    rows, columns = np.nonzero(psf)
    support = psf[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    return bool(np.count_nonzero(support) > 16 and np.abs(support - support[::-1, ::-1]).sum() > 0.4)
