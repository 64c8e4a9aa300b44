"""A prior's proximal step, ``argmin ½‖u − data‖² + weight · R(u)``, by Chambolle and Pock's primal-dual method."""

from collections.abc import Iterator
from itertools import pairwise
from math import sqrt

import numpy as np

from dtvcli.core import kernels
from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Solver
from dtvcli.core.kernels.priors import field_count, fields, new_state
from dtvcli.core.kernels.stencils import Kind
from dtvcli.core.priors.regularisers import Prior
from dtvcli.core.solvers.stopping import Stop, iterate

ROUND = 24
"""Iterations between measurements of the gap."""
LONG_ROW = 1 << 17
"""A call of the kernel works on two rows for each iteration. With longer rows, a round would not fit in cache."""
BAND = 256
"""Rows for one thread. The bands depend on the height alone, so the rounding does not depend on the threads."""
ROW_PADDING = 56
"""About how many columns the state adds to a row, for estimates of memory."""
FIRST_STEP, ACCELERATION, TGV_STEP = 0.4, 0.4, 0.03
"""The first primal step, the γ that shrinks it, and TGV's constant step; set by trial for the fewest iterations."""


class Proximal:
    """The solver's state for (channel, row, column) data near unit scale. It stays warm when data or weight change."""

    def __init__(self, prior: Prior, data: Array) -> None:
        self._prior = prior
        self._channels, self._height, self._width = data.shape
        self._state = new_state(prior.kind, *data.shape)
        self._fields = fields(prior.kind, self._state[:: -1 if prior.upside_down else 1], self._width, self._channels)
        self.data: Array = self._fields.data[..., 1:-1]
        self.value: Array = self._fields.value[0, ..., 1:-1]
        for field, values in zip(self._fields.guide, prior.guide, strict=True):
            field[:, 1:-1] = values
        for field in (self._fields.data, self._fields.value[0], self._fields.ahead[0]):
            field[..., 1:-1], field[..., 0], field[..., -1] = data, data[..., 0], data[..., -1]

    @staticmethod
    def bytes_per_pixel(kind: Kind | None, channels: int) -> int:
        """The state's size; nothing for a prior that has no kernel."""
        return 0 if kind is None else 4 * field_count(kind, channels)

    def solve(self, weight: float, stop: Stop, progress: Progress = ignore, step: float = FIRST_STEP) -> Solver:
        """Bring `value` to the minimiser, until the duality gap allows a stop."""
        return iterate(self._accelerated(weight, stop.max_iter, step), stop, progress)

    def warm_steps(self, weight: float, iterations: int, step: float) -> None:
        """Bring `value` nearer, with steps of one size: for data that changes a little between calls."""
        self._sweep(weight, [(1 / (step * self._prior.bound), step, 1)] * iterations, None)

    def _accelerated(self, weight: float, limit: int, tau: float) -> Iterator[Solver]:
        # TGV's vector field has no data term, so the problem is not strongly convex and the steps must not shrink.
        tau, gamma = (TGV_STEP, 0) if self._prior.kind == Kind.GENERALISED else (tau, ACCELERATION)
        energies, count = np.empty((self._height, 2)), 0
        while True:
            steps = []
            for _ in range(min(ROUND, limit - count)):
                theta = 1 / sqrt(1 + 2 * gamma * tau)
                steps.append((1 / (tau * self._prior.bound), tau, theta))
                tau *= theta
            if self._state[0].nbytes > LONG_ROW and len(steps) > ROUND // 2:
                self._sweep(weight, steps[: ROUND // 2], None)
                self._sweep(weight, steps[ROUND // 2 :], energies)
            else:
                self._sweep(weight, steps, energies)
            count += len(steps)
            primal, dual = energies.sum(axis=0).tolist()
            yield Solver(count, False, primal, max(primal - dual, 0) / primal if primal > 0 else 0.0)

    def _sweep(self, weight: float, steps: list[tuple[float, float, float]], energies: Array | None) -> None:
        """Each band shrinks by a row a half-iteration, needing nothing of its neighbours; the seams then grow."""
        prior, table, height = self._prior, np.array(steps, np.float32), self._height
        count = max(1, height // BAND) if kernels.COMPILED else 1
        edges = [height * index // count for index in range(count + 1)]
        bands = [(top, bottom, int(top > 0), -int(bottom < height)) for top, bottom in pairwise(edges)]
        problem = prior.kind, prior.coefficients, self._state, self._width, self._channels, weight, table, energies
        for pieces in (bands, [(edge, edge, -1, 1) for edge in edges[1:-1]]):
            parallel.each(lambda band: kernels.sweep(*problem, band), pieces)
