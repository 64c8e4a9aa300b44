import dataclasses

import numpy as np
import oracles
import pytest
from scenes import NOISY, STEP, noised, psnr, rms, stripes
from scipy import ndimage, signal
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import dtvcli
from dtvcli.core.base.grid import Stack
from dtvcli.learned.pooling import patch_covariance
from dtvcli.restore.denoise.method import Denoise

EXACT = {"tol": 1e-7, "max_iter": 20_000}
PATCH = noised(data.camera()[100:118, 200:223] / 255)
CAMERA = data.camera()[60:316, 150:406] / 255
RESTORERS = [
    dtvcli.denoise,
    lambda x, **k: dtvcli.denoise(x, effort="high", **k),
    lambda x, **k: dtvcli.denoise(x, model="dtv", **k),
    dtvcli.mdtv,
    dtvcli.zigzag,
    lambda x, **k: dtvcli.deblur(x, "box:1", **k),
]


def test_tv_is_scikit_images_problem():
    expected = denoise_tv_chambolle(PATCH, 0.08, eps=0, max_num_iter=5000)
    assert rms(dtvcli.denoise(PATCH, model="tv", weight=0.08, **EXACT).image, expected) < 2e-4


@pytest.mark.parametrize("angle", [0, 30, 90, 115, -20])
def test_gap_bounds_the_distance_to_the_true_minimiser(angle):
    exact = oracles.denoised(PATCH, 0.05, oracles.directional_rows(PATCH.shape, angle, 3))
    result = dtvcli.denoise(PATCH, weight=0.05, angle=angle, anisotropy=3, tol=1e-4)
    assert result.solver.gap <= 1e-4
    assert np.sum((result.image - exact) ** 2) <= 2 * result.solver.gap * result.solver.objective


def test_dtv_agrees_with_the_papers_algorithm():
    expected = oracles.bayram_kamasak(PATCH, 0.03, 60, 4, 20_000)
    assert rms(dtvcli.denoise(PATCH, weight=0.03, angle=60, anisotropy=4, **EXACT).image, expected) < 2e-4


def test_colour_channels_share_one_norm():
    image = noised(data.chelsea()[100:112, 150:163] / 255)
    result = dtvcli.denoise(np.moveaxis(image, 2, 0), weight=0.1, angle=20, anisotropy=2, channel_axis=0, **EXACT)
    assert (
        rms(np.moveaxis(result.image, 0, 2), oracles.denoised(image, 0.1, oracles.directional_rows((12, 13), 20, 2)))
        < 1e-4
    )


def test_adaptive_agrees_with_cvxpy():
    plan = Denoise.checked(weight=0.08, sigma=0.1, refine=False).plan(Stack.of([PATCH[None]]))
    prior = plan.model.prior(plan.noise.encode(PATCH[None]))
    cosine, sine, q, w = prior.guide
    rows = oracles.adaptive_rows(PATCH.shape, np.degrees(np.arctan2(sine, cosine)), q, w, prior.coefficients)
    result = dtvcli.denoise(PATCH, weight=0.08, sigma=0.1, refine=False, **EXACT)
    assert rms(result.image, oracles.denoised(PATCH, 0.08, rows)) < 1e-4


@pytest.mark.parametrize("settings", [{}, {"refine": False}, {"model": "dtv"}])
def test_mirrored_and_transposed_pictures_do_equally_well(settings):
    clean = 0.5 + 0.2 * np.sign(stripes(40, 11))
    seen = noised(clean)
    scores = [
        psnr(dtvcli.denoise(turn(seen), **settings).image, turn(clean))
        for turn in (np.array, np.flipud, np.fliplr, np.transpose)
    ]
    assert np.ptp(scores) < 0.35


def test_the_weight_has_one_meaning():
    result = dtvcli.denoise(STEP, model="tv", weight=1).image
    np.testing.assert_allclose(result, np.where(STEP > 0.5, 0.8 - 1 / 64, 0.2 + 1 / 64), atol=2e-4)


