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
from dtvcli.core.priors.models import Model
from dtvcli.core.refine.cascade import Cascade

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
        **smoothing: Any,
    ) -> None:
        self.model, self.unsaid = Model.checked(model, OFFERED, angle=angle, anisotropy=anisotropy)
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
        if self.model.name == "adaptive" and is_mosaic(samples):
            return Mosaic(self._plan_channels([packed(sample) for sample in samples], progress))
        return self._plan_channels(samples, progress)

    def _plan_channels(self, samples: Sequence[Image], progress: Progress) -> Plan:
        if self.remove_outliers:
            noise = outliers.noise_under(samples, self.smoothing.sigma)
            return Refilling(self._plan([outliers.refilled(each, noise)[0] for each in samples], progress), noise)
        plan = self._plan(samples, progress)
        if plan.noise.sigma is None:
            return plan
        warnings = plan.noise.warnings + outliers.warnings(samples, plan.noise)
        return replace(plan, noise=replace(plan.noise, warnings=warnings))

    def _plan(self, samples: Sequence[Image], progress: Progress) -> Denoising:
        shapes = candidates(self.model, self.unsaid, samples)
        plan = Choices(shapes, self.smoothing, self.noise, self.cascade).plan(samples, progress=progress)
        return replace(plan, follows_planes="angle" in self.unsaid)
