"""Deblurring where the light is low, clipped or uneven, the PSF is wrong, or the image is a volume."""

import io

import cvxpy as cp
import numpy as np
import oracles
import pytest
from PIL import Image
from scenes import noised, psnr, rms
from scipy import ndimage
from skimage import data
from skimage.restoration import wiener

import dtvcli
from dtvcli.core.base.stacks import as_stack
from dtvcli.core.priors.models import Model
from dtvcli.core.solvers.admm import solve
from dtvcli.core.solvers.stopping import Stop
from dtvcli.core.terms.blur import CLIPPED_SHARE, DATA_PENALTY, Blur, Bound
from dtvcli.restore.deblur.method import Deblur
from dtvcli.restore.deblur.psf.formulas import as_psf

CAMERA = data.camera()[70:198, 170:298] / 255
SOFT = ndimage.gaussian_filter(CAMERA, 1.5)
PSF = np.array([[0, 1, 0], [1, 6, 3], [0, 2, 1]]) / 14


def counts(mean):
    return np.random.default_rng(0).poisson(mean).astype("u2")


def as_bytes(image):
    return (255 * image.clip(0, 1)).round().astype("u1")


def test_precisions_clipping_and_a_bound_agree_with_cvxpy():
    rng = np.random.default_rng(0)
    seen = noised(ndimage.convolve(1.3 * (rng.random((9, 11)) > 0.5), PSF, mode="wrap"), 0.1).clip(None, 1)
    precision, clipped = rng.uniform(0.5, 2, seen.shape), seen >= 1
    bound = Bound(np.zeros(1), 0.02)
    term = Blur(seen[None].astype("f4"), PSF, True, 0, precision.astype("f4"), clipped[None], bound)
    found = solve(term, Model("tv"), 0.02, Stop(2e-6, 4000))[0][0]

    u = cp.Variable(seen.size, nonneg=True)
    left = seen.ravel() - oracles.convolution(seen.shape, PSF) @ u
    share = CLIPPED_SHARE * precision / (precision + DATA_PENALTY)
    soft = (clipped * DATA_PENALTY * share / (1 - share)).ravel()
    misfit = (precision * ~clipped).ravel() @ cp.square(left) + soft @ cp.square(cp.pos(left))
    slopes = cp.vstack([rows @ u for rows in oracles.directional_rows(seen.shape)[0]])
    cp.Problem(cp.Minimize(misfit / 2 + 0.02 * cp.sum(cp.norm(slopes, 2, axis=0)))).solve()
    assert clipped.any() and (found < 1e-4).any() and rms(found, u.value.reshape(seen.shape)) < 1e-3


@pytest.mark.parametrize("kind", ["poisson", "white"])
def test_low_light_beats_tuned_wiener(kind):
    seen = counts(20 * SOFT) / 20 if kind == "poisson" else noised(SOFT, 0.2)
    padded, psf = np.pad(seen, 20, "symmetric"), as_psf("gaussian:1.5")
    tuned = max(psnr(wiener(padded, psf, each)[20:-20, 20:-20], CAMERA) for each in np.logspace(-1, 1.5, 9))
    result = dtvcli.deblur(seen, psf)
    assert (result.parameters["noise"], result.parameters["nonnegative"]) == (kind, kind == "poisson")
    assert psnr(result.image, CAMERA) > tuned and result.image.mean() == pytest.approx(seen.mean(), rel=0.005)


def test_stars_keep_their_photons_and_the_sky_stays_calm():
    sky, photons = np.full((192, 192), 20.0), np.array([1e3, 1e4, 1e5])
    sky[32::64, 32::64] += photons[:, None]
    found = 65535 * dtvcli.deblur(counts(ndimage.gaussian_filter(sky, 1.5)), "gaussian:1.5").image
    assert [(found[row - 6 : row + 7, 90:103] - 20).sum() for row in (32, 96, 160)] == pytest.approx(photons, rel=0.15)
    assert (found[154:167, 90:103] - 20).sum() == pytest.approx(1e5, rel=0.03)
    assert found.min() >= 0 and found[56:72].std() < 20**0.5 and found[160, 96] > 2e4


