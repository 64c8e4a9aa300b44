"""Denoising: a prior's proximal step, with its weight and shape chosen by SURE."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import inf
from typing import Self

import numpy as np

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core import kernels, priors
from dtvcli.core.arrays import Array, Plane
from dtvcli.core.iteration import Stop
from dtvcli.core.method import Method, Plan, Progress, halo_of, ignore, part
from dtvcli.core.models import Model
from dtvcli.core.noise import Noise
from dtvcli.core.noise_estimation import decorrelated, estimate
from dtvcli.core.pooling import pooled
from dtvcli.core.proximal import ROW_PADDING, Proximal
from dtvcli.core.refinement import Cascade, refine
from dtvcli.core.results import Result, Solver
from dtvcli.core.search import minimise
from dtvcli.core.smoothing import Smoothing
from dtvcli.core.sure import Risk

EXACT = Stop(2e-4, 5000)
"""The papers' models promise the same result in every release, so they stop close to the minimiser."""
STOPS = {"adaptive": Stop(1e-3, 2000), "tgv": Stop(1e-3, 5000)}
PILOT = Stop(5e-2, 2000, least=48)
"""The refinement needs only a rough result to start from."""
USUAL_WEIGHTS = {"adaptive": 0.8, "dtv": 0.8, "tv": 0.7, "tgv": 0.7, "mdtv": 0.9, "hdtv": 0.7}
"""Where the search starts, in units of the noise."""
CHROMA = 2.2
"""The adaptive model's weight for the channels after the luminance, which share one norm and follow its directions."""


@dataclass(frozen=True)
class Denoising(Plan):
    """The minimiser of ``½‖u − image‖² + weight · R(u)``, in the noise model's variables; then perhaps refined."""

    model: Model
    weight: float
    noise: Noise
    stop: Stop
    cascade: Cascade | None = None
    usual_weight: float = 0.0
    """The automatic weight, at which the refinement takes the noise at its face value."""
    follows_planes: bool = False
    names_noise: bool = True

    @property
    def halo(self) -> int:
        reach = 300 * self.weight * self.model.anisotropy / (self.noise.span or inf)
        return halo_of(
            16 + min(reach, 240) + 24 * bool(self.cascade or self.noise.curves) + 48 * (self.cascade == "high")
        )

    def memory(self, height: int, width: int, channels: int) -> int:
        channels = len(self.noise.levels)
        steering = 44 + 8 * channels if self.model.name == "adaptive" else 0
        together = max(channels - bool(steering), 1)
        solving = Proximal.bytes_per_pixel(self.model.kind, together) + 8 * channels + 16 * bool(steering)
        return height * (width + ROW_PADDING) * max(solving, steering, 24 + 24 * channels)

    def for_plane(self, index: int, samples: Callable[[], Sequence[Plane]]) -> Self:
        angle = _angle(samples()) if self.follows_planes else None
        return self if angle is None else replace(self, model=replace(self.model, angle=angle))

    def directions(self, plane: Plane) -> tuple[Array, Array] | None:
        return priors.directions(self.model.prior(self.noise.encode(plane)), plane.shape[:2])

    def apply(self, plane: Plane, progress: Progress = ignore) -> Result:
        parameters = {"model": self.model.name, "weight": self.weight, **self.model.parameters}
        if self.noise.sigma is not None:
            parameters["sigma"] = self.noise.sigma
        if self.names_noise:
            named = self.noise.kind in ("white", "poisson") and not self.noise.correlations
            parameters["noise"] = self.noise.kind if named else "auto"
        if self.model.name == "adaptive":
            parameters |= {"refine": self.cascade is not None} | ({"effort": self.cascade} if self.cascade else {})
        if not self.weight:
            return Result(plane.copy(), parameters, Solver(0, True, 0.0, 0.0), self.noise.describe())
        noisy = self.noise.encode(plane)
        values, solver = self.minimiser(noisy, part(progress, 0, 0.4) if self.cascade else progress)
        if self.cascade:
            values = self._refined(noisy, values, part(progress, 0.4, 1))
        del noisy
        warnings = self.stop.warnings(solver) + kernels.WARNINGS
        return Result(self.noise.decode(values, plane), parameters, solver, self.noise.describe(), warnings)

    def minimiser(self, noisy: Array, progress: Progress = ignore) -> tuple[Array, Solver]:
        """The convex problem's solution, for values in units of the noise."""
        prior, weight = self.model.prior(noisy), float(np.clip(self.weight / self.noise.unit, 1e-12, 1e12))
        groups = [(noisy, weight)]
        if self.model.name == "adaptive" and len(noisy) > 1:
            groups = [(noisy[:1], weight), (noisy[1:], CHROMA * weight)]

        def solve(index: int) -> tuple[Array, Solver]:
            proximal = Proximal(prior, groups[index][0])
            share = part(progress, index / len(groups), (index + 1) / len(groups))
            solver = proximal.solve(groups[index][1], self.stop, share)
            return proximal.value.copy(), solver.scaled(self.noise.unit)

        values, solvers = zip(*map(solve, range(len(groups))), strict=True)
        return np.concatenate(values) if values[1:] else values[0], Solver.summary(solvers)

    def _refined(self, noisy: Array, values: Array, progress: Progress) -> Array:
        scale = float(np.clip(self.weight / (self.usual_weight or self.weight), 1e-3, 1e3))
        noisy /= scale
        values /= scale
        for index, correlation in enumerate(map(self.noise.correlation, range(len(values)))):
            share = part(progress, index / len(values), (index + 1) / len(values))
            cascade: Cascade = "chroma" if index else self.cascade or "normal"
            guide = values[0] if index else None
            cut = 0.4 if cascade == "high" else 1
            values[index] = refine(noisy[index], values[index], correlation, cascade, guide, part(share, 0, cut))
            if cascade == "high":
                values[index] = pooled(noisy[index], values[index], correlation, part(share, cut, 1))
        values *= scale
        return values


