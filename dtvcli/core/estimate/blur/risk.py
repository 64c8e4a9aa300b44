"""Chooses a prior's shape by Stein's unbiased estimate of the error, as far as the blur lets that be seen."""

from collections.abc import Callable, Sequence
from functools import cache
from random import Random

import numpy as np

from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.progress import Progress
from dtvcli.core.estimate.weight import minimise
from dtvcli.core.priors.models import Model
from dtvcli.core.solvers.admm import solve
from dtvcli.core.solvers.stopping import Stop
from dtvcli.core.terms.blur import Blur

ROUNDS = Stop(0, 32)
"""Enough to rank the shapes."""
PROBE = 0.3
"""Over the noise."""
STEP, REACH = 1.7, 1
"""Each shape is tried at its usual weight, and up to so many steps of this factor from it."""


def least_risk(
    shapes: Sequence[Model],
    term: Callable[[Array | float], Blur],
    error: float,
    floor: float,
    weight: Callable[[Model], float],
    search: bool,
    progress: Progress,
) -> tuple[Model, float]:
    """The best of `shapes`, which are in order of some parameter; and its `weight`, improved if it is to `search`.

    `term` gives the data term with something added to the data. The residual is weighted by an inverse of the blur
    that stops at this `floor`, so that it stands for the error in the sharp image.
    """
    plain = term(0.0)
    size = plain.data[:, *plain.inside].shape
    coins = np.frombuffer(Random(0).randbytes(int(np.prod(size))), np.int8).reshape(size)
    terms = plain, term(np.where(coins < 0, -PROBE * error, PROBE * error).astype(np.float32))
    fourier, inverse = plain.convolution.fourier, 1 / (np.abs(plain.convolution.gain) ** 2 + floor)
    probe = plain.known * (terms[1].data - plain.data)

    def product(first: Array, second: Array) -> float:
        return float(np.sum(first * fourier.inverse(inverse * fourier.forward(second)), dtype=float))

    def risk(model: Model, weight: float) -> float:
        progress(0)
        left, probed = parallel.each(lambda each: each.residual(solve(each, model, weight, ROUNDS)[0]), terms)
        return product(left, left) + 2 / PROBE**2 * product(probe, left - probed)

    @cache
    def best(index: int) -> tuple[float, float]:
        cost, usual = cache(lambda value: risk(shapes[index], value)), weight(shapes[index])
        chosen = minimise(cost, usual, STEP, REACH) if search else usual
        return cost(chosen), chosen

    index = len(shapes) // 2
    while (better := min(range(max(index - 1, 0), min(index + 2, len(shapes))), key=best)) != index:
        index = better
    return shapes[index], best(index)[1]
