"""Recovery of an MR image from some of its k-space: ``½‖mask · F u − y‖² + weight · R(u)``."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dtvcli.core import kernels
from dtvcli.core.admm import Admm, prior_split, solve
from dtvcli.core.arrays import Array, Plane, real_channels
from dtvcli.core.fourier import Fourier, from_kspace
from dtvcli.core.iteration import Stop
from dtvcli.core.method import Plan, Progress, ignore
from dtvcli.core.models import Model
from dtvcli.core.proximal import ROW_PADDING, Proximal
from dtvcli.core.results import Result, Solver
from dtvcli.core.smoothing import Smoothing
from dtvcli.errors import DataError

STOP = Stop(1e-4, 1000)
PENALTY = 10.0
WEIGHTS = {"mdtv": 0.21, "hdtv": 0.21, "tv": 0.17, "tgv": 0.17}
"""The automatic weight, over the noise."""


@dataclass(frozen=True)
class Recovery(Plan):
    """Each channel of a plane is one coil. Coils share the prior's norm, and are combined by root sum of squares."""

    model: Model
    weight: float
    sigma: float
    mask: Array | None
    stop: Stop

    @property
    def halo(self) -> None:
        return None

    @property
    def changes_domain(self) -> bool:
        return True

    def memory(self, height: int, width: int, channels: int) -> int:
        return (
            height
            * (width + ROW_PADDING)
            * (Proximal.bytes_per_pixel(self.model.kind, 2 * channels) + 96 * channels + 16)
        )

    def apply(self, plane: Plane, progress: Progress = ignore) -> Result:
        sampled = _sampled(plane, self.mask)
        kspace = np.where(sampled[..., None], plane, 0)
        coils, solver = from_kspace(kspace), Solver(0, True, primal_residual=0.0, dual_residual=0.0)
        unit = float(np.sqrt(np.mean(np.abs(coils, dtype=float) ** 2)))
        if self.weight and unit:
            start = np.ascontiguousarray(real_channels(coils / unit), np.float32)
            fourier, weight = Fourier(plane.shape[1], paired=True), min(self.weight / unit, 1e6)
            split = prior_split(self.model.prior(start), start, weight, max(PENALTY * weight, 1e-5))
            admm = Admm(fourier, [split], np.fft.ifftshift(sampled).astype(np.float32), fourier.forward(start))
            solver = solve(admm, self.stop, progress)
            coils = np.moveaxis(split.value[0::2] + 1j * split.value[1::2], 0, -1).astype(coils.dtype) * unit
        if plane.shape[2] > 1:
            coils = np.hypot.reduce(np.abs(coils), axis=2, keepdims=True).astype(coils.dtype)
        parameters = {"model": self.model.name, "weight": self.weight, **self.model.parameters}
        warnings = _doubts(plane, kspace) + self.stop.warnings(solver) + kernels.WARNINGS
        return Result(coils, parameters | {"sigma": self.sigma, "kspace": True}, solver, None, warnings)


def plan_recovery(samples: Sequence[Plane], model: Model, mask: Array | None, smoothing: Smoothing) -> Recovery:
    """The noise is read from the outermost samples, where the signal is weakest."""
    sigma = smoothing.sigma
    if sigma is None:
        outer = []
        for plane in samples:
            sampled, radius = _sampled(plane, mask), _radius(plane)
            outer.append(np.abs(plane[sampled & (radius >= np.quantile(radius[sampled], 0.9))]).ravel())
        sigma = float(np.median(np.concatenate(outer)) / np.sqrt(2 * np.log(2)))
    usual = WEIGHTS[model.name] * sigma
    weight = usual * smoothing.strength if smoothing.weight is None else smoothing.weight
    return Recovery(model, weight, sigma, mask, smoothing.stop(STOP))


def _sampled(plane: Plane, mask: Array | None) -> Array:
    if mask is not None and mask.shape != plane.shape[:2]:
        raise DataError(f"the mask has shape {mask.shape}, but the k-space has {plane.shape[:2]}")
    sampled = (plane.any(axis=2) if mask is None else mask) & np.isfinite(plane).all(axis=2)
    if not sampled.any():
        raise DataError("the k-space has no samples")
    return np.asarray(sampled)


def _radius(plane: Plane) -> Array:
    down, across = (np.fft.fftshift(np.fft.fftfreq(length)) for length in plane.shape[:2])
    return np.hypot(down[:, None], across)


def _doubts(plane: Plane, kspace: Plane) -> tuple[str, ...]:
    if not np.iscomplexobj(plane):
        return ("this is a real-valued picture, and k-space is complex; leave out --kspace to denoise a picture",)
    energy, radius = (np.abs(kspace, dtype=float) ** 2).sum(axis=2), _radius(plane)
    if energy[np.fft.fftshift(radius) < 0.15].sum() > 2 * energy[radius < 0.15].sum():
        return ("the k-space's energy sits in its corners, so it seems not to be centred; apply fftshift to it",)
    return ()
