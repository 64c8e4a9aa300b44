"""The options of multiple-degree TV and its rivals, for denoising and for k-space."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dtvcli.checks import Auto
from dtvcli.core.base import sampling
from dtvcli.core.base.grid import Stack
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.methods.denoising import Choices, candidates
from dtvcli.core.methods.kspace import plan_recovery
from dtvcli.core.methods.method import Method, Plan, Smoothing
from dtvcli.core.priors.models import Model, offered
from dtvcli.core.refine.cascade import Cascade
from dtvcli.errors import DataError, OptionError

USUAL_BALANCE = 0.6
"""For k-space, and beside a given weight: the middle of what SURE chooses."""


class Mdtv(Method):
    """The options of `dtvcli.mdtv`."""

    def __init__(
        self,
        model: str | None = None,
        balance: Auto = None,
        kspace: bool | None = None,
        mask: ArrayLike | None = None,
        angle: Auto = None,
        anisotropy: Auto = None,
        **smoothing: Any,
    ) -> None:
        shape = {"balance": balance, "angle": angle, "anisotropy": anisotropy}
        self.model, self.unsaid = Model.checked(model, offered("kspace", "mdtv"), **shape)
        self.smoothing = Smoothing.checked(**smoothing)
        self.kspace = bool(kspace)
        if "balance" in self.unsaid and (kspace or self.smoothing.weight is not None):
            self.model, self.unsaid = replace(self.model, balance=USUAL_BALANCE), self.unsaid - {"balance"}
        if mask is not None and not kspace:
            raise OptionError("mask", "says which samples of k-space were measured, so it applies only to k-space")
        self.mask = None if mask is None else np.asarray(mask) != 0
        if self.mask is not None and not self.mask.any():
            raise DataError("the mask is empty")

    def makes(self, channels: int) -> int | None:
        return 1 if self.kspace else None

    def plan(self, stack: Stack, progress: Progress = ignore) -> Plan:
        if self.kspace:
            return plan_recovery(stack, self.model, self.unsaid, self.mask, self.smoothing)
        samples = sampling.samples(stack)
        cascade: Cascade | None = "normal" if self.model.name == "adaptive" else None
        choices = Choices(candidates(self.model, self.unsaid, samples), self.smoothing, cascade=cascade)
        return replace(choices.plan(samples, progress=progress), names_noise=False)