def test_a_lone_object_keeps_its_detail():
    clean = np.pad(CAMERA[40:88, 40:88], 120, constant_values=0.02)
    seen = counts(2000 * ndimage.gaussian_filter(clean, 1.5)) / 2000
    assert psnr(dtvcli.deblur(seen, "gaussian:1.5").image, clean) > psnr(seen, clean) + 2.5


@pytest.mark.parametrize("top", [255, 4095])
def test_a_clipped_lamp_stays_lit_and_does_not_ring(top):
    clean = 0.5 * CAMERA
    lit = clean.copy()
    lit[29:32, 29:32] = 30
    scores = []
    for scene in clean, lit:
        seen = (top * noised(ndimage.uniform_filter(scene, 9), 0.004).clip(0, 1)).round()
        seen = seen.astype("u1" if top == 255 else "u2")
        found = dtvcli.deblur(seen, "box:9").image * np.iinfo(seen.dtype).max / top
        scores.append(psnr(found[:, 50:], clean[:, 50:]))
    assert scores[1] > scores[0] - 0.5 and found[30, 30] > 0.999


def test_print_on_clipped_paper_is_sharpened():
    clean = np.where(data.page()[40:168, :128] < 70, 0.1, 1.1)
    seen = as_bytes(noised(ndimage.gaussian_filter(clean, 1.5), 0.003))
    found = dtvcli.deblur(seen, "gaussian:1.5").image
    assert psnr(found.clip(0, 1), clean.clip(0, 1)) > psnr(seen / 255, clean.clip(0, 1)) + 1.5


def test_a_hot_pixel_moves_no_weight_and_can_be_removed():
    seen = np.round(100 + 255 * noised(SOFT, 0.005)).astype("u2")
    hot = seen.copy()
    hot[30, 30] = 60000
    plain, kept = (dtvcli.deblur(each, "gaussian:1.5", max_iter=24) for each in (seen, hot))
    assert kept.parameters["weight"] == pytest.approx(plain.parameters["weight"], rel=0.2)
    removed = dtvcli.deblur(hot, "gaussian:1.5", remove_outliers=True)
    assert removed.outliers[30, 30] and 65535 * rms(removed.image, plain.image) < 1
    hot[3::9, 5::11] = 0
    assert any("--remove-outliers" in each for each in dtvcli.deblur(hot, "gaussian:1.5", max_iter=4).warnings)


def test_an_exact_lopsided_psf_is_believed():
    psf = np.zeros((10, 10))
    psf[5, 1:] = psf[1:, 1] = 1 / 17
    seen = noised(ndimage.convolve(CAMERA, psf), 0.002)
    untold, told = (dtvcli.deblur(seen, psf, sigma=sigma).parameters["weight"] for sigma in (None, 0.002))
    assert untold == pytest.approx(told, rel=0.3)


@pytest.mark.parametrize("border", [0, 20])
def test_a_sensor_s_stripes_are_not_amplified(border):
    seen = noised(ndimage.gaussian_filter(CAMERA, 1.2), 0.03) + np.random.default_rng(1).normal(0, 0.03, 128)
    seen[:, :border] = np.nan
    found = dtvcli.deblur(seen, "gaussian:1.2").image
    assert psnr(found[:, border:], CAMERA[:, border:]) > psnr(seen[:, border:], CAMERA[:, border:])


def test_a_psf_that_is_too_wide_is_doubted():
    seen = as_bytes(ndimage.gaussian_filter(CAMERA, 0.7))
    assert "too wide" in dtvcli.deblur(seen, "gaussian:1.5").warnings[0]
    assert not dtvcli.deblur(seen, "gaussian:0.7").warnings


@pytest.mark.parametrize("width", [0.8, 1.5])
def test_a_jpeg_s_blocks_are_not_sharpened(width):
    Image.fromarray(as_bytes(ndimage.gaussian_filter(CAMERA, width))).save(file := io.BytesIO(), "jpeg", quality=80)
    seen = np.asarray(Image.open(file))
    assert psnr(dtvcli.deblur(seen, f"gaussian:{width}").image, CAMERA) > psnr(seen / 255, CAMERA) + 2