def test_extreme_weights_reach_their_limits():
    np.testing.assert_allclose(dtvcli.denoise(PATCH, model="tv", weight=1e30).image, PATCH.mean(), atol=1e-3)
    np.testing.assert_allclose(dtvcli.denoise(PATCH, model="tv", weight=1e-300).image, PATCH, atol=1e-6)


def test_stopping_early_is_never_silent():
    assert dtvcli.denoise(NOISY, model="tv", weight=0.2).solver.converged
    short = dtvcli.denoise(NOISY, model="tv", weight=0.2, max_iter=3)
    assert (short.solver.iterations, short.solver.converged) == (3, False)
    assert "3 iterations" in short.warnings[0]


@pytest.mark.parametrize("restore", RESTORERS)
@pytest.mark.parametrize(("gain", "offset"), [(255, 0), (1e-6, 0), (1, 1000), (1e25, 0)])
def test_automatic_results_ignore_scale_and_offset(restore, gain, offset):
    assert np.abs((restore(gain * NOISY + offset).image - offset) / gain - restore(NOISY).image).max() < 1e-3


@pytest.mark.parametrize("restore", RESTORERS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (8, 8), (3, 200), (20, 20)])
def test_tiny_and_constant_images(restore, shape):
    for level in (0, 0.37):
        np.testing.assert_allclose(restore(np.full(shape, level)).image, level, atol=1e-7)
    assert np.abs(restore(noised(np.zeros(shape))).image).max() < 1


@pytest.mark.parametrize("restore", RESTORERS)
@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf])
def test_missing_pixels_come_back_and_spoil_no_neighbour(restore, odd):
    seen = NOISY.copy()
    seen[40, 30] = seen[:20, 100:] = odd
    result, known = restore(seen).image, np.isfinite(seen)
    np.testing.assert_array_equal(result[~known], seen[~known])
    assert rms(result[known], STEP[known]) < rms(restore(NOISY).image, STEP) + 0.002
    assert np.isnan(restore(np.full((12, 12), np.nan)).image).all()


@pytest.mark.parametrize("restore", RESTORERS)
def test_threads_change_no_bit_and_arguments_are_left_alone(restore):
    seen = noised(np.tile(data.camera(), (2, 1))[:800, 150:280] / 255).astype(np.float32)
    seen.flags.writeable = False
    np.testing.assert_array_equal(restore(seen, jobs=1).image, restore(seen, jobs=3).image)


@pytest.mark.parametrize(
    ("restore", "model"), [(dtvcli.denoise, "dtv"), (dtvcli.denoise, "tv"), (dtvcli.mdtv, "mdtv"), (dtvcli.mdtv, "tgv")]
)
def test_reported_values_reproduce_the_result(restore, model):
    seen = noised(0.5 + 0.2 * stripes(120, 12))
    first = restore(seen, model=model, strength=1.3)
    np.testing.assert_allclose(restore(seen, **first.parameters).image, first.image, atol=1e-5)


def test_dtv_finds_the_direction_or_does_without():
    found = dtvcli.denoise(noised(0.2 * stripes(30)), model="dtv").parameters
    assert found["angle"] == pytest.approx(30, abs=0.5)
    assert found["anisotropy"] > 4
    assert dtvcli.denoise(noised(0 * STEP), model="dtv").parameters["anisotropy"] == 1


@pytest.mark.parametrize(("clean", "lead"), [(CAMERA, 0.8), (data.brick()[:256, :256] / 255, 2.5)])
def test_no_options_beats_tuned_tv_and_the_refinement_helps(clean, lead):
    seen = noised(clean)
    tuned = max(psnr(denoise_tv_chambolle(seen, weight), clean) for weight in (0.06, 0.075, 0.09, 0.11))
    rough, normal, high = (
        psnr(dtvcli.denoise(seen, **more).image, clean) for more in ({"refine": False}, {}, {"effort": "high"})
    )
    assert tuned < rough < normal < high
    assert normal > tuned + lead


def test_high_effort_learns_from_a_pattern_that_repeats():
    clean = np.tile(data.gravel()[:11, :13] / 255, (11, 9))
    normal, high = (psnr(dtvcli.denoise(noised(clean), sigma=0.1, effort=e).image, clean) for e in ("normal", "high"))
    assert high > normal + 0.5


