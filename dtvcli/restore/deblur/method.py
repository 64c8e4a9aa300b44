"""Deblurring: the options, and the choices that are made from samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.analysis.noise.estimation import decorrelated, estimate
from dtvcli.analysis.noise.model import Noise
from dtvcli.checks import Auto
from dtvcli.core.base import sampling
from dtvcli.core.base.arrays import Image
from dtvcli.core.base.grid import Stack, middle
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.priors.models import SHARP, Model, offered
from dtvcli.core.solvers.stopping import Stop
from dtvcli.errors import DataError
from dtvcli.restore import outliers
from dtvcli.restore.arrays import restored
from dtvcli.restore.deblur import gamma
from dtvcli.restore.deblur.crops import strongest
from dtvcli.restore.deblur.plan import Deblurring
from dtvcli.restore.deblur.psf.choice import Psf, PsfChoice
from dtvcli.restore.deblur.rehearsal import least_risk
from dtvcli.restore.deblur.sensor import Sensor, photon_curves
from dtvcli.restore.deblur.weight import estimated
from dtvcli.restore.method import Method, Plan, Smoothing, Weight, checked_effort
from dtvcli.restore.shapes import candidates

ROUGH, EXACT = Stop(0.04, 500, least=28), Stop(1e-3, 1000, least=96)
"""The refinement needs only a rough result to start from. Without it, the result is the minimiser itself."""
THOROUGH = Stop(0.01, 500, least=64)
"""For high effort. It gains about 0.15 dB under a Gaussian blur, in twice the time."""
COMPACT, HURRIED = 13, Stop(0.2, 500, least=12)
"""Colour photographs are large. With a PSF no wider than this, so many rounds lose only 0.03 dB. What still moves
after them is an edge sharper than the PSF allows, whose rings would only grow."""
ANISOTROPIES = 1, 2, 4, 8, 16
"""What a rehearsal chooses among."""
BALANCE = 0.5
"""For mdtv: first and second derivatives count alike."""
EXAMINED = 8
"""The most channels that are looked at, which keeps that within about 100 MB."""
TRIAL_SIDE, TRIALS, BRICK = 128, 3, (48, 128, 128)
"""The least side of what a trial solves, and how many such there are at most; and what is examined of a volume."""
SMALL_BRICK = 24, 48, 48
"""What a volume's shapes are tried on."""


@dataclass(frozen=True)
class Deblur(Method):
    """Checked options of deblurring. `automatic` names the model's that were left open."""

    model: Model
    automatic: set[str]
    psf: PsfChoice
    effort: str | None
    boundary: str
    noise: str
    nonnegative: bool | None
    remove_outliers: bool
    harmless_clipping = 0.01

    @classmethod
    def checked(cls, **options: Any) -> Self:
        """From the options of `dtvcli.deblur`. The adaptiveness is searched for only on request."""
        model, automatic = Model.checked(offered("blur", "adaptive"), options)
        return cls(
            replace(model, steering=SHARP, balance=BALANCE if "balance" in automatic else model.balance),
            automatic - {"balance"} - ({"adaptiveness"} if options.get("adaptiveness") is None else set()),
            PsfChoice(options.get("psf"), options.get("channel_psf") or None),
            checked_effort(model.name, options),
            checks.choice("boundary", options.get("boundary"), ("unknown", "periodic")),
            checks.choice("noise", options.get("noise"), ("auto", "white", "poisson")),
            options.get("nonnegative"),
            bool(options.get("remove_outliers")),
            smoothing=Smoothing.checked(options),
        )

    @property
    def as_published(self) -> bool:
        """Whether the options name one of the papers' problems, to which nothing may be added."""
        plain = self.model.name != "adaptive" and self.noise == "auto" and not self.nonnegative
        return plain and self.smoothing.weight is not None

    def plan(self, stack: Stack, progress: Progress = ignore) -> Plan:
        if np.iscomplexobj(stack.read(0, middle(stack.grid.shape, 1))):
            raise DataError("complex images cannot be deblurred")
        if not self.remove_outliers:
            return self._plan(stack, progress)
        noise = outliers.noise_under(sampling.samples(stack), self.smoothing.sigma)
        refilled = stack.mapped(lambda image: outliers.refilled(image, noise)[0])
        return outliers.Refilling(self._plan(refilled, progress), noise)

    def _plan(self, stack: Stack, progress: Progress) -> Plan:
        """Find the PSF, and whether it acted on the stored values or, as in a camera, on the light."""
        psf = self.psf.resolve(stack, progress)
        may_convert = self.model.name == "adaptive" and self.smoothing.sigma is None
        if may_convert and gamma.was_blurred_before_gamma(stack, psf.values):
            inner = replace(self, noise="poisson") if self.noise == "auto" else self  # linear noise grows with light
            return gamma.InLinearLight(inner._deblurring(stack.mapped(gamma.linear), psf, progress))
        return self._deblurring(stack, psf, progress)

    def _deblurring(self, stack: Stack, psf: Psf, progress: Progress) -> Deblurring:
        smoothing, side = self.smoothing, max(TRIAL_SIDE, min(4 * max(psf.values.shape[-2:]), 2 * sampling.SIDE))
        planes = sampling.samples(stack, side, 4 if self.as_published or side > sampling.SIDE else 9)
        noise = Noise.plain(planes, smoothing.sigma)
        noise = replace(noise, unit=noise.span / 5 or 1.0)
        models = candidates(self.model, self.automatic, stack, planes, ANISOTROPIES)
        hurried = stack.channels > 1 and stack.grid.ndim == 2 and max(psf.values.shape) <= COMPACT
        stop = smoothing.stop({None: EXACT, "high": THOROUGH}.get(self.effort, HURRIED if hurried else ROUGH))
        plan = Deblurring(models[0], smoothing.weight or 0.0, psf, self.boundary, noise, stop, effort=self.effort)
        if psf.estimated and psf.values.size == 1 and smoothing.weight is None:  # no blur was found
            return plan
        if self.model.name == "adaptive" and (basis := decorrelated(noise, planes, True).basis) is not None:
            plan = replace(plan, basis=basis if basis[0].sum() > 0 else -basis)
        if not self.as_published:
            nonnegative = self.nonnegative if smoothing.weight is None else bool(self.nonnegative)
            plan = replace(plan, sensor=Sensor.of(stack, noise, nonnegative, bool(self.effort)))
        if not self.as_published or len(models) > 1:
            plan = self._examined(plan, models, stack, planes, side, progress)
        reported: dict[str, object] = {} if plan.noise.sigma is None else {"sigma": plan.noise.sigma}
        if not self.as_published:
            reported |= {"noise": "poisson" if plan.sensor.curves else "white", "nonnegative": plan.sensor.nonnegative}
        if self.model.name == "adaptive":
            reported |= {"refine": self.effort is not None} | ({"effort": self.effort} if self.effort else {})
        return replace(plan, reported=reported)

    def _examined(
        self, plan: Deblurring, models: list[Model], stack: Stack, planes: list[Image], side: int, progress: Progress
    ) -> Deblurring:
        """The plan with the noise, the weight and the shape that samples call for."""
        given, flat = self.smoothing.sigma, stack.grid.ndim == 2
        found = estimate(planes, "white" if self.as_published else self.noise, given)
        if self.noise == "poisson" or (self.noise == "auto" and given is None and not self.as_published):
            plan = replace(plan, sensor=plan.sensor._replace(curves=photon_curves(found, plan.noise, planes)))
        trial, samples = _trial(plan, planes if flat else strongest(sampling.bricks(stack, BRICK), BRICK, 1))
        samples = [outliers.refilled(each, replace(trial.noise, sigma=found.sigma), 1)[0] for each in samples]
        crops = strongest(samples, (side, side) if flat else SMALL_BRICK, TRIALS)
        evidence = estimated(trial, samples, crops, found.sigma or 0)
        warnings = (() if self.remove_outliers else outliers.warnings(planes, found)) + evidence.warnings
        sigma = evidence.sigma * plan.noise.unit if given is None else given
        if len(models) > 1:
            trial = replace(trial, evidence=evidence)
            plan = replace(plan, model=least_risk(models, trial, crops[0], self.smoothing.weight, progress))
        plan = replace(plan, noise=replace(plan.noise, sigma=sigma, warnings=warnings), evidence=evidence)
        return plan.with_weight(self.smoothing.chosen(plan.automatic_weight))


