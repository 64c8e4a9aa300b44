"""The convex models in three dimensions, against cvxpy."""

import numpy as np
import oracles
import pytest
from scipy import ndimage

from dtvcli.core.base import parallel
from dtvcli.core.base.grid import Grid
from dtvcli.core.kernels import volume_priors
from dtvcli.core.priors import volumes
from dtvcli.core.priors.models import NOISY, Model
from dtvcli.core.solvers.admm import Admm
from dtvcli.core.solvers.proximal import Proximal
from dtvcli.core.solvers.stopping import Stop
from dtvcli.core.terms.blur import Blur

SHAPE, SPACING = (4, 5, 6), (2.5, 1.0, 1.25)
SLANT = np.array([2, 6, -3]) / 7
ALONG = np.outer(SLANT, SLANT)
MODELS = {
    "tv": Model("tv"),
    "fibre": Model("dtv", anisotropy=3, direction=tuple(SLANT)),
    "sheet": Model("dtv", anisotropy=3, direction=tuple(SLANT), shape="sheet"),
    "adaptive": Model("adaptive"),
    "mdtv": Model("mdtv", balance=0.4),
}


def floats(*shape):
    return np.random.default_rng(0).standard_normal(shape, np.float32)


def steering(volume):
    """The adaptive model's matrices, by SciPy's filters and LAPACK's eigenvectors."""
    scale, window, floor = NOISY.in_volume
    scales, windows = (np.maximum(width / np.array(SPACING), volumes.LEAST_SCALE) for width in (scale, window))

    def slope(values, axis):
        return ndimage.gaussian_filter(values, scales, np.eye(3, dtype=int)[axis], truncate=3.5)

    ramps = np.indices((9, 9, 9), float)
    slopes = np.stack([slope(volume, k) / slope(ramps[k], k)[4, 4, 4] / SPACING[k] for k in range(3)], -1)
    tensor = ndimage.gaussian_filter(slopes[..., None] * slopes[..., None, :], (*windows, 0, 0), truncate=3.5)
    values, vectors = np.linalg.eigh(tensor)
    values += floor**2 + volumes.CONDITION * values.sum(axis=-1, keepdims=True)
    return np.sqrt(values[..., :1] / values)[..., None] * vectors.swapaxes(-1, -2)


@pytest.mark.parametrize(("name", "channels"), [*((name, 1) for name in MODELS), ("fibre", 2), ("mdtv", 2)])
def test_the_minimiser_is_cvxpys_with_unequal_spacing(name, channels):
    data = 2 * floats(channels, *SHAPE)
    rows = {
        "tv": lambda: oracles.volume_rows(SHAPE, SPACING, np.eye(3)),
        "fibre": lambda: oracles.volume_rows(SHAPE, SPACING, np.eye(3) + 2 * ALONG, backwards=[0]),
        "sheet": lambda: oracles.volume_rows(SHAPE, SPACING, 3 * np.eye(3) - 2 * ALONG, backwards=[2]),
        "adaptive": lambda: oracles.volume_rows(SHAPE, SPACING, steering(data[0].astype(float))),
        "mdtv": lambda: oracles.volume_multiple_degree_rows(SHAPE, SPACING, 0.4),
    }[name]()
    proximal = Proximal(MODELS[name].on(Grid(SHAPE, SPACING)).prior(data), data)
    solver = proximal.solve(0.4, Stop(1e-6, 5000))
    expected = oracles.minimiser(data.reshape(channels, -1).astype(float), 0.4, rows)
    least = 0.5 * np.sum((expected - data.reshape(channels, -1)) ** 2) + 0.4 * oracles.prior(rows, expected).value
    assert solver.converged and solver.objective == pytest.approx(least, rel=1e-4)
    np.testing.assert_allclose(proximal.value.reshape(channels, -1), expected, atol=5e-3)


@pytest.mark.parametrize("name", MODELS)
def test_the_bound_covers_the_operator(name):
    u = floats(1, 8, 8, 8)
    prior = MODELS[name].on(Grid(u.shape[1:], SPACING)).prior(u)
    norms = volume_priors.groups(prior.kind, np.array(prior.guide or prior.coefficients))
    rows = [row for rows in norms for row in rows]
    for _ in range(30):
        u = u / np.linalg.norm(u)
        u = sum(volume_priors.adjoint(row, volume_priors.forward(row, u)) for row in rows)
    assert 0.3 * prior.bound < np.linalg.norm(u) <= prior.bound


def test_threads_change_nothing():
    data, results = floats(1, 31, 90, 120), []
    for count in (1, 3):
        with parallel.threads(count):
            proximal = Proximal(Model("adaptive").prior(data), data)
            results.append((proximal.solve(0.7, Stop(0, 4)), proximal.value.tobytes()))
    assert results[0] == results[1]


@pytest.mark.parametrize("name", ["tv", "adaptive"])
def test_admm_takes_a_volume(name):
    clean = (np.linalg.norm(np.indices((16, 20, 20)) - 9, axis=0) < 5).astype(np.float32)
    psf = np.ones((3, 3, 3)) / 27
    seen = ndimage.convolve(clean, psf) + 0.01 * floats(*clean.shape)
    term = Blur(seen[None], psf, False)
    found = Admm(term).solve(Model(name), 1e-3, Stop(1e-3, 60))[0][0][term.inside]
    assert np.std(found - clean) < 0.4 * np.std(seen - clean)
