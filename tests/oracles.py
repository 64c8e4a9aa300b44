"""The papers' own algorithms and problems, written plainly. Nothing here shares code with dtvcli."""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg


def shift(shape, down, across, wrap=False):
    """The matrix that fetches a neighbour. Beyond an edge, the edge is repeated, unless the image wraps round."""
    index = np.arange(np.prod(shape)).reshape(shape)
    mode = "wrap" if wrap else "clip"
    moved = index.take(np.arange(shape[0]) + down, 0, mode=mode).take(np.arange(shape[1]) + across, 1, mode=mode)
    return sparse.csr_array((np.ones(index.size), (index.ravel(), moved.ravel())), shape=(index.size, index.size))


def difference(shape, down, across, wrap=False):
    return shift(shape, down, across, wrap) - shift(shape, 0, 0)


def directional_rows(shape, angle=0, anisotropy=1):
    """α ∂∥ and ∂⊥. Angles past 90° take their vertical difference upwards."""
    turned = angle % 180 > 90 and anisotropy != 1
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    right, up = difference(shape, 0, 1), difference(shape, -1, 0) if turned else -difference(shape, 1, 0)
    return [[anisotropy * (c * right + s * up), c * up - s * right]]


def multiple_degree_rows(shape, balance):
    groups = []
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        ahead, behind, step = shift(shape, down, across), shift(shape, -down, -across), np.hypot(down, across)
        first, second = (ahead - behind) / (2 * step), (ahead + behind - 2 * shift(shape, 0, 0)) / step**2
        groups.append([np.sqrt(balance) / 4 * first, np.sqrt(1 - balance) / 4 * second])
    return groups


def adaptive_rows(shape, degrees, q, w, coefficients):
    """Each pixel takes the first differences, and the diagonal of ∂xy, that lie along its angle."""

    def times(values):
        return sparse.diags_array(np.ravel(values).astype(float))

    c, s, here = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), shift(shape, 0, 0)
    rising, falling = times(s >= 0), times(s < 0)
    x, y = difference(shape, 0, 1), falling @ difference(shape, -1, 0) - rising @ difference(shape, 1, 0)
    xx, yy, up, down = (
        shift(shape, i, j) + shift(shape, -i, -j) - 2 * here for i, j in ((0, 1), (1, 0), (-1, 1), (1, 1))
    )
    xy = rising @ (up - xx - yy) / 2 - falling @ (down - xx - yy) / 2
    rows = [
        times(c) @ x + times(s) @ y,
        times(coefficients[0] * q) @ (times(c) @ y - times(s) @ x),
        coefficients[1] * (times(c * c) @ xx + times(2 * c * s) @ xy + times(s * s) @ yy),
        times(coefficients[2] * q) @ (times(c * s) @ (yy - xx) + times(c * c - s * s) @ xy),
        times(coefficients[3] * q) @ (times(s * s) @ xx - times(2 * c * s) @ xy + times(c * c) @ yy),
    ]
    return [[times(w) @ row for row in rows]]


def prior(groups, channels):
    """Σ over pixels and groups of one norm across a group's rows and all channels."""
    return sum(cp.sum(cp.norm(cp.vstack([row @ u for row in rows for u in channels]), axis=0)) for rows in groups)


def generalised(shape, u):
    vx, vy = cp.Variable(u.size), cp.Variable(u.size)
    left, above = -difference(shape, 0, -1), -difference(shape, -1, 0)
    first = [difference(shape, 0, 1) @ u - vx, difference(shape, 1, 0) @ u - vy]
    second = [left @ vx, above @ vy, (above @ vx + left @ vy) / np.sqrt(2)]
    return cp.sum(cp.norm(cp.vstack(first), axis=0)) + 2 * cp.sum(cp.norm(cp.vstack(second), axis=0))


def minimiser(seen, weight, groups, operator=None):
    """argmin ½‖operator · u − seen‖² + weight · R(u), for (channel, value) `seen`; `groups` may be a function of u."""
    channels = [cp.Variable(seen.shape[1] if operator is None else operator.shape[1]) for _ in seen]
    misfit = sum(
        cp.sum_squares((u if operator is None else operator @ u) - y) for u, y in zip(channels, seen, strict=True)
    )
    penalty = groups(channels) if callable(groups) else prior(groups, channels)
    cp.Problem(cp.Minimize(misfit / 2 + weight * penalty)).solve(solver=cp.CLARABEL)
    return np.array([u.value for u in channels])


