import cvxpy as cp
import imageio.v3 as iio
import numpy as np
import oracles
import pytest
from scenes import STEP, noised, psnr, rms, stripes
from scipy import ndimage, signal
from skimage import data
from skimage.restoration import wiener

import dtvcli
from dtvcli.core.base.grid import Stack
from dtvcli.core.priors import wedges
from dtvcli.core.priors.models import SHARP, Model
from dtvcli.core.solvers.admm import solve
from dtvcli.restore.deblur.method import Deblur
from dtvcli.restore.deblur.plan import FIRST_PASS
from dtvcli.restore.deblur.psf.formulas import as_psf

EXACT = {"tol": 2e-6, "max_iter": 4000}
PSF = np.array([[0, 1, 0], [1, 6, 3], [0, 2, 1]]) / 14
SEEN = noised(ndimage.convolve(data.camera()[100:110, 200:213] / 255, PSF, mode="wrap"), 0.02)
CAMERA = data.camera()[60:260, 150:350] / 255
MODELS = ["adaptive", "4d", "2d", "atv", "tv", "mdtv"]


def solved(groups, weight=0.01):
    return oracles.minimiser(SEEN.reshape(1, -1), weight, groups, oracles.convolution(SEEN.shape, PSF)).reshape(
        SEEN.shape
    )


def periodic(**settings):
    return dtvcli.deblur(SEEN, PSF, weight=0.01, boundary="periodic", **settings, **EXACT).image


def test_tv_and_mdtv_agree_with_cvxpy():
    assert rms(periodic(model="tv"), solved(oracles.directional_rows(SEEN.shape))) < 2e-4
    assert rms(periodic(model="mdtv", balance=0.3), solved(oracles.multiple_degree_rows(SEEN.shape, 0.3))) < 2e-4


def test_atv_agrees_with_cvxpy_and_is_2d_without_adaptiveness():
    rows = [[0.5 * oracles.difference(SEEN.shape, 0, 1, True)], [1.5 * oracles.difference(SEEN.shape, 1, 0, True)]]
    assert rms(periodic(model="atv", beta=(0.5, 1.5)), solved(rows)) < 2e-4
    np.testing.assert_array_equal(periodic(model="2d", adaptiveness=0), periodic(model="atv"))


@pytest.mark.parametrize("count", [2, 4])
def test_directional_models_agree_with_cvxpy(count):
    rows = [
        (oracles.difference(SEEN.shape, *step, True) @ oracles.convolution(SEEN.shape, taps)).toarray() * 1.4
        + 0.3 * oracles.difference(SEEN.shape, *step, True).toarray()
        for step, taps in zip(((0, 1), (1, 0), (1, 1), (1, -1)), wedges.wedges(count), strict=False)
    ]
    assert (
        rms(
            periodic(model=f"{count}d", adaptiveness=0.7), solved(lambda us: sum(cp.norm1(row @ us[0]) for row in rows))
        )
        < 2e-4
    )


def test_adaptive_agrees_with_cvxpy():
    plan = Deblur.checked(psf=PSF, weight=0.01, boundary="periodic", refine=False).plan(Stack.of([SEEN[None]]))
    cosine, sine, q, w = plan.model.prior(
        solve(plan.term(SEEN[None]), Model("tv"), 0.01 / plan.noise.unit, FIRST_PASS)[0]
    ).guide
    rows = oracles.adaptive_rows(SEEN.shape, np.degrees(np.arctan2(sine, cosine)), q, w, SHARP.coefficients)
    assert rms(periodic(refine=False), solved(rows)) < 3e-4


def test_unknown_boundary_agrees_with_cvxpy():
    frame = (12, 15)
    inside = np.pad(np.ones(SEEN.shape, bool), 1).ravel()
    exact = oracles.minimiser(
        SEEN.reshape(1, -1), 0.01, oracles.directional_rows(frame), oracles.convolution(frame, PSF)[inside]
    )
    assert (
        rms(dtvcli.deblur(SEEN, PSF, model="tv", weight=0.01, **EXACT).image, exact.reshape(frame)[1:-1, 1:-1]) < 3e-4
    )


@pytest.mark.parametrize("count", [2, 4])
def test_wedges_sum_to_one_and_each_passes_its_own_stripes(count):
    taps = wedges.wedges(count)
    np.testing.assert_allclose(sum(taps), np.pad([[1]], 15), atol=1e-12)
    for own, degrees in zip(taps, (0, 90, -45, 45), strict=False):
        assert signal.convolve(stripes(degrees, 4), own, "valid").std() == pytest.approx(0.5**0.5, rel=0.03)


def test_the_papers_toy_example():
    """Stripes that run down the picture want the differences along them weighted more."""
    clean, psf = 0.5 + 0.3 * np.sign(stripes(90, 16, (64, 64)) + 1e-6), as_psf("gaussian:1.8:9")
    seen = noised(ndimage.convolve(clean, psf, mode="wrap"), 0.01)
    scores = [
        psnr(dtvcli.deblur(seen, psf, model="atv", beta=beta, weight=1e-3, boundary="periodic").image, clean)
        for beta in ((0.5, 1.5), (1, 1), (1.5, 0.5))
    ]
    assert scores[0] > scores[1] + 0.5 > scores[2] + 1