def _trial(plan: Deblurring, samples: list[Image]) -> tuple[Deblurring, list[Image]]:
    """The plan for crops of a few of the channels, and those channels."""
    step = -(-len(samples[0]) // EXAMINED)
    some, psf = slice(step // 2, None, step), plan.psf
    trial = replace(
        plan,
        noise=replace(plan.noise, levels=plan.noise.levels[some]),
        sensor=plan.sensor._replace(curves=plan.sensor.curves[some]),
        psf=replace(psf, values=psf.values[some]) if psf.values.ndim > plan.ndim else psf,
        tiled=True,
    )
    return trial, [sample[some] for sample in samples]


def deblur(
    image: ArrayLike,
    psf: ArrayLike | str | None = None,
    *,
    channel_psf: Mapping[int, ArrayLike | str] | None = None,
    model: str | None = None,
    weight: Weight = None,
    sigma: Auto = None,
    strength: Auto = None,
    adaptiveness: Auto = None,
    beta: Sequence[float] | None = None,
    balance: Auto = None,
    angle: Auto = None,
    anisotropy: Auto = None,
    direction: Sequence[float] | None = None,
    shape: str | None = None,
    boundary: str | None = None,
    noise: str | None = None,
    nonnegative: bool | None = None,
    refine: bool | None = None,
    effort: str | None = None,
    remove_outliers: bool = False,
    tol: float | None = None,
    max_iter: int | None = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
    reference: ArrayLike | None = None,
    like: ArrayLike | None = None,
    units: str | None = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Undo a blur.

    Minimises ``½‖psf ∗ u − image‖² + weight · R(u)``. Keywords not described here are as for `denoise`, and as
    there, the default ends in small fitted networks that the result's `solver` does not describe.

    Parameters
    ----------
    psf
        An array whose origin is sample ``size // 2``, or a description such as "gaussian:1.5", "motion:15:30",
        "widefield:1.4:520" or "auto". The result's `psf` is the one that was used.
    channel_psf
        The PSFs of the channels that have their own, by their numbers from 0.
    model
        "adaptive"; the paper's "4d" and "2d", with `adaptiveness`, which may be "auto"; "atv", with `beta` for x and
        y; "tv"; "dtv", with `angle` and `anisotropy`; or "mdtv", with `balance`.
    nonnegative
        Whether to allow no value under 0. By default so, if the weight is automatic and the image has none.
    boundary
        "unknown" where the scene goes on past the frame, "periodic" where it wraps round.
    tol
        Of the residuals, over a fifth of the image's range.

    References
    ----------
    Pipa, Chan and Nguyen, "Directional decomposition based total variation image restoration".

    Examples
    --------
    >>> edge = np.tile([0.2] * 15 + [0.4, 0.6] + [0.8] * 15, (32, 1))
    >>> deblur(edge, "box:3").image[16, 14:18].round(1).tolist()
    [0.2, 0.2, 0.8, 0.8]
    """
    return restored(Deblur.checked, **locals())
