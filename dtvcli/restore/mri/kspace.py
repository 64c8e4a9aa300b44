"""Recovery of an MR image from some of its k-space: ``½‖mask · F (S u) − y‖² + weight · R(u)``, S being coils' maps."""

from dataclasses import dataclass, replace
from math import prod
from typing import Self

import numpy as np

from dtvcli.analysis.directions.measure import dominant_direction
from dtvcli.codes import Code, Notice
from dtvcli.core import kernels
from dtvcli.core.base.arrays import Array, Image, complex_channels
from dtvcli.core.base.grid import Shape, Stack
from dtvcli.core.base.progress import Progress, ignore, part
from dtvcli.core.base.results import Result, Solver
from dtvcli.core.priors.models import SHARP, Model
from dtvcli.core.solvers.admm import Admm
from dtvcli.core.solvers.linear import ConjugateGradients
from dtvcli.core.solvers.proximal import ROW_PADDING, Proximal
from dtvcli.core.solvers.stopping import Stop
from dtvcli.core.terms.coils import Sense
from dtvcli.core.terms.kspace import KSpace, from_kspace, to_kspace
from dtvcli.errors import DataError
from dtvcli.restore.method import Halos, Method, Plan
from dtvcli.restore.mri import annealing, coils, kspace_checks
from dtvcli.restore.mri.coils import SOME_FOLDED, Coils, coil_noises, noise_level, remixed, unit_maps
from dtvcli.restore.mri.samples import Samples, calibrated, outliers

STOP, SENSE_STOP, FIRST_PASS = Stop(1e-4, 1000), Stop(5e-4, 300), Stop(0, 40)
"""The last is enough rounds of TV to steer the adaptive prior by."""
SENSE_WEIGHT = 2.0
"""The best weight with maps, over the table's for one coil. It falls with the share of sigma² that is truly noise."""
STEPS, MOST_STEPS = 1.25, 8
"""Conjugate-gradient steps in a round of the adaptive model, over the root of its condition number; and the most.
A full scan needs only one for each set of maps."""
ONE_COIL = 0.7
"""The factor on the adaptive model's noise levels without maps, where no unfolding amplifies the noise."""
NOISY = 0.25
"""Where the coils' summed noise is over this share of the tissue's brightness, measured samples are not put back."""
MISFIT = 2.5
"""A residual of so many times the noise is signal that the maps cannot explain."""
RETRIES = 2
"""How often a recovery is repeated without the outliers that its residual shows."""
FOLDED = Code.UNCERTAIN_KSPACE.warning(
    "the object fills or exceeds the field of view, and what lies beyond it folds over, as in a full scan; "
    "a second set of maps was used there, which --save-coils leaves out"
)
UNEXPLAINED = Code.UNCERTAIN_KSPACE.warning(
    "the coils' maps do not explain the samples, so ghosts may remain; "
    "check the maps and --channel-axis, or try --coils joint"
)
EMPTY = Code.MISSING.warning("a slice has no samples, and is left black")