def denoised(image, weight, groups):
    planes = np.atleast_3d(image)
    return minimiser(planes.reshape(-1, planes.shape[2]).T, weight, groups).T.reshape(image.shape)


def convolution(shape, psf):
    """Periodic convolution, with the origin at pixel size // 2."""
    middle = np.array(psf.shape) // 2
    return sum(value * shift(shape, *(middle - at), wrap=True) for at, value in np.ndenumerate(psf) if value)


def bayram_kamasak(image, weight, angle, anisotropy, steps):
    """Their algorithm 1: projected gradient on the dual."""
    rows = weight * sparse.vstack(directional_rows(image.shape, angle, anisotropy)[0]).tocsr()
    back, dual = rows.T.tocsr(), np.zeros(2 * image.size)
    for _ in range(steps):
        dual += rows @ (image.ravel() - back @ dual) / (8 * (anisotropy * weight) ** 2)
        dual /= np.tile(np.maximum(1, np.hypot(*dual.reshape(2, -1))), 2)
    return image - (back @ dual).reshape(image.shape)


def hu_jacob(image, weight, balance, rounds, floor=1e-6):
    """Their majorise-minimise: each round bounds the prior by a quadratic, and solves that by conjugate gradients."""
    groups, u = multiple_degree_rows(image.shape, balance), image.ravel().astype(float)
    for _ in range(rounds):
        system = sparse.eye_array(u.size)
        for rows in groups:
            trust = sparse.diags_array(weight / np.sqrt(sum((row @ u) ** 2 for row in rows) + floor**2))
            system = system + sum(row.T @ trust @ row for row in rows)
        jacobi = LinearOperator(system.shape, lambda values, diagonal=system.diagonal(): values / diagonal)  # noqa: B008
        u = cg(system, image.ravel(), u, rtol=1e-7, maxiter=60, M=jacobi)[0]
    return u.reshape(image.shape)


def iterative_clipping(signal, weight, steps):
    """The zigzag paper's 1-D solver."""
    dual = np.zeros(len(signal) - 1)
    for _ in range(steps):
        smooth = signal + np.diff(dual, prepend=0, append=0)
        dual = np.clip(dual + np.diff(smooth) / 4, -weight, weight)
    return smooth


def volume_difference(shape, offset):
    """To the neighbour at an offset, and zero where that lies outside."""
    matrix = sparse.lil_array((np.prod(shape),) * 2)
    for here, place in enumerate(np.ndindex(shape)):
        other = np.add(place, offset)
        if (other >= 0).all() and (other < shape).all():
            matrix[here, here], matrix[here, np.ravel_multi_index(other, shape)] = -1, 1
    return matrix.tocsr()


def volume_rows(shape, spacing, matrices, backwards=()):
    """M∇, for one 3×3 matrix or one for each voxel. Differences are forward, but for the axes that go `backwards`."""
    signs = [-1 if axis in backwards else 1 for axis in range(3)]
    slopes = [signs[k] * volume_difference(shape, signs[k] * np.eye(3, dtype=int)[k]) / spacing[k] for k in range(3)]
    matrices = np.broadcast_to(matrices, (*shape, 3, 3)).reshape(-1, 3, 3)
    return [[sum(sparse.diags_array(matrices[:, row, k]) @ slopes[k] for k in range(3)) for row in range(3)]]


def volume_multiple_degree_rows(shape, spacing, balance):
    groups = []
    for offset in np.array(list(np.ndindex(3, 3, 3)))[14:] - 1:
        if not offset.all():
            ahead, behind = volume_difference(shape, offset), volume_difference(shape, -offset)
            step = np.linalg.norm(offset * spacing)
            first, second = (ahead - behind) / (2 * step), (ahead + behind) / step**2
            groups.append([np.sqrt(balance) / 9 * first, np.sqrt(1 - balance) / 9 * second])
    return groups
