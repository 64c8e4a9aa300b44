import tracemalloc

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import NOISY, STEP, noised, psnr

import dtvcli
from dtvcli.core import kernels
from dtvcli.core.base.grid import Stack
from dtvcli.restore.zigzag import Zigzag, tv_1d

PATHS = {
    ("zigzag-down", "snake"): [0, 1, 4, 8, 5, 2, 3, 6, 9, 10, 7, 11],
    ("zigzag-up", "snake"): [8, 9, 4, 0, 5, 10, 11, 6, 1, 2, 7, 3],
    ("horizontal", "snake"): [0, 1, 2, 3, 7, 6, 5, 4, 8, 9, 10, 11],
    ("horizontal", "raster"): list(range(12)),
    ("vertical", "snake"): [0, 4, 8, 9, 5, 1, 2, 6, 10, 11, 7, 3],
    ("vertical", "raster"): [0, 4, 8, 1, 5, 9, 2, 6, 10, 3, 7, 11],
}


@pytest.mark.parametrize(("name", "scan"), PATHS)
def test_each_pass_is_the_papers_solver_along_its_path(name, scan):
    image, order = noised(np.zeros((3, 4)), 1), PATHS[name, scan]
    result = dtvcli.zigzag(image, weight=0.3, passes=name, scan=scan).image
    np.testing.assert_allclose(
        result.ravel()[order], oracles.iterative_clipping(image.ravel()[order], 0.3, 3000), atol=1e-5
    )


@given(signal=st.lists(st.integers(-5, 5), min_size=2, max_size=300), summed=st.booleans(), weight=st.floats(0.01, 30))
def test_a_pass_meets_the_optimality_conditions(signal, summed, weight):
    signal = np.array(np.cumsum(signal) / 10 if summed else signal, float)
    result = dtvcli.zigzag(signal[None], weight=weight, passes=["horizontal"]).image[0]
    dual, jumps = np.cumsum(result - signal), np.diff(result)
    assert abs(dual[-1]) < 2e-3
    assert np.abs(dual).max() < weight + 2e-3
    np.testing.assert_allclose(
        dual[:-1][np.abs(jumps) > 1e-4], weight * np.sign(jumps[np.abs(jumps) > 1e-4]), atol=2e-3
    )


def test_cutting_a_path_at_its_steps_changes_nothing():
    whole = noised(np.zeros(200_000), 1).astype(np.float32)
    pieces, polls = whole.copy(), []
    kernels.tv_1d(whole, 0.5)
    tv_1d(pieces, 0.5, lambda: polls.append(1))
    assert len(polls) == 3
    np.testing.assert_allclose(pieces, whole, atol=1e-6)


def test_the_passes_follow_one_another_on_each_channel():
    image = np.dstack([NOISY, NOISY[::-1], NOISY[:, ::-1]])
    expected = image[..., 1]
    for name in ("zigzag-down", "zigzag-up", "horizontal", "vertical"):
        expected = dtvcli.zigzag(expected, weight=0.03, passes=name).image
    np.testing.assert_allclose(dtvcli.zigzag(image, weight=0.03, channel_axis=2).image[..., 1], expected, atol=1e-6)


def test_the_automatic_weight_denoises():
    assert psnr(dtvcli.zigzag(NOISY).image, STEP) > 29


def test_a_grey_plane_needs_only_its_path():
    plane = noised(np.zeros((1, 1000, 1000))).astype(np.float32)
    plan = Zigzag.checked(weight=0.03).plan(Stack.of([plane[:, :100]]))
    tracemalloc.start()
    result = plan.consume(plane)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.image.std() < 0.05
    assert peak < 1.1 * plane.nbytes
