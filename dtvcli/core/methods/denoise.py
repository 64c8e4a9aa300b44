"""The options of denoising, and the choice of its plan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core.base import sampling
from dtvcli.core.base.arrays import Image
from dtvcli.core.base.grid import Stack
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.estimate.noise.estimation import KINDS
from dtvcli.core.methods import outliers
from dtvcli.core.methods.denoising import Choices, Denoising, candidates
from dtvcli.core.methods.method import Method, Plan, Smoothing
from dtvcli.core.methods.mosaics import Mosaic, is_mosaic, packed
from dtvcli.core.methods.outliers import Refilling
from dtvcli.core.priors.models import SOLID, Model
from dtvcli.core.refine.cascade import Cascade
from dtvcli.errors import OptionError

OFFERED = "adaptive", "dtv", "tv"
"""The others belong to `mdtv`."""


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
        remove_outliers: bool | None = None,
        direction: Sequence[float] | None = None,
        shape: str | None = None,
        **smoothing: Any,
    ) -> None:
        options = {"angle": angle, "anisotropy": anisotropy, "direction": direction, "shape": shape}
        self.model, self.unsaid = Model.checked(model, OFFERED, **options)
        checks.only_for(["adaptive"], self.model.name, refine=refine, effort=effort)
        checks.only_for(["adaptive with refinement"], "an unrefined one", effort=effort if refine is False else None)
        self.noise = checks.choice("noise", noise, KINDS)
        self.remove_outliers = bool(remove_outliers)
        self.cascade: Cascade | None = None
        if self.model.name == "adaptive" and refine is not False:
            self.cascade = "high" if checks.choice("effort", effort, ("normal", "high")) == "high" else "normal"
        self.smoothing = Smoothing.checked(**smoothing)

    def plan(self, stack: Stack, progress: Progress = ignore) -> Plan:
        samples = sampling.samples(stack)
        if stack.grid.ndim == 3:
            return self._plan_volumes(stack, samples, progress)
        for option in SOLID if self.model.name == "dtv" else ():
            if option not in self.unsaid:
                raise OptionError(option, "applies only with --volume")
        return self._plan_planes(samples, progress)

    def _plan_volumes(self, stack: Stack, samples: Sequence[Image], progress: Progress) -> Plan:
        from dtvcli.core.methods.volumes import Mixture, Slicewise, VolumeChoices  # a plane need not wait

        choices = VolumeChoices(self.model, self.unsaid, self.smoothing, self.noise, self.cascade)
        under = outliers.noise_under(samples, self.smoothing.sigma) if self.remove_outliers else None
        plan = choices.plan(stack.mapped(lambda box: outliers.refilled(box, under)[0]) if under else stack, progress)
        whole = Refilling(plan, under) if under else _warned(plan, samples)
        share = 0 if self.model.name == "adaptive" and is_mosaic(samples) else plan.share
        if share == 1 or not self.cascade:  # a convex model is solved as it stands
            return whole
        slices = Slicewise(self._plan_planes(samples, progress)).for_image(0, stack.only(0))
        return Mixture(whole, slices, share) if share else slices

    def _plan_planes(self, samples: Sequence[Image], progress: Progress) -> Plan:
        if self.model.name == "adaptive" and is_mosaic(samples):
            return Mosaic(self._plan_channels([packed(sample) for sample in samples], progress))
        return self._plan_channels(samples, progress)

    def _plan_channels(self, samples: Sequence[Image], progress: Progress) -> Plan:
        if self.remove_outliers:
            noise = outliers.noise_under(samples, self.smoothing.sigma)
            return Refilling(self._plan([outliers.refilled(each, noise)[0] for each in samples], progress), noise)
        return _warned(self._plan(samples, progress), samples)

    def _plan(self, samples: Sequence[Image], progress: Progress) -> Denoising:
        shapes = candidates(self.model, self.unsaid, samples)
        plan = Choices(shapes, self.smoothing, self.noise, self.cascade).plan(samples, progress=progress)
        return replace(plan, follows_planes="angle" in self.unsaid)


def _warned(plan: Denoising, samples: Sequence[Image]) -> Denoising:
    """Of outliers that are being kept."""
    if plan.noise.sigma is None:
        return plan
    warnings = plan.noise.warnings + outliers.warnings(samples, plan.noise)
    return replace(plan, noise=replace(plan.noise, warnings=warnings))
