"""The regularisers of a volume. Derivatives are per unit of the grid's spacing, and vectors are (z, y, x).

Those of first order are ``Σ‖M∇u‖``. Only MᵀM matters, so the kernel is given its Cholesky factor: six numbers that
cover TV, fibres, sheets and unequal spacing.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import sqrt

import numpy as np

from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array
from dtvcli.core.kernels.stencils import Kind
from dtvcli.core.kernels.volume_priors import NEIGHBOURS
from dtvcli.core.priors.regularisers import Prior
from dtvcli.core.priors.tensor import structure

PAIRS = tuple(combinations_with_replacement(range(3), 2))
"""The entries of a symmetric or triangular matrix, as they are stored."""
LEAST_SCALE = 0.3
"""A Gaussian of this width in voxels is one voxel, and its derivative the central difference."""
CONDITION = 1e-3
"""The share of the tensor's trace that is added to its floor, so that float32 can invert it at any contrast."""
IN_CACHE = 1 << 15
"""The temporary arrays of so many voxels stay in cache."""


def directional(
    spacing: Sequence[float], direction: Sequence[float] = (1, 0, 0), anisotropy: float = 1, sheet: bool = False
) -> Prior:
    """Build a TV in which slopes along a fibre, or within the `sheet` with that normal, count `anisotropy` times.

    Forward differences blur least along a vector whose largest component has the other sign from the rest, so the
    volume is mirrored until the direction is one. For a sheet, the normal's components must all have one sign.
    """
    vector, scale = np.array(direction) / np.linalg.norm(direction), 1 / np.array(spacing)
    mirrored: tuple[int, ...] = ()
    if anisotropy != 1:
        largest = np.argmax(np.abs(vector * scale))
        signs = np.sign(vector * vector[largest]) * (1 if sheet else -1)
        mirrored = tuple(axis for axis in range(3) if signs[axis] < 0 and axis != largest)
        vector[list(mirrored)] *= -1
    along = np.outer(vector, vector)
    metric = (np.eye(3) + (anisotropy**2 - 1) * (np.eye(3) - along if sheet else along)) * np.outer(scale, scale)
    factor = np.linalg.cholesky(metric).T
    coefficients = tuple(float(factor[pair]) for pair in PAIRS)
    return Prior(Kind.DIRECTIONAL, coefficients, 4 * float(np.abs(metric).sum()), mirrored=mirrored)


def multiple_degree(spacing: Sequence[float], balance: float) -> Prior:
    """Build MDTV as in a plane, with the mean taken over the three axes and the faces' six diagonals."""
    lengths = np.linalg.norm(np.multiply(NEIGHBOURS, spacing), axis=1)
    first, second = sqrt(balance) / (2 * lengths) / len(lengths), sqrt(1 - balance) / lengths**2 / len(lengths)
    bound = float(np.sum(4 * first**2 + 16 * second**2))
    return Prior(Kind.MULTIPLE_DEGREE, tuple(np.column_stack([first, second]).ravel().tolist()), bound)


def adaptive(spacing: Sequence[float], guide: Array, scale: float, window: float, floor: float) -> Prior:
    """Build ``Σ‖M∇u‖`` with ``MᵀM = (λ + floor²)(T + floor²)⁻¹``; λ is the structure tensor T's least eigenvalue.

    A slope counts in full along the direction in which the one-channel `guide` changes least, and less across it.
    """
    scales, windows = ([max(width / size, LEAST_SCALE) for size in spacing] for width in (scale, window))
    entries = structure(guide, scales, windows, spacing)
    flat = [entry.reshape(-1) for entry in entries]

    def factorise(start: int) -> None:
        parts = [entry[start : start + IN_CACHE] for entry in flat]
        for part, found, (_, axis) in zip(parts, _factor(parts, floor**2), PAIRS, strict=True):
            part[...] = found / spacing[axis]

    parallel.each(factorise, range(0, guide.size, IN_CACHE))
    return Prior(Kind.ADAPTIVE, (), 4 * sum(size**-2 for size in spacing), tuple(entries))


def _factor(tensor: Sequence[Array], floor: float) -> list[Array]:
    """Return U⁻¹ times the root of the least eigenvalue, where ``T + floor = U Uᵀ`` and U is upper triangular."""
    zz, zy, zx, yy, yx, xx = tensor
    trace = zz + yy + xx
    added = floor + CONDITION * trace
    unit = 1 / (trace / 3 + added)
    zz, yy, xx = ((each + added) * unit for each in (zz, yy, xx))
    zy, zx, yx = zy * unit, zx * unit, yx * unit

    # The eigenvalues' mean is now 1, and they follow from the cubic's trigonometric solution (Smith 1961).
    a, b, c = zz - 1, yy - 1, xx - 1
    spread = np.sqrt((a * a + b * b + c * c + 2 * (zy * zy + zx * zx + yx * yx)) / 6 + 1e-12)
    determinant = a * (b * c - yx * yx) - zy * (zy * c - yx * zx) + zx * (zy * yx - b * zx)
    third = np.arccos((determinant / (2 * spread * spread * spread)).clip(-1, 1)) / 3
    root = np.sqrt(np.maximum(1 + 2 * spread * np.cos(third + np.float32(2 * np.pi / 3)), added * unit))

    x = 1 / np.sqrt(xx)
    zx, yx = zx * x, yx * x
    y = 1 / np.sqrt(yy - yx * yx)
    zy = (zy - zx * yx) * y
    z, y_root = root / np.sqrt(zz - zy * zy - zx * zx), y * root
    return [z, -z * zy * y, z * (zy * y * yx - zx) * x, y_root, -y_root * yx * x, x * root]
