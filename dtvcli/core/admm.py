"""One ADMM loop for every inverse problem that is diagonal in Fourier space.

The objective is a sum of terms gᵢ(Fᵢu), each Fᵢ a filter. A round solves for u by one division of spectra, and then
lets each term move its own copy of Fᵢu by its proximal step.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from dtvcli.core import parallel
from dtvcli.core.arrays import Array
from dtvcli.core.fourier import Fourier
from dtvcli.core.iteration import Stop, iterate
from dtvcli.core.method import Progress
from dtvcli.core.priors import Prior
from dtvcli.core.proximal import Proximal
from dtvcli.core.results import Solver

Region: TypeAlias = tuple[slice, ...]
EVERYWHERE: Region = (slice(None),)
RELAXATION = 1.7
INNER_ITERATIONS, INNER_STEP = 4, 0.35


class Split:
    """One term: its filter's spectrum (None for the identity), its penalty ρ, and the proximal step of g / ρ."""

    def __init__(self, gain: Array | None, penalty: float, step: Callable[[Array], Array], value: Array) -> None:
        self.gain, self.penalty, self.step = gain, np.float32(penalty), step
        self.value, self.dual = value, np.zeros_like(value)
        self._back = self.penalty if gain is None else self.penalty * gain.conj()

    @property
    def stiffness(self) -> Array | np.float32:
        """The term's share of the normal equations' diagonal."""
        return self.penalty if self.gain is None else self.penalty * np.abs(self.gain) ** 2

    def pull(self, fourier: Fourier) -> Array:
        """Its share of their right-hand side."""
        spectra = fourier.forward(self.value - self.dual)
        spectra *= self._back
        return spectra

    def follow(self, fourier: Fourier, spectra: Array, watched: Region | None) -> tuple[float, float]:
        """Move towards u. Gives the mean squares, in a `watched` region, of the distance to it and of the move."""
        target = fourier.inverse(spectra if self.gain is None else spectra * self.gain)
        target -= self.value
        target *= np.float32(RELAXATION)
        self.dual += target
        self.dual += self.value
        before, self.value = self.value, self.step(self.dual)
        self.dual -= self.value
        if watched is None:
            return 0, 0
        move = self.value[watched] - before[watched]
        return _squared(target[watched] / np.float32(RELAXATION) - move), _squared(move)


def prior_split(prior: Prior, start: Array, weight: float, penalty: float, region: Region = EVERYWHERE) -> Split:
    """A kernel's prior on a region, as a term. A few warm iterations stand for its exact proximal step."""
    proximal = Proximal(prior, start[region])

    def step(values: Array) -> Array:
        proximal.data[...] = values[region]
        proximal.nudge(weight / penalty, INNER_ITERATIONS, INNER_STEP)
        result = values.copy()
        result[region] = proximal.value
        return result

    return Split(None, penalty, step, start)


class Admm:
    """Minimises the `splits` plus a quadratic whose normal equations are ``stiffness · û = pull``."""

    def __init__(
        self,
        fourier: Fourier,
        splits: Sequence[Split],
        stiffness: Array | float,
        pull: Array | None,
        watched: Region = EVERYWHERE,
    ) -> None:
        self.fourier, self.splits = fourier, splits
        self._stiffness, self._pull, self._watched = stiffness, pull, watched
        self._spectra: Array = np.zeros(0)

    @property
    def image(self) -> Array:
        """u after the latest round."""
        return self.fourier.inverse(self._spectra)

    def rounds(self, limit: int, poll: Callable[[], None]) -> Iterator[Solver]:
        """The residuals, as root mean squares, after every fourth round and the `limit`th."""
        done = 0
        share = (1 / (self._stiffness + sum(split.stiffness for split in self.splits) + 1e-12)).astype(np.float32)  # type: ignore[union-attr]
        pulls = [split.pull(self.fourier) for split in self.splits]

        def advance(index: int) -> tuple[float, float]:
            squares = self.splits[index].follow(self.fourier, self._spectra, self._watched if measure else None)
            pulls[index] = self.splits[index].pull(self.fourier)
            return squares

        while True:
            self._spectra, done = pulls[0], done + 1
            for pull in pulls[1:] + ([] if self._pull is None else [self._pull]):
                self._spectra += pull
            self._spectra *= share
            measure = done % 4 == 0 or done >= limit
            squares = parallel.each(advance, range(len(self.splits)))
            poll()
            if measure:
                primal, dual = np.sqrt(np.sum(squares, axis=0)).tolist()
                yield Solver(done, False, primal_residual=primal, dual_residual=dual)


def solve(admm: Admm, stop: Stop, progress: Progress) -> Solver:
    """Run until `stop` says so."""
    return iterate(admm.rounds(stop.max_iter, lambda: progress(0)), stop, progress)


def _squared(values: Array) -> float:
    return float(np.einsum("crw,crw->cr", values, values).sum(dtype=float)) / values.size