def test_a_given_weight_keeps_the_papers_problem_unless_more_is_asked():
    seen = as_bytes(ndimage.gaussian_filter(1.0 * (CAMERA[:48, :48] > 0.5), 1))
    settings = {"model": "atv", "weight": 1e-4}
    plain = dtvcli.deblur(seen, "gaussian:1.2", **settings).image
    np.testing.assert_allclose(dtvcli.deblur(seen / 255, "gaussian:1.2", **settings).image, plain, atol=1e-3)
    assert plain.min() < -0.05 and dtvcli.deblur(seen, "gaussian:1.2", nonnegative=True, **settings).image.min() == 0


def test_adaptiveness_follows_the_pattern():
    row, column = np.indices((64, 64))
    patterns = np.where((row < 32) == (column < 32), row, column) // 4 % 2, (row // 4 % 2 + column // 4 % 2) / 2
    chosen = []
    for pattern in patterns:
        seen = noised(ndimage.convolve(0.2 + 0.6 * pattern, as_psf("gaussian:1.8:9"), mode="wrap"), 0.0055)
        method = Deblur.checked(psf="gaussian:1.8:9", model="2d", adaptiveness="auto", boundary="periodic")
        chosen.append(method.plan(as_stack(seen, None)[0]).model.adaptiveness)
    assert chosen[0] < 0.5 <= chosen[1]
    assert Deblur.checked(psf="box:3", model="2d").plan(as_stack(seen, None)[0]).model.adaptiveness == 0.5


def test_high_effort_lifts_a_brick_wall():
    clean = data.brick()[:96, :96] / 255
    seen = noised(ndimage.gaussian_filter(clean, 1.2), 0.02)
    normal, high = (psnr(dtvcli.deblur(seen, "gaussian:1.2", effort=each).image, clean) for each in (None, "high"))
    assert high > normal + 0.1


@pytest.mark.xfail(reason="on this drawn weave, pooling adds nothing to the default's 21.3 dB", strict=True)
def test_high_effort_lifts_a_weave():
    row, column = np.indices((96, 96))
    clean = 0.2 + 0.3 * (row % 7 < 3) + 0.3 * ((column + row // 7 * 3) % 9 < 4)
    seen = noised(ndimage.gaussian_filter(clean, 1.2), 0.02)
    normal, high = (psnr(dtvcli.deblur(seen, "gaussian:1.2", effort=each).image, clean) for each in (None, "high"))
    assert high > normal + 0.1


def test_each_colour_may_have_its_own_psf():
    clean, widths = data.astronaut()[60:156, 160:256] / 255, (1, 2, 1)
    seen = noised(np.dstack([ndimage.gaussian_filter(clean[..., k], width) for k, width in enumerate(widths)]), 0.004)
    own, shared = (
        psnr(dtvcli.deblur(seen, "gaussian:1", channel_psf=more, channel_axis=-1).image, clean)
        for more in ({1: "gaussian:2"}, None)
    )
    assert own > shared + 1


def test_a_volume_is_deblurred_in_depth_and_its_bricks_agree():
    clean = 0.2 + 0.6 * (ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((24, 32, 80)), 2.5) > 0)
    seen = noised(ndimage.gaussian_filter(clean, (2, 1, 1)), 0.01)
    plan = Deblur.checked(psf="gaussian:2,1,1").plan(as_stack(seen, None, True)[0])
    whole = plan.apply(seen[None]).image[0]
    assert psnr(whole, clean) > psnr(dtvcli.deblur(seen, "gaussian:1").image, clean) + 2
    box = np.s_[0:24, 0:32, 0 : 32 + plan.halos[2]]
    assert rms(plan.for_tile(box).apply(seen[None, *box]).image[0, ..., :32], whole[..., :32]) < 2e-3


def test_directions_belong_to_their_own_number_of_axes():
    fibres = np.broadcast_to(ndimage.gaussian_filter(noised(np.zeros((16, 1, 20)), 1), 1.5), (16, 20, 20))
    found = dtvcli.deblur(noised(fibres, 0.02), "gaussian:1,1,1", model="dtv", volume=True, max_iter=8).parameters
    assert abs(found["direction"][1]) > 0.99 and found["anisotropy"] > 1
    with pytest.raises(ValueError, match="only to planes"):
        dtvcli.deblur(fibres, "gaussian:1,1,1", angle=10, volume=True)
    with pytest.raises(ValueError, match="only with --volume"):
        dtvcli.deblur(SOFT, "box:3", direction=(1, 0, 0))
