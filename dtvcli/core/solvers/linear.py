"""ADMM's linear step: the u that solves ``(AᵀA + Σ ρᵢ GᵢᵀGᵢ) u = Aᵀy + Σ ρᵢ Gᵢᵀ targetᵢ``."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array, dot
from dtvcli.core.terms.coils import Sense
from dtvcli.core.terms.term import FourierForm

UNSEEN = 1e-12
"""Keeps a frequency that no term sees at zero."""


class SplitLike(Protocol):
    """What the linear step needs to know of a splitting variable."""

    gain: Array | None
    """G's spectrum; None for the identity."""
    penalty: np.float32

    @property
    def target(self) -> Array:
        """The value to bring G u near, as a new array."""


class Division:
    """Solves the step exactly by one division of spectra, where the data term has a Fourier form."""

    def __init__(self, form: FourierForm) -> None:
        self._fourier, self._gram, self._rhs = form.fourier, form.gram, form.rhs
        self._known: list[tuple[Array | None, np.float32]] = []
        self._adjoints: list[Array | np.float32] = []
        self._inverse: Array = np.zeros(0)
        self._spectra: Array = np.zeros(0)

    def solve(self, splits: Sequence[SplitLike]) -> None:
        """Find u for the present targets."""
        self._prepare(splits)

        def share(index: int) -> Array:
            spectra = self._fourier.forward(splits[index].target)
            spectra *= self._adjoints[index]
            return spectra

        self._spectra = np.zeros(0)  # freed before the next are made
        self._spectra, *others = parallel.each(share, range(len(splits)))
        for other in others if self._rhs is None else [*others, self._rhs]:
            self._spectra += other
        self._spectra *= self._inverse

    def filtered(self, gain: Array | None) -> Array:
        """Return G u, as a new array."""
        return self._fourier.inverse(self._spectra if gain is None else self._spectra * gain)

    def _prepare(self, splits: Sequence[SplitLike]) -> None:
        """Compute the diagonal's inverse and each ρGᵀ, unless they are as in the last round."""
        now = [(each.gain, each.penalty) for each in splits]
        if [(id(gain), rho) for gain, rho in now] == [(id(gain), rho) for gain, rho in self._known]:
            return
        self._known = now
        self._adjoints = [rho if gain is None else rho * gain.conj() for gain, rho in now]
        diagonal = self._gram + sum(rho if gain is None else rho * np.abs(gain) ** 2 for gain, rho in now)
        self._inverse = np.asarray(1 / (diagonal + UNSEEN), np.float32)


class ConjugateGradients:
    """Takes a few `steps` from the last round's u. It serves a term that has no Fourier form."""

    def __init__(self, term: Sense, steps: int = 3) -> None:
        self._normal, self._steps = term.normal, steps
        self._image = term.start.copy()
        self._descent = term.start - term.normal(self._image)
        """Aᵀy − AᵀAu, carried along so that a round needs no product but its steps'."""

    def solve(self, splits: Sequence[SplitLike]) -> None:
        """Find u for the present targets."""
        penalty = sum(each.penalty for each in splits)
        residual = self._descent + sum(each.penalty * (each.target - self._image) for each in splits)
        direction, size = residual, dot(residual, residual)
        for _ in range(self._steps):
            normal = self._normal(direction)
            product = normal + penalty * direction
            if not size or (curvature := dot(direction, product)) <= 0:
                return
            step = size / curvature
            self._image += step * direction
            self._descent -= step * normal
            residual = residual - step * product
            before, size = size, dot(residual, residual)
            direction = residual + size / before * direction

    def filtered(self, gain: Array | None) -> Array:
        """Return u, as a new array."""
        assert gain is None
        return self._image.copy()