@pytest.mark.parametrize("spec", ["gaussian:1.8:9", "disk:3", "motion:11:30"])
@pytest.mark.parametrize("sigma", [0, 0.01])
def test_no_options_beats_tuned_wiener_on_8_bit_pictures(spec, sigma):
    psf = as_psf(spec)
    seen = np.round(255 * noised(ndimage.convolve(CAMERA, psf), sigma)) / 255
    tuned = max(
        psnr(wiener(np.pad(seen, 40, "symmetric"), psf, balance)[40:-40, 40:-40], CAMERA)
        for balance in np.logspace(-4, -1, 7)
    )
    assert psnr(dtvcli.deblur(seen, psf).image, CAMERA) > tuned + 1


def test_a_slightly_wrong_psf_still_helps():
    seen = np.round(255 * ndimage.convolve(CAMERA, as_psf("motion:15:30"))) / 255
    assert psnr(dtvcli.deblur(seen, "motion:16:33").image, CAMERA) > psnr(seen, CAMERA) + 2


@pytest.mark.parametrize("model", MODELS)
def test_every_model_sharpens_colour_with_its_automatic_weight(model):
    clean = data.astronaut()[60:160, 160:270] / 255
    seen = noised(ndimage.convolve(clean, as_psf("disk:3")[..., None]), 0.005)
    result = dtvcli.deblur(seen, "disk:3", model=model, channel_axis=-1)
    assert result.solver.converged
    assert psnr(result.image, clean) > psnr(seen, clean) + 4


@pytest.mark.parametrize("model", MODELS)
def test_a_constant_does_not_ring(model):
    np.testing.assert_allclose(dtvcli.deblur(np.full((40, 50), 0.5), "box:5", model=model).image, 0.5, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2)])
def test_the_smallest_pictures_keep_their_level(shape):
    np.testing.assert_allclose(dtvcli.deblur(np.full(shape, 0.5), "box:1").image, 0.5, atol=1e-6)


def test_counts_with_a_black_half_stay_finite():
    seen = np.random.default_rng(0).poisson(20.0 * (STEP > 0.5))
    assert np.abs(dtvcli.deblur(seen, "gaussian:1").image).max() < 60


@pytest.mark.parametrize("size", [4, 5])
def test_a_dot_stays_put(size):
    psf, seen = np.random.default_rng(0).random((size, size)), np.zeros((32, 32))
    seen[15 - size // 2 :, 17 - size // 2 :][:size, :size] = psf
    assert np.unravel_index(dtvcli.deblur(seen, psf).image.argmax(), seen.shape) == (15, 17)


def test_an_asymmetric_psf_of_any_scale_puts_the_edge_back():
    psf = np.array([[0, 0, 0.5, 0.3, 0.2]])
    seen = ndimage.convolve(STEP, psf)
    result = dtvcli.deblur(seen, psf).image
    assert np.abs(result - STEP).max() < 0.02
    np.testing.assert_allclose(dtvcli.deblur(seen, 255 * psf).image, result, atol=1e-5)


@pytest.mark.parametrize(
    ("spec", "along", "across"),
    [
        ("gaussian:1.3", 1.69, 1.69),
        ("disk:7.3", 7.3**2 / 4 + 1 / 12, 7.3**2 / 4 + 1 / 12),
        ("box:5", 2, 2),
        ("box:4", 1.5, 1.5),
        ("motion:15:0", 224 / 12, 0),
        ("motion:20.5:30", 20.5**2 / 12, 1 / 6),
    ],
)
def test_parametric_psfs_are_centred_and_have_their_moments(spec, along, across):
    psf, turn = as_psf(spec), np.radians(30 if spec.endswith("30") else 0)
    down, right = np.indices(psf.shape) - np.array(psf.shape)[:, None, None] // 2
    x, y = right * np.cos(turn) - down * np.sin(turn), right * np.sin(turn) + down * np.cos(turn)
    assert [np.sum(psf * x), np.sum(psf * y)] == pytest.approx([0, 0], abs=1e-5)
    assert [np.sum(psf * x * x), np.sum(psf * y * y)] == pytest.approx([along, across], rel=0.01, abs=0.02)


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (np.zeros((3, 3)), "all zero"),
        ([[1, np.nan]], "not finite"),
        (np.ones((3, 3, 3)), "3-D"),
        (np.ones((200, 3)), "larger than the image"),
        ([[1, -1]], "add up"),
        ("disk:-1", "positive"),
        ("motion:5", "LENGTH:ANGLE"),
        ("blob:3", "one of"),
    ],
)
def test_bad_psfs_say_what_is_wrong(psf, words):
    with pytest.raises(ValueError, match=words):
        dtvcli.deblur(STEP, psf)


@pytest.mark.parametrize("quality", [99, 97, 90])
def test_a_jpeg_s_rounding_is_not_amplified(quality):
    clean = data.coffee()[60:252, 150:342] / 255
    stored = iio.imwrite(
        "<bytes>",
        (255 * ndimage.gaussian_filter(clean, (1.2, 1.2, 0))).round().astype("u1"),
        extension=".jpg",
        quality=quality,
    )
    seen = iio.imread(stored)
    assert psnr(dtvcli.deblur(seen, "gaussian:1.2", channel_axis=2).image, clean) > psnr(seen / 255, clean) + 2
