"""The optimiser that every fit uses."""

import numpy as np

MOMENTUM, MEMORY, RENEWAL = 0.92, 0.98, 10
"""The decay of the mean gradient and of its second moments, and the steps for which the axes are kept."""


class Soap:
    """Adam along the principal axes of a matrix's gradients (Vyas and others 2024), which needs far fewer steps."""

    def __init__(self, shape: tuple[int, int], dtype: type = float) -> None:
        self.mean, self.squares, self.steps = np.zeros(shape, dtype), np.zeros(shape, dtype), 0
        self.moments = [np.zeros((length, length), dtype) for length in shape]
        self.axes = [np.eye(length, dtype=dtype) for length in shape]

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        for moment, side in zip(self.moments, (gradient, gradient.T), strict=True):
            moment += (1 - MEMORY) * (side @ side.T - moment)
        if self.steps % RENEWAL == 0:
            axes = [np.linalg.eigh(moment)[1] for moment in self.moments]
            left, right = (np.square(new.T @ old) for new, old in zip(axes, self.axes, strict=True))
            self.axes, self.squares = axes, left @ self.squares @ right.T
        left, right = self.axes
        self.steps += 1
        self.mean += (1 - MOMENTUM) * (gradient - self.mean)
        self.squares += (1 - MEMORY) * (np.square(left.T @ gradient @ right) - self.squares)
        sizes = np.sqrt(self.squares / (1 - MEMORY**self.steps)) + 1e-9
        return left @ (left.T @ self.mean @ right / sizes) @ right.T
