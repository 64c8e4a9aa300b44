"""One ADMM for every inverse problem.

The objective is a quadratic plus terms gᵢ(Gᵢu), each Gᵢ a filter. A round finds u by a linear step, and then lets each
term move its own copy of Gᵢu by its proximal step.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import TypeAlias

import numpy as np

from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array, dot
from dtvcli.core.base.fourier import Fourier
from dtvcli.core.base.grid import Box
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Solver
from dtvcli.core.priors.models import Model
from dtvcli.core.priors.regularisers import Prior
from dtvcli.core.priors.wedges import Filters
from dtvcli.core.solvers.linear import ConjugateGradients, Division
from dtvcli.core.solvers.proximal import Proximal
from dtvcli.core.solvers.stopping import Stop, iterate
from dtvcli.core.terms.term import DataTerm

Schedule: TypeAlias = Sequence[tuple[float, Callable[[Array], Array]]]

RELAXATION = 1.7
"""Over-relaxation, within the usual 1.5 to 1.8."""
INNER_ITERATIONS, INNER_STEP = 4, 0.35
"""The warm steps that stand for a prior's exact proximal step; set by trial for the least time to a given residual."""
MEASURED_EVERY = 4
"""Rounds between measurements of the residuals."""
MOST_WEIGHT = 1e6
"""Any result is flat long before this, and float32 would overflow not long after."""


class Split:
    """One term's splitting variable, which stands for Gu, and its scaled dual. The arguments are those of a `Fit`."""

    def __init__(self, gain: Array | None, penalty: float, prox: Callable[[Array], Array], start: Array) -> None:
        self.gain, self.penalty, self.prox = gain, np.float32(penalty), prox
        self.value, self.dual = start, np.zeros_like(start)

    @property
    def target(self) -> Array:
        """The value that the linear step should bring Gu near."""
        return self.value - self.dual

    def follow(self, filtered: Array, relaxation: float, watched: Box | None) -> tuple[float, float]:
        """Update the variable and its dual from Gu. Returns the mean squared primal and dual residuals in a box."""
        filtered -= self.value
        filtered *= np.float32(relaxation)
        self.dual += filtered
        self.dual += self.value
        before, self.value = self.value, self.prox(self.dual)
        self.dual -= self.value
        if watched is None:
            return 0, 0
        move = self.value[:, *watched] - before[:, *watched]
        distance = filtered[:, *watched] / np.float32(relaxation) - move
        return dot(distance, distance) / move.size, dot(move, move) / move.size


class Admm:
    """The solver for one data term, whose state stays warm from one prior to the next."""

    def __init__(self, term: DataTerm, linear: ConjugateGradients | None = None) -> None:
        form = term.fourier_form()
        step = Division(form) if form else linear
        assert step, "a term with no Fourier form needs its own linear step"
        self.term, self._linear = term, step
        self._fits = [Split(*fit) for fit in form.fits] if form else []

    def solve(
        self, model: Model, weight: float, stop: Stop, progress: Progress = ignore, start: Array | None = None
    ) -> tuple[Array, Solver]:
        """Minimise ``f(Au, y) + weight · R(u)`` on the term's grid. `start` also steers an adaptive prior."""
        term, weight = self.term, min(weight, MOST_WEIGHT)
        start = term.start if start is None else start
        prior, penalty = model.regulariser(start[:, *term.scene]), term.penalty(weight)
        if isinstance(prior, Filters):
            splits = _filter_splits(prior, start, weight, penalty, term.scene)
        else:
            splits = [_prior_split(prior, start, weight, penalty, term.scene)]
        solver = iterate(self._measured(splits, stop.max_iter, progress), stop, progress)
        return self._linear.filtered(None) if isinstance(prior, Filters) else splits[0].value, solver

    def plug_and_play(self, schedule: Schedule, progress: Progress = ignore) -> tuple[Array, Solver]:
        """Run a round for each penalty and denoiser, which replaces a prior's proximal step. Nothing is minimised."""
        split, solver = Split(None, *schedule[0], self.term.start), Solver(0, True)
        for done, (penalty, split.prox) in enumerate(schedule, 1):
            split.dual *= split.penalty / penalty
            split.penalty = np.float32(penalty)
            primal, dual = self._round([split], 1, done == len(schedule))
            solver = Solver(done, True, primal_residual=primal, dual_residual=dual)
            progress(done / len(schedule))
        return split.value, solver

    def _measured(self, splits: list[Split], limit: int, progress: Progress) -> Iterator[Solver]:
        for done in count(1):
            measure = done % MEASURED_EVERY == 0 or done >= limit
            primal, dual = self._round(splits, RELAXATION, measure)
            progress(0)
            if measure:
                yield Solver(done, False, primal_residual=primal, dual_residual=dual)

    def _round(self, splits: list[Split], relaxation: float, measure: bool) -> list[float]:
        """Run one round. Returns the primal and dual residuals, as root mean squares, if it is to `measure` them."""
        splits, watched = splits + self._fits, self.term.inside if measure else None
        self._linear.solve(splits)
        squares = parallel.each(lambda each: each.follow(self._linear.filtered(each.gain), relaxation, watched), splits)
        return np.sqrt(np.sum(squares, axis=0)).tolist()


def solve(term: DataTerm, model: Model, weight: float, stop: Stop, progress: Progress = ignore) -> tuple[Array, Solver]:
    """Minimise ``f(Au, y) + weight · R(u)`` on the term's grid, from a cold start."""
    return Admm(term).solve(model, weight, stop, progress)


def _prior_split(prior: Prior, start: Array, weight: float, penalty: float, scene: Box) -> Split:
    proximal = Proximal(prior, start[:, *scene])

    def prox(values: Array) -> Array:
        proximal.data[...] = values[:, *scene]
        proximal.warm_steps(weight / penalty, INNER_ITERATIONS, INNER_STEP)
        result = values.copy()
        result[:, *scene] = proximal.value
        return result

    return Split(None, penalty, prox, start)


def _filter_splits(prior: Filters, start: Array, weight: float, penalty: float, scene: Box) -> list[Split]:
    fourier = Fourier(start.shape[1:])
    spectra = fourier.forward(start)
    return [
        Split(gain, penalty, partial(_shrunk, share * weight / penalty, scene), fourier.inverse(gain * spectra))
        for gain, share in zip(prior.gains(start.shape[1:]), prior.shares, strict=True)
    ]


def _shrunk(threshold: float, scene: Box, values: Array) -> Array:
    """Apply soft thresholding within the scene. Colour channels share each absolute value."""
    result, part = values.copy(), values[:, *scene]
    if len(values) == 1:
        result[:, *scene] -= part.clip(-threshold, threshold)
    else:
        result[:, *scene] *= (1 - threshold / np.sqrt((part * part).sum(axis=0) + 1e-30)).clip(0)
    return result