@pytest.mark.parametrize("sigma", [1e-2, 1e-4, 1e-6])
def test_high_effort_does_no_harm_at_any_contrast(sigma):
    clean = np.kron(np.random.default_rng(0).integers(0, 2, (6, 6)), np.ones((15, 15)))
    result = dtvcli.denoise(noised(clean, sigma), sigma=sigma, effort="high").image
    assert rms(result, clean) < sigma


def test_a_patchs_noise_has_the_covariance_of_its_samples():
    taps = np.array([[0, 0.4, 0.3], [0.2, 0.8, 0], [0, 0, 0.1]])
    noise = signal.convolve2d(np.random.default_rng(0).standard_normal((1602, 1602)), taps, "valid")
    samples = noise.reshape(200, 8, 200, 8).swapaxes(1, 2).reshape(-1, 64)
    np.testing.assert_allclose(patch_covariance(signal.correlate2d(taps, taps)), np.cov(samples.T), atol=0.03)


def test_colour_is_better_done_jointly():
    clean = data.chelsea()[50:200, 100:300] / 255
    seen = noised(clean)
    apart = np.moveaxis(dtvcli.denoise(np.moveaxis(seen, 2, 0)).image, 0, 2)
    assert psnr(dtvcli.denoise(seen, channel_axis=-1).image, clean) > psnr(apart, clean) + 1.5


def test_strength_and_weight_smooth_more_as_they_grow():
    seen = noised(CAMERA)
    removed = [rms(dtvcli.denoise(seen, strength=strength).image, seen) for strength in (0, 0.3, 0.7, 1, 2, 4)]
    assert removed[0] == 0
    assert removed == sorted(set(removed))
    rough = [np.abs(np.diff(dtvcli.denoise(seen, strength=strength).image)).mean() for strength in (8, 4, 2, 1)]
    assert rough == sorted(rough)


@pytest.mark.parametrize(("name", "most"), [("camera", 0.005), ("brick", 0.004), ("gravel", 0.012), ("page", 0.005)])
def test_a_clean_picture_is_left_nearly_alone(name, most):
    clean = getattr(data, name)() / 255
    assert rms(dtvcli.denoise(clean).image, clean) < most


def test_the_grain_of_a_photographed_page_goes_and_its_ink_stays():
    seen = data.text() / 255
    result, ink = dtvcli.denoise(seen).image, ndimage.gaussian_filter(seen, 1) < 0.25
    assert rms(np.diff(result[110:160, 320:400])) < 0.4 * rms(np.diff(seen[110:160, 320:400]))
    assert abs(np.mean((result - seen)[ink])) < 0.005


@pytest.mark.parametrize("sigma", [1e-2, 1e-3, 1e-4, 1e-5])
def test_faint_noise_is_never_made_worse(sigma):
    for clean in (ndimage.gaussian_filter(CAMERA, 1), STEP):
        assert rms(dtvcli.denoise(noised(clean, sigma), sigma=sigma).image, clean) < 1.05 * sigma


def test_a_stack_shares_its_choices():
    stack = noised(np.stack([STEP, 0.5 + 0.2 * stripes(10)]))
    together = dtvcli.denoise(stack, model="tv")
    np.testing.assert_allclose(together.image[1], dtvcli.denoise(stack[1], **together.parameters).image, atol=1e-5)


def test_results_are_frozen_floats_on_the_intensity_scale():
    result = dtvcli.denoise(np.full((9, 9), -16384, np.int16))
    np.testing.assert_allclose(result.image, 16384 / 65535)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.image = None


@pytest.mark.parametrize(
    "settings",
    [
        {"weight": -1},
        {"weight": np.nan},
        {"anisotropy": 0.5},
        {"model": "tv", "angle": 3},
        {"weight": 1, "strength": 1},
        {"model": "dtv", "refine": False},
        {"model": "nlm"},
        {"max_iter": 0},
        {"channel_axis": 2},
        {"refine": False, "effort": "high"},
    ],
)
def test_wrong_options_are_refused(settings):
    with pytest.raises(dtvcli.OptionError):
        dtvcli.denoise(NOISY, **settings)
