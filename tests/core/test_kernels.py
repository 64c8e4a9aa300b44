"""The C against its NumPy twins, at each width of vector."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from dtvcli.core import kernels
from dtvcli.core.base import filters, fourier, parallel
from dtvcli.core.kernels import blocks, patches, priors, scans, stencils, transforms, volume_priors
from dtvcli.core.priors.models import Model
from dtvcli.core.solvers.proximal import Proximal
from dtvcli.core.solvers.stopping import Stop

MODELS = [Model("tv"), Model("dtv", 120, 4), Model("adaptive"), Model("mdtv", balance=0.4), Model("tgv")]
sides = st.integers(1, 35)


def floats(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@pytest.fixture(params=[16, 8, 4], ids="lanes{}".format)
def compiled(request):
    from dtvcli.core.kernels import _compiled

    if _compiled.use_lanes(request.param) != request.param:
        _compiled.use_lanes(kernels.LANES)
        pytest.skip(f"this processor has no vectors of {request.param} floats")
    yield _compiled
    _compiled.use_lanes(kernels.LANES)


def test_the_kernels_were_built():
    assert kernels.COMPILED


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
@given(height=st.one_of(sides, st.just(517)), width=sides, channels=st.integers(1, 3), count=st.integers(1, 26))
def test_sweep_matches_its_twin(compiled, model, height, width, channels, count):
    data = 2 * floats(channels, height, width)
    fast, plain = (Proximal(model.prior(data), data) for _ in range(2))
    found = fast.solve(0.7, Stop(0, count))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernels, "sweep", priors.sweep)
        patch.setattr(kernels, "COMPILED", False)
        expected = plain.solve(0.7, Stop(0, count))
    np.testing.assert_allclose(fast.value, plain.value, atol=1e-4)
    assert found.objective == pytest.approx(expected.objective, rel=1e-4, abs=1e-5)
    assert found.gap * found.objective == pytest.approx(
        expected.gap * expected.objective, rel=1e-3, abs=1e-5 * data.size
    )


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
@given(height=sides, width=sides)
def test_each_operator_passes_the_dot_test(model, height, width):
    prior = model.prior(floats(1, height, width))
    u, p = (
        floats(stencils.UNKNOWNS[prior.kind], 2, height, width, seed=1).astype(float),
        floats(2, height, width, seed=2).astype(float),
    )
    for _, rows in stencils.groups(prior.kind, prior.coefficients, np.array(prior.guide)):
        for row in rows:
            assert np.vdot(stencils.forward(row, u), p) == pytest.approx(
                np.vdot(u, stencils.adjoint(row, p, len(u))), abs=1e-8
            )


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_the_bound_covers_the_operator(model):
    prior = model.prior(floats(1, 24, 24))
    rows = [row for _, rows in stencils.groups(prior.kind, prior.coefficients, np.array(prior.guide)) for row in rows]
    u = floats(stencils.UNKNOWNS[prior.kind], 1, 24, 24)
    for _ in range(80):
        u = u / np.linalg.norm(u)
        u = sum(stencils.adjoint(row, stencils.forward(row, u), len(u)) for row in rows)
    assert 0.4 * prior.bound < np.linalg.norm(u) <= prior.bound


@pytest.mark.parametrize(
    "model", [Model("dtv", anisotropy=3, direction=(2, 6, -3)), *MODELS[2:4]], ids=lambda model: model.name
)
@given(depth=st.integers(1, 4), height=st.integers(1, 5), width=st.integers(1, 35), channels=st.integers(1, 2))
@settings(max_examples=15)
def test_half_steps_match_their_twin(compiled, model, depth, height, width, channels):
    data = 2 * floats(channels, depth, height, width)
    fast, plain = (Proximal(model.prior(data), data) for _ in range(2))
    found = fast.solve(0.7, Stop(0, 3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernels, "half_step", volume_priors.half_step)
        expected = plain.solve(0.7, Stop(0, 3))
    np.testing.assert_allclose(fast.value, plain.value, atol=1e-4)
    assert (found.objective, found.gap) == pytest.approx((expected.objective, expected.gap), rel=1e-3, abs=1e-5)


@given(height=sides, width=st.integers(1, 80), taps=st.integers(0, 20))
def test_separable_matches_scipy_and_its_twin(compiled, height, width, taps):
    image, down, across = floats(height, width), floats(2 * taps + 1, seed=1), floats(5, seed=2)
    expected = ndimage.correlate1d(ndimage.correlate1d(image.astype(float), down, 0), across, 1)
    for kernel in (compiled.separable, kernels.filters.separable):
        result = np.empty_like(image)
        kernel(image, down, across, result, 0, height)
        np.testing.assert_allclose(result, expected, atol=2e-4)


@given(
    height=sides,
    width=st.integers(1, 150),
    size=st.sampled_from([8, 16, 32, 64]),
    overlap=st.sampled_from([2, 4]),
    depth=st.integers(1, 2),
    guided=st.booleans(),
)
def test_shrink_matches_its_twin(compiled, height, width, size, overlap, depth, guided):
    images = floats(height, width), floats(height, width, seed=1), floats(height, width, seed=2) if guided else None
    table, units = (size // 2 + 1, size), 12
    layers = 0.2 * floats(units * blocks.FEATURES + ((depth - 1) * units + blocks.OUTPUTS) * (units + 1))
    precision = np.abs(np.fft.rfftn(floats(size, size), axes=(1, 0), norm="ortho")).copy()
    fast, plain = np.zeros((2, height, width), np.float32)
    for kernel, result in ((compiled.shrink, fast), (blocks.shrink, plain)):
        kernel(images, size // overlap, precision, floats(*table, units), layers, result, height // 3, height)
    np.testing.assert_allclose(fast, plain, atol=1e-4)


@given(
    shape=st.tuples(st.integers(1, 20), sides, sides),
    size=st.sampled_from([4, 8, 16]),
    count=st.integers(1, 18),
    contrast=st.sampled_from([1, 300]),
)
@settings(max_examples=20)
def test_cubes_match_their_twin(compiled, shape, size, count, contrast):
    pilot, table, units = contrast * floats(*shape), (size // 2 + 1, size, size), 12
    layers = 0.2 * floats(units * blocks.FEATURES + (units + blocks.OUTPUTS) * (units + 1))
    precision = np.abs(np.fft.rfftn(floats(size, size, size), axes=(2, 1, 0), norm="ortho"))
    corners = np.random.default_rng(0).integers(-size, shape, (count, 3), np.int32)
    fast, plain = np.zeros((2, 2, *shape), np.float32)
    for kernel, sums in ((compiled.shrink_cubes, fast), (blocks.shrink_cubes, plain)):
        kernel(pilot + floats(*shape, seed=1), pilot, precision.copy(), floats(*table, units), layers, *sums, corners)
    np.testing.assert_allclose(fast, plain, atol=2e-3 * np.abs(plain).max())


@pytest.mark.parametrize("levels", [0, 1, 9])
@pytest.mark.parametrize(
    ("shape", "corners"),
    [((1, 60, 67), [[0, 24, 24], [0, 28, 35], [0, 25, 30]]), ((18, 19, 25), [[6, 6, 8], [8, 9, 13], [7, 6, 10]])],
)
def test_pool_matches_its_twin(compiled, levels, shape, corners):
    pilot = np.round(levels * floats(*shape))  # whole numbers, so that both find the same distances and the same ties
    noise, corners = np.cov(floats(patches.GROUP, 200)).astype(np.float32), np.array(corners, np.int32)
    fast, plain = np.zeros((2, 2, *shape), np.float32)
    for kernel, sums in ((compiled.pool, fast), (patches.pool, plain)):
        kernel(pilot + floats(*shape, seed=1), pilot, noise, *sums, corners)
    np.testing.assert_array_equal(fast[1], plain[1])
    np.testing.assert_allclose(fast[0], plain[0], atol=5e-3)
    for axis in np.eye(3, dtype=np.int32):
        with pytest.raises(ValueError, match="do not fit"):
            compiled.pool(pilot, pilot, noise, *fast, corners + axis)


@pytest.mark.parametrize("lines", [transforms.REAL_ROWS, transforms.ROWS, transforms.COLUMNS])
@given(length=st.integers(1, 400).map(fourier.fast_length), count=st.integers(1, 70), first=st.integers(0, 3))
def test_transforms_match_numpys(compiled, lines, length, count, first):
    shape = [(count, length), (count, 2 * length), (length, 2 * count)][lines]
    width = length // 2 * 2 + 2 if lines == transforms.REAL_ROWS else shape[1]
    turns = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64).view(np.float32)
    for inverse in (False, True):
        fast, plain = ((floats(*shape), floats(shape[0], width, seed=1)) for _ in range(2))
        compiled.transform(*fast, turns, lines, inverse, first, count)
        transforms.transform(*plain, turns, lines, inverse, first, count)
        np.testing.assert_allclose(np.hstack(fast), np.hstack(plain), atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (45, 50), (14, 33), (720, 811)])
def test_planes_are_transformed_at_any_size(shape):
    values = floats(2, *shape)
    for paired, expected in ((False, np.fft.rfft2(values)), (True, np.fft.fft2(values[:1] + 1j * values[1:]))):
        transform = fourier.Fourier(shape, paired)
        np.testing.assert_allclose(transform.forward(values), expected / values[0].size ** 0.5, atol=1e-5)
        np.testing.assert_allclose(transform.inverse(transform.forward(values)), values, atol=1e-5)


@given(
    height=sides, width=sides, path=st.integers(0, 3), snake=st.booleans(), weight=st.sampled_from([0, 0.05, 1, 100])
)
def test_scans_match_their_twins(height, width, path, snake, weight):
    images, signals = [floats(height, width), floats(height, width)], np.zeros((2, height * width), np.float32)
    for module, image, signal in zip((kernels, scans), images, signals, strict=True):
        module.walk(image, path, snake, signal, False)
        module.tv_1d(signal, weight)
        module.walk(image, path, snake, signal, True)
    np.testing.assert_allclose(*signals, atol=1e-5)
    np.testing.assert_allclose(*images, atol=1e-5)


@pytest.mark.parametrize("weight", [0.01, 3])
def test_tv_1d_matches_its_twin_where_it_hands_over_to_the_chains(weight):
    fast = np.r_[floats(99), np.linspace(0, 1, 9000) ** 2, -np.linspace(0, 1, 9000), floats(99)].astype(np.float32)
    plain = fast.copy()
    kernels.tv_1d(fast, weight)
    scans.tv_1d(plain, weight)
    np.testing.assert_allclose(fast, plain, atol=1e-6)


def test_arrays_that_do_not_fit_are_refused():
    image, taps = floats(4, 4), floats(3)
    with pytest.raises(ValueError, match="do not fit"):
        kernels.separable(image, taps, taps, floats(4, 3), 0, 4)
    with pytest.raises(ValueError, match="do not fit"):
        kernels.transform(floats(4, 7), floats(4, 8), floats(14), transforms.REAL_ROWS, False, 0, 4)
    with pytest.raises(ValueError, match="do not fit"):
        kernels.pool(image[None], image[None], floats(64, 64), image[None], floats(1, 4, 3), np.zeros((0, 3), "i4"))
    with pytest.raises(ValueError, match="do not fit"):
        kernels.walk(image, 0, True, taps, False)
    with pytest.raises(ValueError, match="do not fit"):
        kernels.tv_1d(taps.astype(float), 1)
    with pytest.raises(ValueError, match="do not fit"):
        kernels.sweep(0, (1, 0, 0, 1), floats(4, 6, 8), 4, 1, 1, floats(1, 3), None, (0, 4, 0, 0))


def test_derivatives_are_exact_on_a_ramp():
    row, column = np.indices((20, 20))
    down, right = filters.gradient(3 * column - 2 * row, 1.3)
    np.testing.assert_allclose([right[10, 10], down[10, 10]], [3, -2], rtol=1e-5)


def test_threads_are_shared_out_not_multiplied():
    with parallel.threads(6):
        assert parallel.each(lambda _: parallel.thread_count(), range(9)) == [1] * 9
        assert parallel.each(lambda _: parallel.thread_count(), range(9), most=2) == [3] * 9


@pytest.mark.parametrize(
    ("files", "groups", "cores"),
    [
        ({"cpu.max": "150000 100000"}, "0::/", 2),
        ({"cpu.max": "150000 100000"}, "0::/named/outside/the/container", 2),
        ({"cpu.max": "max 100000"}, "", None),
        ({"a/cpu.max": "300000 100000", "a/b/cpu.max": "500000 100000", "c/cpu.max": "1 1"}, "0::/a/b/step", 3),
        ({"cpu/job/cpu.cfs_quota_us": "400", "cpu/job/cpu.cfs_period_us": "100"}, "5:pids:/\n4:cpu,cpuacct:/job", 4),
        ({"cpu/job/cpu.cfs_quota_us": "-1", "cpu/job/cpu.cfs_period_us": "100"}, "4:cpu:/job", None),
    ],
)
def test_the_tightest_quota_above_the_process_is_read(tmp_path, files, groups, cores):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert parallel.quota_cores(tmp_path, groups) == cores


@pytest.mark.parametrize("knots", [2, 7, 256])
def test_polyline_matches_its_twin_and_interpolation(knots):
    rng = np.random.default_rng(knots)
    xs, ys = np.cumsum(rng.random((2, knots)) ** 4 + 1e-6, axis=1)
    values = np.concatenate([rng.uniform(-9, xs[-1] + 9, 999), xs, [np.nan, 1e8, -1e8]]).astype(np.float32)
    fast, plain, inside = values.copy(), values.copy(), (values > xs[0]) & (values < xs[-1])
    kernels.polyline(fast, xs, ys)
    kernels.curves.polyline(plain, xs, ys)
    np.testing.assert_allclose(fast, plain, rtol=1e-6)
    np.testing.assert_allclose(fast[inside], np.interp(values[inside], xs, ys), rtol=1e-6)
