"""Denoising's options, and its choices for planes and volumes alike: the noise, the prior's shape and the weight."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from dtvcli import checks
from dtvcli.analysis import volumes
from dtvcli.analysis.noise.estimation import KINDS, estimate, own_noise
from dtvcli.analysis.noise.model import Noise
from dtvcli.analysis.noise.reading import ULTRASOUND
from dtvcli.analysis.weight import Risk, minimise
from dtvcli.codes import Code
from dtvcli.core.base import sampling
from dtvcli.core.base.arrays import Image
from dtvcli.core.base.grid import Stack
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.priors.models import Model
from dtvcli.core.solvers.stopping import Stop
from dtvcli.learned.cascade import Cascade
from dtvcli.restore import outliers
from dtvcli.restore.denoise import jpeg
from dtvcli.restore.denoise.planes import HEAVY_PILOT, MOST_REFINED, MOST_TOGETHER, PILOT, VOLUME_PILOT, Denoising
from dtvcli.restore.denoise.volumes import Mixture
from dtvcli.restore.method import Method, Plan, Smoothing, checked_effort
from dtvcli.restore.mosaics import Mosaic, is_mosaic, packed
from dtvcli.restore.shapes import candidates, dominant_angle, least

OFFERED = "adaptive", "dtv", "tv"
"""The other models belong to `mdtv`."""
EXACT = Stop(2e-4, 5000)
"""The papers' models promise the same result in every release, so they stop close to the minimiser."""
STOPS = {"adaptive": Stop(1e-3, 2000), "tgv": Stop(1e-3, 5000)}
WHITE_WEIGHT, CORRELATED_WEIGHT, VOLUME_WEIGHT, VOLUME_POWER = 0.8, 1.0, 0.8, 0.25
"""The pilots' weights over the noise at low frequencies, which the refinement was fitted from. A volume's is also
multiplied by this power of the noise's variance in that unit."""
ANISOTROPIES = 1, 1.5, 2.2, 3.3, 5, 7.5, 11
"""What SURE chooses among."""
SEARCHES, SEARCH_STEP = {2: (192, 64, 5, 1.0), 3: (3, 32, 4, 0.75)}, 1.35
"""SURE's search by the number of axes: the side of a square as large as its crops, or its count of bricks; each solve's
iterations; the most steps; and the first weight over the model's usual one."""
UNLIKE, ALIKE_ENOUGH = 0.32, 0.8
"""Below the first likeness, slices are best denoised alone, and above the second together. Between, either may win,
and a mixture is safe. Read from ``benchmarks/volumes.py likeness``."""
SURE_SHARE = 0.9
"""The noise is lowered where differences between slices show less of it than this, which chance does not explain."""
UNEVEN_SHARE = 0.5
"""The most that one level of noise is trusted, where the slices' levels differ."""
UNEVEN = Code.UNCERTAIN_NOISE.warning(
    "the noise changes with depth, and one level serves a volume; compare the result without --volume"
)