@dataclass(frozen=True)
class Recovery(Method, Plan):
    """Each channel of a plane is one coil. Every slice has its own samples, noise and maps, so `apply` finds them."""

    model: Model
    automatic: set[str]
    mask: Array | None
    coils: str
    """One of "auto", "espirit", "joint", or "array" where `maps` are given."""
    maps: Array | None
    """As (slice, set, coil, row, column)."""
    keep_samples: bool | None
    weight: float = 1.0
    """A factor on each slice's own weight, which a search may tune. Zero gives the zero-filled image."""
    warnings: tuple[Notice, ...] = ()

    def makes(self, channels: int) -> int:
        return 1

    def plan(self, stack: Stack, progress: Progress = ignore) -> Self:
        """Check that a stack has samples, and fits any maps."""
        for index in sorted(range(stack.count), key=lambda index: abs(index - stack.count // 2)):
            image = stack.read(index, stack.grid.box)
            kspace_checks.check_coil_axis(image)
            if (np.isfinite(image) & (image != 0)).any():
                maps = None if self.maps is None else _arranged(self.maps, stack)
                return replace(self, maps=maps, warnings=kspace_checks.stack_doubts(stack))
        raise DataError("the k-space has no samples")

    @property
    def halos(self) -> Halos:
        return None, None

    def memory(self, shape: Shape, channels: int) -> int:
        joint = Proximal.bytes_per_pixel(self.model.kind, 2 * channels) + 104 * channels + 16
        calibration = coils.memory(shape, channels) if channels > 1 and self.coils != "joint" else 0
        return shape[0] * (shape[1] + ROW_PADDING) * joint + calibration

    def for_image(self, index: int, image: Stack) -> Self:
        return replace(self, maps=None if self.maps is None else self.maps[index % len(self.maps)][None])

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        samples = Samples.of(image, self.mask)
        first, fewer = self._recovered(samples, progress)
        result = first
        for _ in range(RETRIES):
            result, fewer = self._recovered(fewer, progress) if fewer else (result, None)
        result = first if UNEXPLAINED in result.warnings else result  # then the maps were at fault, not the samples
        doubts = kspace_checks.doubts(samples.kspace) + self.warnings
        return replace(result, warnings=doubts + result.warnings + kernels.WARNINGS)

    def _recovered(self, samples: Samples, progress: Progress) -> tuple[Result, Samples | None]:
        """The image; and if it contradicts some of the samples, the others."""
        samples, found, doubts = self._calibrated(samples)
        model, sigma, usual = self._choices(samples, found)
        weight, fewer = self.weight * self.smoothing.chosen(usual), None
        if found:
            result, faulty = self._unfolded(samples, found, model, weight, usual, progress)
            fewer = samples.without(faulty) if faulty.any() else None
        else:
            result = self._jointly(samples, model, weight, progress)
        parameters = {"model": model.name, "weight": weight, **model.parameters, "sigma": sigma, "kspace": True}
        warnings = samples.warnings + doubts + result.warnings
        return replace(result, parameters={**parameters, **result.parameters}, warnings=warnings), fewer

    def _calibrated(self, samples: Samples) -> tuple[Samples, Coils | None, tuple[Notice, ...]]:
        """What is known of the coils if maps are to be used, and a warning if they should be but cannot."""
        several = len(samples.kspace) > 1
        if not samples.kspace.any():
            return samples, None, (EMPTY,)
        if self.coils == "espirit" and not several:
            raise DataError("it has one coil, and --coils espirit needs several")
        wanted = several and self.smoothing.weight is None if self.coils == "auto" else self.coils != "joint"
        if not (wanted and self.weight):
            return samples, None, ()
        samples, found = calibrated(samples)
        if self.coils == "array" or not (problem := found.why_no_maps):
            return samples, found, ()
        if self.coils == "espirit":
            raise DataError(f"{problem}; give --coils FILE or joint")
        sentence = f"{problem}, so none were used and ghosts may remain; give maps with --coils FILE"
        return samples, None, (Code.UNCERTAIN_KSPACE.warning(sentence),)

    def _choices(self, samples: Samples, found: Coils | None) -> tuple[Model, float, float]:
        """The model with its automatic options filled in, the noise level, and the automatic weight."""
        sigma = noise_level(samples.kspace, samples.sampled) if self.smoothing.sigma is None else self.smoothing.sigma
        model = replace(self.model, steering=SHARP)
        if self.automatic & {"angle", "anisotropy"}:
            seen = dominant_direction(Stack.of([np.abs(from_kspace(samples.kspace))]))
            shape = {"angle": seen.angle or 0.0, "anisotropy": seen.anisotropy}
            model = replace(model, **{name: shape[name] for name in self.automatic & set(shape)})  # type: ignore[arg-type]
        factor = SENSE_WEIGHT * found.noise_share**2 if found and model.name != "adaptive" else 1
        return model, sigma, model.usual_weight("kspace") * sigma * factor

    def _jointly(self, samples: Samples, model: Model, weight: float, progress: Progress) -> Result:
        """Without maps: the coils' images share the prior's norm, and are combined by root sum of squares."""
        images, stop = from_kspace(samples.kspace), self.smoothing.stop(STOP)
        solver = Solver(0, True, primal_residual=0.0, dual_residual=0.0)
        unit = float(np.sqrt(np.mean(np.abs(images, dtype=float) ** 2)))
        if weight and unit:
            admm, adaptive = Admm(KSpace(samples.kspace / unit, samples.sampled)), model.name == "adaptive"
            if adaptive and len(images) == 1:
                schedule = annealing.schedule(ONE_COIL * weight / unit, 1, samples.sampled)
                values, solver = admm.plug_and_play(schedule, progress)
            else:
                tv = admm.solve(Model("tv"), weight / unit, FIRST_PASS, part(progress, 0, 0))[0] if adaptive else None
                values, solver = admm.solve(model, weight / unit, stop, progress, tv)
            images = complex_channels(values).astype(images.dtype) * unit
        if len(samples.live) == 1:
            return Result(images, {}, solver, warnings=stop.warnings(solver))
        return Result(_combined(images).astype(images.dtype), {"coils": "joint"}, solver, None, stop.warnings(solver))

    def _unfolded(
        self, samples: Samples, found: Coils, model: Model, weight: float, usual: float, progress: Progress
    ) -> tuple[Result, Array]:
        """One image, seen through the given maps or ESPIRiT's; and the samples that it contradicts."""
        unit, level, (there, back), _, calibration = found
        kspace, sampled, stop = (
            (samples.kspace / unit).astype(np.complex64),
            samples.sampled,
            self.smoothing.stop(SENSE_STOP),
        )
        if self.maps is None:
            assert calibration
            maps = calibration.maps(2 if calibration.folded > SOME_FOLDED else 1)
            used = unit_maps(remixed(back, maps[0]))
        else:
            given = self.maps[len(self.maps) // 2][:, samples.live]  # a search for the weight sees the middle slice
            maps, used = unit_maps(remixed(there, given)), given[0]
        term = Sense(remixed(there, kspace), sampled, maps)
        if model.name == "adaptive" and weight:
            schedule = annealing.schedule(weight / unit, found.noise_share, sampled)
            steps = len(maps) if sampled.all() else min(round(STEPS / schedule[-1][0] ** 0.5), MOST_STEPS)
            values, solver = Admm(term, ConjugateGradients(term, steps)).plug_and_play(schedule, progress)
        else:
            values, solver = Admm(term, ConjugateGradients(term)).solve(model, weight / unit, stop, progress)

        spectra = to_kspace(term.seen(values))
        faulty = outliers(term.data, spectra, sampled, level)
        misfit = np.sqrt(np.mean(np.abs(spectra - term.data)[:, sampled] ** 2) / 2) / level
        warnings = (FOLDED,) * (self.maps is None and len(maps) > 1)
        warnings += (UNEXPLAINED,) * bool(misfit > MISFIT * max(1, weight / (usual or np.inf)))

        spectra, keeps = remixed(back, spectra), self._keeps_samples(kspace, samples)
        images = from_kspace(np.where(sampled, kspace, spectra) if keeps else spectra)
        gain, phase = _combined(used), np.angle((used.conj() * images).sum(axis=0))
        image = _combined(images) / np.where(gain > 0, gain, np.inf) * np.exp(1j * phase)
        image = image.astype(np.result_type(samples.kspace, np.complex64)) * unit
        every = np.zeros((len(samples.live), *sampled.shape), used.dtype)
        every[samples.live] = used
        parameters = {"coils": "espirit" if self.maps is None else "array", "keep_samples": keeps}
        return Result(image, parameters, solver, None, warnings + stop.warnings(solver), coils=every), faulty

    def _keeps_samples(self, kspace: Image, samples: Samples) -> bool:
        """The measured samples bring back what the prior and the maps miss, and their own noise with it."""
        if self.keep_samples is not None:
            return self.keep_samples
        if self.smoothing.weight is not None or self.smoothing.strength > 1 or (samples.sampled | samples.spikes).all():
            return False
        image, noises = _combined(from_kspace(kspace)), coil_noises(kspace, samples.sampled)
        return bool(np.sqrt(2) * np.linalg.norm(noises) < NOISY * np.sum(image**3) / np.sum(image**2))


def _combined(images: Image) -> Image:
    """The root sum of squares, as one channel."""
    return np.hypot.reduce(np.abs(images), axis=0, keepdims=True)


def _arranged(maps: Array, stack: Stack) -> Array:
    """As (slice, set, coil, row, column). One slice's maps may serve all, and come in sets."""
    one = (stack.channels, *stack.grid.shape)
    for axis in (-3, 0, -1) if maps.ndim > 2 else ():
        moved = np.moveaxis(maps, axis, -3)
        sets, rest = divmod(moved.shape[-3], stack.channels)
        if moved.shape[-2:] == stack.grid.shape and not rest:
            if prod(moved.shape[:-3]) in (1, stack.count):
                return moved.reshape(-1, sets, *one)
            if stack.count == 1 and moved.shape == (2, *one):
                return moved[None]
    if stack.channels == 1 and maps.shape == stack.grid.shape:
        return maps.reshape(1, 1, *one)
    slices = f", for each of {stack.count} slices or for all" if stack.count > 1 else ""
    raise DataError(f"the coils' maps have shape {maps.shape}, but the k-space needs {one}{slices}")