class Denoise(Method):
    """The options of `dtvcli.denoise`."""

    def __init__(
        self,
        model: str | None = None,
        angle: Auto = None,
        anisotropy: Auto = None,
        noise: str | None = None,
        refine: bool | None = None,
        effort: str | None = None,
        **smoothing: Auto,
    ) -> None:
        if model is None and (angle is not None or anisotropy is not None):
            model = "dtv"
        self.model = checks.choice("model", model, ("adaptive", "dtv", "tv"))
        checks.only_for(["dtv"], self.model, angle=angle, anisotropy=anisotropy)
        checks.only_for(["adaptive"], self.model, refine=refine, effort=effort)
        checks.only_for(["adaptive with refinement"], "an unrefined one", effort=effort if refine is False else None)
        self.angle = checks.number("angle", angle, -inf)
        self.anisotropy = checks.number("anisotropy", anisotropy, 1, 1000)
        self.noise = checks.choice("noise", noise, ("auto", "white", "poisson"))
        self.cascade: Cascade | None = None
        if self.model == "adaptive" and refine is not False:
            self.cascade = "high" if checks.choice("effort", effort, ("normal", "high")) == "high" else "normal"
        self.smoothing = Smoothing.checked(**smoothing)

    def plan(self, samples: Sequence[Plane], progress: Progress = ignore) -> Denoising:
        shapes = [Model(self.model)]
        if self.model == "dtv":
            angle = _angle(samples) if self.angle is None else self.angle
            choices = (1, 1.5, 2.2, 3.3, 5, 7.5, 11) if angle is not None else (1,)
            shapes = [
                Model("dtv", angle or 0.0, choice) for choice in ([self.anisotropy] if self.anisotropy else choices)
            ]
        plan = plan_denoising(samples, shapes, self.smoothing, self.noise, self.cascade, progress)
        return replace(plan, follows_planes=self.model == "dtv" and self.angle is None)


def plan_denoising(
    samples: Sequence[Plane],
    shapes: Sequence[Model],
    smoothing: Smoothing,
    kind: str = "auto",
    cascade: Cascade | None = None,
    progress: Progress = ignore,
) -> Denoising:
    """Choose among `shapes` of one model, in order of some parameter, and choose the weight."""
    weight, model = smoothing.weight, shapes[len(shapes) // 2]
    adaptive = model.name == "adaptive"
    stop = smoothing.stop(PILOT if cascade else STOPS.get(model.name, EXACT))
    if weight == 0 or (weight and len(shapes) == 1 and not adaptive and kind != "poisson"):
        return Denoising(model, weight, Noise.plain(samples, smoothing.sigma), stop, cascade)
    # A given weight means the papers' problem, whatever the noise is like.
    noise = estimate(samples, "white" if weight and not adaptive and kind == "auto" else kind, smoothing.sigma)
    if not noise.sigma:
        return Denoising(
            model, weight or 0.0, replace(noise, unit=min(weight or 0, noise.span) or 1e-6 * noise.unit), stop, cascade
        )
    if adaptive:
        noise = decorrelated(noise, samples, smoothing.sigma is not None)
    channels = 1 if adaptive else len(noise.levels)
    risk = Risk(samples, noise, *((120, 32) if cascade else (192, 64)), channels)

    @cache
    def best(index: int) -> tuple[float, float]:
        """The least risk of a shape, and its weight."""
        progress(0)
        cost = cache(risk.of(shapes[index].prior))
        start = USUAL_WEIGHTS[model.name] * channels**0.5 / shapes[index].anisotropy ** 0.75
        chosen = weight / noise.unit if weight and not adaptive else minimise(cost, start, 1.35, 3 if cascade else 5)
        return cost(chosen) if len(shapes) > 1 else 0, chosen

    index = len(shapes) // 2
    while (better := min(range(max(index - 1, 0), min(index + 2, len(shapes))), key=best)) != index:
        index = better
    usual = best(index)[1] * noise.unit
    return Denoising(shapes[index], weight or usual * smoothing.strength, noise, stop, cascade, usual)


def _angle(samples: Sequence[Plane]) -> float | None:
    from dtvcli.core.orientation import dominant_direction  # which the default model need not wait for

    return dominant_direction(samples).angle
