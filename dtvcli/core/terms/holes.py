"""Missing samples: A keeps those that are known."""

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.core.base.grid import Grid
from dtvcli.core.terms.term import DataTerm


class Holes(DataTerm):
    """The term for a `start` that is the data where that is `known`, and a first guess elsewhere."""

    def __init__(self, start: Array, known: Array) -> None:
        self.grid, self.start, self.known = Grid(start.shape[1:]), start, known
        self.data = self.forward(start)

    def forward(self, image: Array) -> Array:
        return image * self.known

    def adjoint(self, residual: Array) -> Array:
        return residual * self.known

    def penalty(self, weight: float) -> float:
        return weight

    def projected(self, image: Array) -> Array:
        """The nearest image that agrees with the data."""
        return np.where(self.known, self.data, image)
