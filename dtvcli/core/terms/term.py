"""What a solver needs to know of a data term."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dtvcli.core.base.arrays import Array
from dtvcli.core.base.fourier import Fourier
from dtvcli.core.base.grid import Box, Grid


class Fit(NamedTuple):
    """A part of a term that is g(G u), for a filter G and a g that treats each sample on its own."""

    gain: Array | None
    """G's spectrum; None for the identity."""
    penalty: float
    """ADMM's ρ."""
    prox: Callable[[Array], Array]
    """The proximal step of g / ρ, as a new array."""
    start: Array
    """A first guess at G u."""


class FourierForm(NamedTuple):
    """A term as some `fits`, plus a quadratic whose normal equations are ``gram · û = rhs``."""

    fourier: Fourier
    gram: Array | float = 0.0
    rhs: Array | None = None
    fits: Sequence[Fit] = ()


class DataTerm(ABC):
    """f(A u, y), by default ``½‖A u − y‖²``, for a real float32 u of (channel, *grid.shape) near unit scale."""

    grid: Grid
    """Of the unknown, margins included."""
    start: Array
    """A first guess at u."""

    @property
    def scene(self) -> Box:
        """Where the prior applies."""
        return self.grid.box

    @property
    def inside(self) -> Box:
        """The part of u that is the result."""
        return self.grid.box

    @abstractmethod
    def penalty(self, weight: float) -> float:
        """The ρ at which ADMM converges fastest, for a prior of this weight."""

    def fourier_form(self) -> FourierForm | None:
        """Where there is one, ADMM's linear step is a division of spectra."""
        return None
