"""Deblurring with a known PSF: the options, and the passes that each model takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core import kernels
from dtvcli.core.base import sampling
from dtvcli.core.base.arrays import Array, Image
from dtvcli.core.base.fourier import fast_length
from dtvcli.core.base.grid import Box, Shape, Stack, aligned
from dtvcli.core.base.progress import Progress, ignore, nth, part
from dtvcli.core.base.results import Result, Solver
from dtvcli.core.estimate.blur import FIRST_PASS, Evidence, examine
from dtvcli.core.estimate.noise.estimation import decorrelated, white_sigma
from dtvcli.core.estimate.noise.model import Noise
from dtvcli.core.estimate.orientation import directed
from dtvcli.core.methods.method import Halos, Method, Plan, Smoothing
from dtvcli.core.priors import regularisers
from dtvcli.core.priors.models import SHARP, Model, offered
from dtvcli.core.refine.cascade import refine
from dtvcli.core.solvers.admm import Admm, solve
from dtvcli.core.solvers.proximal import Proximal
from dtvcli.core.solvers.stopping import Stop
from dtvcli.core.terms.blur import Blur
from dtvcli.core.terms.psf import as_psf, check_fits, psf_warnings
from dtvcli.errors import DataError

ROUGH, EXACT = Stop(0.04, 500, least=20), Stop(1e-3, 1000, least=96)
"""The refinement needs only a rough result to start from. Without it, the result is the minimiser itself."""
BALANCE = 0.5
"""For mdtv: first and second derivatives count alike."""
EXAMINED = 8
"""The most channels that the first pass looks at, which keeps it within about 100 MB."""


@dataclass(frozen=True)
class Deblurring(Plan):
    """The minimiser of ``½‖psf ∗ u − image‖² + weight · R(u)``; for the adaptive model, perhaps refined."""

    model: Model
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
    def halos(self) -> Halos:
        return (aligned(56 + 3 * max(self.psf.shape)),) * 2

    @property
    def wraps(self) -> bool:
        return self.boundary == "periodic"

    def memory(self, shape: Shape, channels: int) -> int:
        pixels = prod(fast_length(length + size + 44) for length, size in zip(shape, self.psf.shape, strict=True))
        if self.model.kind is None:
            filters = 4 if self.model.name == "4d" else 2
            return pixels * (40 + 8 * filters + channels * (40 + 32 * filters))
        return pixels * (64 + Proximal.bytes_per_pixel(self.model.kind, channels) + 80 * channels)

    def for_tile(self, box: Box) -> Self:
        return replace(self, tiled=True)

    def directions(self, image: Image) -> tuple[Array, Array] | None:
        if self.model.name not in ("adaptive", "dtv"):
            return None
        term = self.term(image)
        guide = solve(term, Model("tv"), self.weight / self.noise.unit, FIRST_PASS)[0][:, *term.inside]
        return regularisers.directions(self.model.prior(guide), image.shape[1:])

    def term(self, image: Image) -> Blur:
        """The data term for an image."""
        seen = self.noise.encode(image)
        seen[:, ~np.isfinite(image).all(axis=0)] = np.nan
        # The wedge filters reach further than a difference does.
        return Blur(seen, self.psf, self.wraps and not self.tiled, 8 * (self.model.kind is None))

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        term = self.term(image)
        values, solver = self.minimiser(term, part(progress, 0, 0.8) if self.evidence else progress)
        if self.evidence and self.weight:
            values = self._refined(term, values, self.evidence.trust, part(progress, 0.8, 1))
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
        return Result(
            self.noise.decode(values[:, *term.inside], image), parameters, solver, None, warnings, psf=self.psf
        )

    def minimiser(self, term: Blur, progress: Progress = ignore) -> tuple[Array, Solver]:
        """The convex problem's solution on the whole frame."""
        admm, weight, start = Admm(term), self.weight / self.noise.unit, term.start
        if self.model.name == "adaptive":
            start = admm.solve(Model("tv"), weight, FIRST_PASS, part(progress, 0, 0.3))[0]
            progress = part(progress, 0.3, 1)
        return admm.solve(self.model, weight, self.stop, progress, start)

    def sharpened(self, term: Blur, pilot: Array) -> tuple[Array, float, Array]:
        """`pilot` plus the Wiener estimate of what it misses; and the size and correlation of that sum's error."""
        assert self.evidence is not None
        # A little over the true error, since taking it for less costs far more.
        error = 1.07 * self.evidence.error * float(np.clip(self.weight / self.usual_weight, 1e-3, 1e3)) ** 0.6
        floor = self.evidence._replace(error=error / 2).floor
        passed = np.abs(term.convolution.gain) ** 2 + floor
        missed = term.convolution.fourier.inverse(
            term.convolution.fourier.forward(term.residual(pilot)) * (term.convolution.gain.conj() / passed)
        )
        correlation = np.fft.irfft2(floor / passed, term.grid.shape)
        near = [np.arange(-min(31, (length - 1) // 2), min(31, (length - 1) // 2) + 1) for length in term.grid.shape]
        return pilot + missed, error / floor**0.5, correlation[np.ix_(*near)]

    def _refined(self, term: Blur, pilot: Array, trust: float, progress: Progress) -> Array:
        noisy, size, correlation = self.sharpened(term, pilot)
        for index, (rough, smooth) in enumerate(zip(noisy[:, *term.inside], pilot[:, *term.inside], strict=True)):
            share = nth(progress, index, len(pilot))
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
        angle: Auto = None,
        anisotropy: Auto = None,
        **smoothing: Any,
    ) -> None:
        shape = {
            "adaptiveness": adaptiveness,
            "beta": beta,
            "balance": balance,
            "angle": angle,
            "anisotropy": anisotropy,
        }
        chosen, self.unsaid = Model.checked(model, offered("blur", "adaptive"), **shape)
        self.model = replace(chosen, steering=SHARP, balance=BALANCE if "balance" in self.unsaid else chosen.balance)
        checks.only_for(["adaptive"], chosen.name, refine=refine)
        self.boundary = checks.choice("boundary", boundary, ("unknown", "periodic"))
        self.refine = chosen.name == "adaptive" and refine is not False
        self.smoothing = Smoothing.checked(**smoothing)
        self.psf = as_psf(psf)

    def plan(self, stack: Stack, progress: Progress = ignore) -> Deblurring:
        check_fits(self.psf, stack.grid.shape)
        samples = sampling.samples(stack, max(128, 4 * max(self.psf.shape)), 4)
        if np.iscomplexobj(samples[0]):
            raise DataError("complex images cannot be deblurred")
        model = directed(self.model, self.unsaid, samples)
        smoothing, noise = self.smoothing, Noise.plain(samples, self.smoothing.sigma)
        noise = replace(noise, unit=noise.span / 5 or 1.0)
        if self.model.name == "adaptive":
            noise = decorrelated(noise, samples, True)
        stop = smoothing.stop(ROUGH if self.refine else EXACT)
        plan = Deblurring(model, smoothing.weight or 0.0, self.psf, self.boundary, noise, stop)
        if smoothing.weight is not None and not self.refine:
            return plan
        sigma = white_sigma(samples) if smoothing.sigma is None else smoothing.sigma
        step, trial = -(-len(noise.levels) // EXAMINED), replace(plan, tiled=True)
        if step > 1:
            samples = [sample[step // 2 :: step] for sample in samples]
            trial = replace(trial, noise=replace(Noise.plain(samples), unit=noise.unit))
        terms = [trial.term(sample) for sample in samples[:: -(-len(samples) // 4)]]
        evidence = examine(terms, sigma / noise.unit, self.psf if smoothing.sigma is None else None, progress)
        usual = (
            evidence.weight(terms[0].convolution.gain)
            * model.usual_weight("blur")
            * len(noise.levels) ** 0.5
            * noise.unit
        )
        return replace(
            plan,
            weight=smoothing.chosen(usual),
            noise=replace(noise, sigma=sigma),
            evidence=evidence if self.refine else None,
            usual_weight=usual,
        )