@dataclass(frozen=True)
class Denoise(Method):
    """Checked options of denoising, from `denoise` or `mdtv`. `automatic` names the model's that were left open."""

    model: Model
    automatic: set[str]
    kind: str = "auto"
    effort: str | None = "normal"
    """None leaves the adaptive model unrefined."""
    remove_outliers: bool = False
    names_noise: bool = True
    jpeg: bool = False
    """Whether the given σ stands for a JPEG's blocks and ringing."""

    @classmethod
    def checked(cls, **options: Any) -> Self:
        """From the options of `dtvcli.denoise`."""
        model, automatic = Model.checked(OFFERED, options)
        kind, effort = checks.choice("noise", options.get("noise"), KINDS), checked_effort(model.name, options)
        refills = bool(options.get("remove_outliers"))
        return cls(model, automatic, kind, effort, refills, smoothing=Smoothing.checked(options))

    @property
    def _adaptive(self) -> bool:
        return self.model.name == "adaptive"

    @property
    def _cascade(self) -> Cascade | None:
        return None if not (self._adaptive and self.effort) else "high" if self.effort == "high" else "normal"

    @property
    def _estimates(self) -> bool:
        """Whether the result depends on an estimate of the noise's level."""
        return self.smoothing.sigma is None and (self.smoothing.weight is None or self._adaptive)

    def plan(self, stack: Stack, progress: Progress = ignore) -> Plan:
        """Make every choice, and wrap the plan for outliers, a sensor's mosaic, a JPEG or unlike slices."""
        if stack.speckled and self.kind == "auto" and self._estimates:
            return replace(self, kind=ULTRASOUND).plan(stack, progress)
        samples = sampling.samples(stack)
        bayer = self._adaptive and is_mosaic(samples)
        if stack.grid.ndim == 2:
            stack = replace(
                Stack.of([packed(each) for each in samples] if bayer else samples), quantisation=jpeg.tables(stack)
            )
            samples = sampling.samples(stack) if bayer else samples
        whole, under = stack, outliers.noise_under(samples, self.smoothing.sigma) if self.remove_outliers else None
        if under:
            stack = stack.mapped(lambda image: outliers.refilled(image, under)[0])
        denoising, share = self.chosen(stack, None, progress)
        plan: Plan = denoising
        if under:
            plan = outliers.Refilling(plan, under)
        elif (noise := denoising.noise).sigma is not None:
            warnings = noise.warnings + outliers.warnings(samples, noise)
            plan = replace(denoising, noise=replace(noise, warnings=warnings))
        if stack.grid.ndim == 2:
            return Mosaic(plan) if bayer else self._dequantising(plan, denoising.noise, stack)
        if not self._cascade or (share == 1 and not bayer):  # a convex model is solved as it stands
            return plan
        return Mixture(plan, 0 if bayer else share, self.plan(whole.planes(), progress)).for_image(0, whole.only(0))

    def chosen(self, stack: Stack, noise: Noise | None = None, progress: Progress = ignore) -> tuple[Denoising, float]:
        """The plan for a `noise`, which is otherwise estimated; and for a volume, its share beside the slices' own."""
        samples, weight, cascade = sampling.samples(stack), self.smoothing.weight, self._cascade
        shapes, volume = candidates(self.model, self.automatic, stack, samples, ANISOTROPIES), stack.grid.ndim == 3
        model, share = shapes[len(shapes) // 2], 1.0
        stop = (VOLUME_PILOT if volume else PILOT) if cascade else STOPS.get(model.name, EXACT)
        if weight == 0 or (weight and len(shapes) == 1 and not self._adaptive and self.kind in ("auto", "white")):
            noise, usual = Noise.plain(samples, self.smoothing.sigma), 0.0
        elif not (noise := noise or self._noise(samples)).sigma:
            unit = min(weight or 0, noise.span) or 1e-6 * noise.unit
            noise, usual = replace(noise, unit=unit, warnings=() if weight else noise.warnings), 0.0
        else:
            if volume:
                noise, share = self._in_depth(stack, noise)
            if not cascade:
                model, usual = self._least_risk(shapes, stack, noise, progress)
            elif volume:
                loudness = float(noise.depth.sum())
                usual = VOLUME_WEIGHT * loudness**0.5 * (float(noise.correlation(0).max()) / loudness) ** VOLUME_POWER
            else:
                usual = CORRELATED_WEIGHT if noise.correlations else WHITE_WEIGHT
        usual *= noise.unit * (noise.margin if cascade else 1)
        weight = self.smoothing.chosen(usual)
        stop = self.smoothing.stop(HEAVY_PILOT if stop == PILOT and weight > MOST_REFINED * usual else stop)
        plan = Denoising(model, weight, noise, stop, cascade, usual, self.names_noise, self._replanned, self.jpeg)
        return plan, share

    def _replanned(self, shared: Denoising, image: Stack) -> Denoising:
        """The plan for one image of a stack: with its own noise where that differs, and its own direction."""
        plan, samples = shared, cache(lambda: sampling.samples(image))
        if (
            self._estimates
            and shared.noise.sigma is not None
            and (own := own_noise(shared.noise, samples(), self._noise))
        ):
            plan = self.chosen(image, own)[0]
            if shared.usual_weight and self.smoothing.weight is None:
                plan = plan.with_weight(plan.usual_weight * shared.weight / shared.usual_weight)
        angle = dominant_angle(samples()) if "angle" in self.automatic and plan.ndim == 2 else None
        return plan if angle is None else replace(plan, model=replace(plan.model, angle=angle))

    def _noise(self, samples: Sequence[Image]) -> Noise:
        """Estimate the noise. A given weight means the papers' problem, whatever the noise is like."""
        kind = "white" if self.smoothing.weight and not self._adaptive and self.kind == "auto" else self.kind
        return estimate(samples, kind, self.smoothing.sigma, joint=self._adaptive)

    def _dequantising(self, plan: Plan, noise: Noise, stack: Stack) -> Plan:
        """The plan for a JPEG whose compression outweighs its noise; else `plan` itself."""
        unasked = self._cascade and self.kind == "auto" and self.smoothing.sigma is self.smoothing.weight is None
        found = (noise.sigma or 0) / noise.doubt  # the tables are certain, so a doubtful reading counts for less
        sigma = jpeg.equivalent_sigma(stack.quantisation[0]) if unasked and stack.quantisation else 0
        if found >= jpeg.LOUD * sigma:
            return plan
        alone = found < jpeg.QUIET * sigma
        told = replace(self.smoothing, sigma=sigma * (stack.channels**0.5 if alone else jpeg.LOUD))
        return jpeg.Dequantising(replace(self, smoothing=told, jpeg=alone).plan(stack), stack.quantisation, found)

    def _in_depth(self, stack: Stack, noise: Noise) -> tuple[Noise, float]:
        """The slices' noise, followed through the depth; and how far the slices can be trusted to help each other."""
        estimated = self.smoothing.sigma is None
        white = self.kind == "white" or (self.kind == "auto" and not estimated)
        depth, most = volumes.survey(sampling.bricks(stack), noise, white), 1.0
        if estimated and len(noise.levels) == 1 and noise.kind != "rician" and depth.share < SURE_SHARE:
            noise = noise.times(depth.share**0.5)
        if estimated and volumes.is_uneven(stack, noise):
            noise, most = replace(noise, warnings=(*noise.warnings, UNEVEN)), UNEVEN_SHARE
        share = float(np.clip((depth.likeness - UNLIKE) / (ALIKE_ENOUGH - UNLIKE), 0, most))
        return replace(noise, depth=depth.correlation), share

    def _least_risk(self, shapes: list[Model], stack: Stack, noise: Noise, progress: Progress) -> tuple[Model, float]:
        """The shape with the least SURE, and its weight over the noise."""
        side, iterations, steps, start = SEARCHES[stack.grid.ndim]
        channels = 1 if self._adaptive else len(noise.levels)
        tried = np.linspace(0, channels - 1, min(channels, MOST_TOGETHER)).round().astype(int)
        growth = (channels / len(tried)) ** 0.5  # of the weight, as that of the norm which they share
        correlations = [noise.correlation(index) for index in tried if noise.correlations or noise.depth.size > 1]
        if stack.grid.ndim == 3:
            bricks = sampling.bricks(stack)
            crops = bricks[:: -(-len(bricks) // side)]
            correlations = [np.multiply.outer(noise.depth, each) for each in correlations]
        else:
            crops = sampling.samples(stack, side // 3)
        risk = Risk(np.concatenate([noise.encode(crop)[tried] for crop in crops], axis=-1), correlations, iterations)
        given = None if self._adaptive else (self.smoothing.weight or 0) / noise.unit / growth

        @cache
        def best(index: int) -> tuple[float, float]:
            """The least risk of a shape, and its weight."""
            progress(0)
            cost, first = cache(risk.of(shapes[index].prior)), shapes[index].usual_weight("noise")
            weight = given or minimise(cost, start * len(tried) ** 0.5 * first, SEARCH_STEP, steps)
            return cost(weight) if len(shapes) > 1 else 0, weight

        index = least(len(shapes), best)
        return shapes[index], best(index)[1] * growth
