"""One ADMM loop for every inverse problem that is diagonal in Fourier space.

The objective is a sum of terms gᵢ(Fᵢu), each Fᵢ a filter. A round solves for u by one division of spectra, and then
lets each term move its own copy of Fᵢu by its proximal step.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dtvcli.core.arrays import Array
from dtvcli.core.fourier import Fourier
from dtvcli.core.proximal import Proximal
from dtvcli.core.results import Solver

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

    def follow(self, fourier: Fourier, spectra: Array, measure: bool) -> tuple[float, float]:
        """Move towards u. If asked to `measure`, gives the squared distance to it and the squared move."""
        target = fourier.inverse(spectra if self.gain is None else spectra * self.gain)
        target -= self.value
        target *= np.float32(RELAXATION)
        self.dual += target
        self.dual += self.value
        before, self.value = self.value, self.step(self.dual)
        self.dual -= self.value
        if not measure:
            return 0, 0
        move = self.value - before
        return _squared(target / np.float32(RELAXATION) - move), _squared(move)


def prior_split(proximal: Proximal, weight: float, penalty: float) -> Split:
    """A kernel's prior as a term. A few warm iterations stand for its exact proximal step."""

    def step(values: Array) -> Array:
        proximal.data[...] = values
        proximal.nudge(weight / penalty, INNER_ITERATIONS, INNER_STEP)
        return proximal.value.copy()

    return Split(None, penalty, step, proximal.value.copy())


class Admm:
    """Minimises ``½‖√stiffness · û − …‖² + Σ splits``, where the quadratic term has this `stiffness` and `pull`."""

    def __init__(self, fourier: Fourier, splits: Sequence[Split], stiffness: Array | float, pull: Array | float) -> None:
        self.fourier, self.splits = fourier, splits
        self._stiffness, self._pull = stiffness, pull
        self._spectra: Array = np.zeros(0)

    @property
    def image(self) -> Array:
        """u after the latest round."""
        return self.fourier.inverse(self._spectra)

    def rounds(self, limit: int) -> Iterator[Solver]:
        """The residuals, as root mean squares, after every fourth round and the `limit`th; on large frames, every one."""
        done, every = 0, 4 if self.splits[0].value.size < 2_000_000 else 1
        share = (1 / (self._stiffness + sum(split.stiffness for split in self.splits) + 1e-12)).astype(np.float32)  # type: ignore[union-attr]
        while True:
            spectra = self.splits[0].pull(self.fourier)
            for split in self.splits[1:]:
                spectra += split.pull(self.fourier)
            if not np.isscalar(self._pull):
                spectra += self._pull
            spectra *= share
            self._spectra, done = spectra, done + 1
            measure = done % every == 0 or done >= limit
            sums = np.sum([split.follow(self.fourier, spectra, measure) for split in self.splits], axis=0)
            if measure:
                primal, dual = np.sqrt(sums / self.splits[0].value.size).tolist()
                yield Solver(done, False, primal_residual=primal, dual_residual=dual)


def _squared(values: Array) -> float:
    return float(np.einsum("crw,crw->cr", values, values).sum(dtype=float))
