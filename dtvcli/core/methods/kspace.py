"""Recovery of an MR image from some of its k-space: ``½‖mask · F u − y‖² + weight · R(u)``."""

from dataclasses import dataclass, replace

import numpy as np

from dtvcli.core import kernels
from dtvcli.core.base.arrays import Array, Image, complex_channels
from dtvcli.core.base.grid import Shape, Stack
from dtvcli.core.base.progress import Progress, ignore, part
from dtvcli.core.base.results import Result, Solver
from dtvcli.core.estimate.orientation import directed
from dtvcli.core.methods.method import Halos, Plan, Smoothing
from dtvcli.core.priors.models import SHARP, Model
from dtvcli.core.solvers.admm import Admm
from dtvcli.core.solvers.proximal import ROW_PADDING, Proximal
from dtvcli.core.solvers.stopping import Stop
from dtvcli.core.terms.kspace import KSpace, from_kspace
from dtvcli.errors import DataError

STOP, FIRST_PASS = Stop(1e-4, 1000), Stop(0, 40)
"""The second is enough rounds of TV to steer the adaptive prior by."""
OUTERMOST = 0.1
"""The share of the samples that the noise is read from."""
CENTRE = 0.15
"""In cycles a pixel: within this lies nearly all of any image's energy."""


@dataclass(frozen=True)
class Recovery(Plan):
    """Each channel of a plane is one coil. Coils share the prior's norm, and are combined by root sum of squares."""

    model: Model
    weight: float
    sigma: float
    mask: Array | None
    stop: Stop

    @property
    def halos(self) -> Halos:
        return None, None

    def memory(self, shape: Shape, channels: int) -> int:
        each = Proximal.bytes_per_pixel(self.model.kind, 2 * channels) + 104 * channels + 16
        return shape[0] * (shape[1] + ROW_PADDING) * each

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        sampled = _sampled(image, self.mask)
        kspace = np.where(sampled, image, 0)
        coils, solver = from_kspace(kspace), Solver(0, True, primal_residual=0.0, dual_residual=0.0)
        unit = float(np.sqrt(np.mean(np.abs(coils, dtype=float) ** 2)))
        if self.weight and unit:
            admm, start = Admm(KSpace(kspace / unit, sampled)), None
            if self.model.name == "adaptive":
                start = admm.solve(Model("tv"), self.weight / unit, FIRST_PASS, part(progress, 0, 0))[0]
            values, solver = admm.solve(self.model, self.weight / unit, self.stop, progress, start)
            coils = complex_channels(values).astype(coils.dtype) * unit
        if len(coils) > 1:
            coils = np.hypot.reduce(np.abs(coils), axis=0, keepdims=True).astype(coils.dtype)
        parameters = {"model": self.model.name, "weight": self.weight, **self.model.parameters}
        warnings = _doubts(image, kspace) + self.stop.warnings(solver) + kernels.WARNINGS
        return Result(coils, parameters | {"sigma": self.sigma, "kspace": True}, solver, None, warnings)


def plan_recovery(stack: Stack, model: Model, unsaid: set[str], mask: Array | None, smoothing: Smoothing) -> Recovery:
    """The noise is read from the outermost samples, where the signal is weakest."""
    image, sigma = stack.read(stack.count // 2, stack.grid.box), smoothing.sigma
    sampled, radius = _sampled(image, mask), _radius(image)
    if sigma is None:
        outer = np.abs(image[:, sampled & (radius >= np.quantile(radius[sampled], 1 - OUTERMOST))])
        sigma = float(np.median(outer) / np.sqrt(2 * np.log(2)))
    model = directed(replace(model, steering=SHARP), unsaid, [np.abs(from_kspace(np.where(sampled, image, 0)))])
    return Recovery(model, smoothing.chosen(model.usual_weight("kspace") * sigma), sigma, mask, smoothing.stop(STOP))


def _sampled(image: Image, mask: Array | None) -> Array:
    if mask is not None and mask.shape != image.shape[1:]:
        raise DataError(f"the mask has shape {mask.shape}, but the k-space has {image.shape[1:]}")
    sampled = (image.any(axis=0) if mask is None else mask) & np.isfinite(image).all(axis=0)
    if not sampled.any():
        raise DataError("the k-space has no samples")
    return np.asarray(sampled)


def _radius(image: Image) -> Array:
    down, across = (np.fft.fftshift(np.fft.fftfreq(length)) for length in image.shape[1:])
    return np.hypot(down[:, None], across)


def _doubts(image: Image, kspace: Image) -> tuple[str, ...]:
    if not np.iscomplexobj(image):
        return ("this is a real-valued picture, and k-space is complex; leave out --kspace to denoise a picture",)
    energy, radius = (np.abs(kspace, dtype=float) ** 2).sum(axis=0), _radius(image)
    if energy[np.fft.fftshift(radius) < CENTRE].sum() > 2 * energy[radius < CENTRE].sum():
        return ("the k-space's energy sits in its corners, so it seems not to be centred; apply fftshift to it",)
    return ()
