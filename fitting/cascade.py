"""A cascade whose weights can be fitted: its result and its gradient for a batch, by stage.c."""

import ctypes
import json
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from soap import Soap

from dtvcli.core.kernels.blocks import FEATURES, OUTPUTS

BATCH = 8
"""The examples in one of stage.c's vectors. They are the last axis of every array here."""
INPUTS = FEATURES + 2


@cache
def library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        built, source = f"{folder}/stage.so", Path(__file__).with_name("stage.c")
        flags = ["-O3", "-march=native", "-ffp-contract=fast", "-fPIC", "-shared"]
        subprocess.run(["cc", *flags, source, "-o", built, "-lm"], check=True)
        return ctypes.CDLL(built)


class Stage:
    """A stage that starts by changing almost nothing.

    Each of its `layers` is (output, term, input and bias). An example's weights are the sum of the terms times its own
    `conditions`, which `dtvcli.learned.cascade.conditions` gives.
    """

    def __init__(self, size: int, stride: int, units: int, rng: Generator) -> None:
        self.size, self.stride, self.units = size, stride, units
        self.layers = []
        for inputs, outputs, scale in ((INPUTS, units, 0.4), (units, units, 0.3), (units, OUTPUTS, 0.01)):
            layer = np.zeros((outputs, 2, inputs + 1))
            layer[:, 0, :-1], layer[:, 0, -1] = scale * rng.standard_normal((outputs, inputs)), scale / 2
            self.layers.append(layer)
        self.layers[-1][:, 0, -1] = 0, 0, 0.2
        self.optimisers = [Soap((len(layer), layer[0].size)) for layer in self.layers]

    @property
    def weights(self) -> np.ndarray:
        """As (term, weight), in the order that the kernels read."""
        return np.hstack([layer.swapaxes(0, 1).reshape(2, -1) for layer in self.layers])

    def forward(
        self, noisy: np.ndarray, pilot: np.ndarray, guide: np.ndarray | None, table: np.ndarray, conditions: np.ndarray
    ) -> np.ndarray:
        """The better estimate. The `table` has the noise's power and the perceptron's last two inputs by frequency."""
        shape = noisy.shape[:-1]
        blocks = np.prod([-(-(length + self.size) // self.stride) - 1 for length in shape])
        changes = np.empty((blocks, self.size ** len(shape) + 1, BATCH), np.float32)
        weights = np.ascontiguousarray(self.weights.T @ conditions, np.float32)
        result, trusted = np.zeros_like(noisy), np.zeros_like(noisy)
        self.conditions, self.arrays = conditions, [noisy, pilot, guide, table, weights, result, trusted, changes]
        self._call("forward", None, None, None)
        return result

    def backward(self, slope: np.ndarray, first: bool) -> np.ndarray | None:
        """Keep the last batch's gradients by example. Returns the slope by the pilot, unless this stage is `first`."""
        by_pilot, self.slopes = None if first else slope.copy(), np.zeros_like(self.arrays[4])
        self._call("backward", slope, by_pilot, self.slopes)
        return by_pilot

    def step(self, rate: float, shares: np.ndarray) -> None:
        """Move the weights against those gradients, of which each counts by its share."""
        ends = np.cumsum([layer[:, 0].size for layer in self.layers])[:-1]
        parts = np.split(self.slopes @ (self.conditions * shares).T, ends)
        for layer, part, optimiser in zip(self.layers, parts, self.optimisers, strict=True):
            gradient = part.reshape(len(layer), -1, 2).swapaxes(1, 2).reshape(len(layer), -1)
            layer -= rate * optimiser.direction(gradient).reshape(layer.shape)

    def _call(self, name: str, *slopes: np.ndarray | None) -> None:
        sizes = [*(1, *self.arrays[0].shape[:-1])[-3:], self.size, self.stride, self.units, len(self.layers)]
        addresses = [0 if array is None else array.ctypes.data for array in (*self.arrays, *slopes)]
        getattr(library(), name)((ctypes.c_int64 * len(sizes + addresses))(*sizes, *addresses))


def save(stages: Sequence[Stage], path: Path) -> None:
    """Write the weights as `dtvcli.learned.cascade` reads them, a stage a line."""
    records = (
        {"size": stage.size, "stride": stage.stride, "units": stage.units, "weights": stage.weights.round(4).tolist()}
        for stage in stages
    )
    path.write_text("[\n" + ",\n".join(json.dumps(record, separators=(",", ":")) for record in records) + "\n]\n")
