"""The options of multiple-degree TV and its rivals, for denoising and for k-space."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core.arrays import Plane
from dtvcli.core.denoising import Choices
from dtvcli.core.kspace import plan_recovery
from dtvcli.core.method import Method, Plan, Progress, ignore
from dtvcli.core.models import Model
from dtvcli.core.sampling import Window
from dtvcli.core.smoothing import Smoothing
from dtvcli.errors import DataError, OptionError

BALANCES = (0.25, 0.5, 0.7, 0.85)
USUAL_BALANCE = 0.6
"""For k-space, and beside a given weight."""


class Mdtv(Method):
    """The options of `dtvcli.mdtv`."""

    def __init__(
        self,
        model: str | None = None,
        balance: Auto = None,
        kspace: bool | None = None,
        mask: ArrayLike | None = None,
        **smoothing: Auto,
    ) -> None:
        self.model = checks.choice("model", model, ("mdtv", "hdtv", "tv", "tgv"))
        checks.only_for(["mdtv"], self.model, balance=balance)
        self.balance = checks.number("balance", balance, 0, 1) if self.model == "mdtv" else 0.0
        self.smoothing = Smoothing.checked(**smoothing)
        self.kspace = bool(kspace)
        if mask is not None and not kspace:
            raise OptionError("mask", "says which samples of k-space were measured, so it applies only to k-space")
        self.mask = None if mask is None else np.asarray(mask) != 0
        if self.mask is not None and not self.mask.any():
            raise DataError("the mask is empty")

    def windows(self, planes: int, height: int, width: int) -> list[Window]:
        if self.kspace:
            return [Window(planes // 2, slice(0, height), slice(0, width))]
        return super().windows(planes, height, width)

    def plan(self, samples: Sequence[Plane], progress: Progress = ignore) -> Plan:
        model = Model(self.model, balance=USUAL_BALANCE if self.balance is None else self.balance)
        if self.kspace:
            return plan_recovery(samples, model, self.mask, self.smoothing)
        searched = self.balance is None and self.smoothing.weight is None
        shapes = [replace(model, balance=balance) for balance in BALANCES] if searched else [model]
        return replace(Choices(shapes, self.smoothing).plan(samples, progress=progress), names_noise=False)
