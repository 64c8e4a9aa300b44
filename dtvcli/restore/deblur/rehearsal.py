"""Chooses a prior's shape by rehearsal: a first result stands for the scene, and is blurred and restored again.

Stein's estimate, which serves in denoising, is blind where the PSF passes nothing, and that is where shapes differ.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import prod

import numpy as np

from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array, Image
from dtvcli.core.base.progress import Progress
from dtvcli.core.priors.models import SHARP, Model
from dtvcli.core.solvers.admm import Admm, solve
from dtvcli.core.solvers.stopping import Stop
from dtvcli.core.terms.blur import Blur
from dtvcli.restore.deblur.plan import Deblurring
from dtvcli.restore.shapes import least

ROUNDS = Stop(0, 48)
"""Enough to rank the shapes."""


def least_risk(
    shapes: Sequence[Model], trial: Deblurring, crop: Image, fixed: float | None, progress: Progress
) -> Model:
    """The best of `shapes` for a `crop`, each at its own automatic weight unless that is `fixed`.

    A stand-in favours the prior that made it, so there are three: the adaptive model's, and those of two shapes.
    """
    assert trial.evidence is not None
    error, trial = trial.evidence.error, trial.with_weight(trial.automatic_weight)
    real = trial.term(crop)

    def weight(shape: Model) -> float:
        return (fixed if fixed and shape in shapes else replace(trial, model=shape).automatic_weight) / trial.noise.unit

    admm, adaptive = Admm(real), Model("adaptive", steering=SHARP, spacing=shapes[0].spacing)
    blocky = admm.solve(shapes[0], weight(shapes[0]), ROUNDS)[0]
    others = (admm.solve(each, weight(each), ROUNDS, start=blocky.copy())[0] for each in (adaptive, shapes[-2]))
    scenes = blocky, *others
    noise = error * np.random.default_rng(0).standard_normal(crop.shape, np.float32)
    trials = [(scene, trial.term(crop, noise - real.residual(scene)[:, *real.inside])) for scene in scenes]

    @cache
    def risk(index: int) -> float:
        def missed(pair: tuple[Array, Blur]) -> float:
            found = solve(pair[1], shapes[index], weight(shapes[index]), ROUNDS, lambda _: progress(0))[0]
            return float(np.mean((found - pair[0])[:, *real.inside] ** 2))

        return prod(parallel.each(missed, trials))

    return shapes[least(len(shapes), risk)]
