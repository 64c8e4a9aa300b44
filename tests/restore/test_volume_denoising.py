"""Denoising in three dimensions, as a user meets it."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import noised, psnr, rms
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import dtvcli
from dtvcli.analysis import volumes
from dtvcli.analysis.noise.model import Noise
from dtvcli.core.base.grid import Stack
from dtvcli.core.base.sampling import bricks
from dtvcli.restore.denoise.method import UNEVEN, Denoise
from dtvcli.restore.denoise.volumes import UNRELATED, Mixture

SAMPLE = Path(__file__).parents[2] / "sample_images/fibres.tif"
SHAPE = 16, 48, 48
RANDOM = np.random.default_rng(0).standard_normal(SHAPE)
PORES = 0.5 + 0.3 * np.tanh(60 * ndimage.gaussian_filter(RANDOM, 2.5, mode="wrap"))
CAMERA = data.camera()[90:154, 200:264] / 255


def fibres(direction, spacing=(1, 1, 1), shape=(24, 40, 40)):
    waves = np.stack(np.meshgrid(*map(np.fft.fftfreq, shape, spacing), indexing="ij"), -1)
    gain = np.exp(-2 * np.pi**2 * ((12 * waves @ direction) ** 2 + 1.8**2 * (waves**2).sum(-1)))
    values = np.fft.ifftn(np.fft.fftn(noised(np.zeros(shape), 1, 5)) * gain).real
    return 0.5 + 0.15 * values / values.std()


def test_tv_is_scikit_images():
    seen = noised(PORES[:6, :10, :17])
    found = dtvcli.denoise(seen, volume=True, model="tv", weight=0.06, tol=1e-6, max_iter=20_000)
    assert rms(found.image, denoise_tv_chambolle(seen, 0.06, eps=0, max_num_iter=2000)) < 3e-4


@pytest.mark.parametrize("options", [{}, {"model": "tv"}, {"refine": False}])
def test_a_volume_beats_its_planes(options):
    seen = noised(PORES)
    whole, planes = (dtvcli.denoise(seen, volume=volume, sigma=0.1, **options) for volume in (True, False))
    assert psnr(whole.image, PORES) > psnr(planes.image, PORES) + 0.7 and not whole.warnings


def test_high_effort_changes_little_and_is_better():
    clean = tifffile.imread(SAMPLE)[:24, :40, :40] / 255
    normal, high = (dtvcli.denoise(noised(clean), volume=True, effort=each).image for each in ("normal", "high"))
    assert 1e-4 < rms(high, normal) < 0.01 and psnr(high, clean) > psnr(normal, clean) > 32


def test_dtv_finds_fibres_in_long_voxels():
    direction, spacing = np.array([2, 6, -3]) / 7, (2, 1, 1)
    clean = fibres(direction, spacing)
    plain, directed = (
        dtvcli.denoise(noised(clean), volume=True, spacing=spacing, model=name, sigma=0.1) for name in ("tv", "dtv")
    )
    assert abs(direction @ directed.parameters["direction"]) > 0.99 and directed.parameters["shape"] == "fibre"
    assert psnr(directed.image, clean) > psnr(plain.image, clean) + 0.7 and "angle" not in directed.parameters


def test_a_given_normal_is_taken_for_one():
    normal = np.array([6, 2, 3]) / 7
    clean = 0.5 + 0.2 * np.sin(0.7 * np.tensordot(normal, np.indices(SHAPE), 1))
    found = dtvcli.denoise(noised(clean), volume=True, direction=normal, anisotropy=4, sigma=0.1)
    assert found.parameters["shape"] == "sheet" and psnr(found.image, clean) > 31


def test_photons_keep_their_light():
    clean = 40 * (PORES - 0.17)
    seen = np.random.default_rng(1).poisson(clean).astype(float)
    whole, planes = (dtvcli.denoise(seen, volume=volume) for volume in (True, False))
    assert whole.noise["curves"] and rms(whole.image, clean) < 0.85 * rms(planes.image, clean)
    assert whole.image.mean() == pytest.approx(seen.mean(), rel=2e-3)


def test_still_frames_beat_their_mean():
    seen = noised(np.stack([CAMERA] * 8))
    assert psnr(dtvcli.denoise(seen, volume=True).image, CAMERA) > psnr(seen.mean(axis=0), CAMERA) + 1


@pytest.mark.parametrize("kind", ["unrelated", "copies"])
def test_slices_that_cannot_help_are_denoised_alone(kind):
    turned = np.stack([np.roll(np.rot90(CAMERA, k), 11 * k, 1) for k in range(4)])
    seen = noised(turned, 0.05) if kind == "unrelated" else np.stack([noised(CAMERA, 0.05)] * 4)
    found = dtvcli.denoise(seen, volume=True)
    assert UNRELATED in found.warnings
    np.testing.assert_array_equal(found.image, dtvcli.denoise(seen).image)


def test_a_brick_of_unrelated_slices_has_their_own_plans():
    seen = np.stack([noised(np.rot90(CAMERA, k), 0.02 + 0.03 * k, k) for k in range(3)])[None]
    plan = Denoise.checked().plan(Stack.of([seen]))
    brick = plan.for_tile(np.s_[2:3, 0:64, 0:64]).apply(seen[:, 2:])
    assert brick.parameters["sigma"] == pytest.approx(0.08, rel=0.15)
    np.testing.assert_array_equal(brick.image, plan.apply(seen).image[:, 2:])


def test_a_pan_is_followed():
    clean = np.stack([data.page()[20 + k : 68 + k, 30 + 2 * k : 78 + 2 * k] / 255 for k in range(8)])
    whole, planes = (dtvcli.denoise(noised(clean, 0.06), volume=volume, sigma=0.06).image for volume in (True, False))
    assert psnr(whole, clean) > psnr(planes, clean) + 1


def test_noise_that_grows_with_depth_is_named():
    seen = noised(np.stack([CAMERA] * 6), np.linspace(0.02, 0.15, 6)[:, None, None])
    assert UNEVEN in dtvcli.denoise(seen, volume=True).warnings


def test_thick_slices_gain_from_a_mixture():
    clean = np.tanh(60 * ndimage.gaussian_filter(noised(np.zeros((24, 64, 64)), 1), 2.5))[::3] / 3
    seen = noised(clean, 0.06)
    assert isinstance(Denoise.checked().plan(Stack.of([seen[None]])), Mixture)
    assert psnr(dtvcli.denoise(seen, volume=True).image, clean) > psnr(dtvcli.denoise(seen).image, clean)


def test_noise_that_slices_share_is_measured_and_removed():
    noise = ndimage.convolve1d(noised(np.zeros(SHAPE), 1, 3), [1, 2, 1], 0, mode="wrap") / 6**0.5
    seen = PORES + 0.1 * noise
    found = volumes.survey(bricks(Stack.of([seen[None]])), Noise.plain([seen[:1]], 0.1), False).correlation
    np.testing.assert_allclose(found[len(found) // 2 :][:4], [1, 4 / 6, 1 / 6, 0], atol=0.1)
    assert psnr(dtvcli.denoise(seen, volume=True).image, PORES) > psnr(dtvcli.denoise(seen).image, PORES)


def test_colours_missing_voxels_and_outliers():
    clean = np.stack([PORES, 0.8 * PORES, 1 - PORES], -1)[:8]
    seen = noised(clean, 0.05)
    seen[2, 5:9, 5:9], seen[4, 20, 20] = np.nan, 5
    found = dtvcli.denoise(seen, volume=True, channel_axis=-1, remove_outliers=True)
    np.testing.assert_array_equal(np.isnan(found.image), np.isnan(seen))
    assert found.outliers[4, 20, 20].all() and np.nanstd(found.image - clean) < 0.02


def test_each_volume_of_a_series_has_its_own_noise():
    seen = np.stack([noised(PORES, 0.02), noised(PORES, 0.15)])
    for together, alone in zip(dtvcli.denoise(seen, volume=True).image, seen, strict=True):
        assert psnr(together, PORES) > psnr(dtvcli.denoise(alone, volume=True).image, PORES) - 0.2


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 20, 20), (2, 3, 40), (30, 1, 2), (3, 17, 1)])
@pytest.mark.parametrize("options", [{"effort": "high"}, {"model": "dtv"}])
def test_any_shape_will_do(shape, options):
    seen = noised(np.full(shape, 0.5))
    assert rms(dtvcli.denoise(seen, volume=True, sigma=0.1, **options).image, 0.5) <= rms(seen, 0.5) + 1e-6


@pytest.mark.parametrize("depth", [2, 3, 5])
def test_a_few_slices_beat_their_planes(depth):
    seen, clean = noised(PORES[:depth]), PORES[:depth]
    whole, planes = (dtvcli.denoise(seen, volume=volume, sigma=0.1).image for volume in (True, False))
    assert psnr(whole, clean) > psnr(planes, clean)


def test_no_contrast_is_too_high():
    clean = 1e4 * (PORES > 0.5)
    assert rms(dtvcli.denoise(noised(clean, 1), volume=True, sigma=1).image, clean) < 1


def test_threads_change_nothing():
    seen = noised(np.tile(PORES, (3, 2, 1))[..., :16])
    one, three = (dtvcli.denoise(seen, volume=True, sigma=0.1, effort="high", jobs=jobs).image for jobs in (1, 3))
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"volume": True, "angle": 30}, "only to planes"),
        ({"direction": (1, 0, 0)}, "only with"),
        ({"volume": True, "direction": (0, 0, 0)}, "not all zero"),
        ({"volume": True, "direction": (1, 0, 0), "model": "tv"}, "dtv"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, words):
    with pytest.raises(dtvcli.OptionError, match=words):
        dtvcli.denoise(PORES, **options)


def test_mdtv_has_its_own_models_and_refuses_tgv():
    seen = noised(PORES[:8, :24, :24])
    whole, planes = (dtvcli.mdtv(seen, volume=volume, sigma=0.1, balance=0.5) for volume in (True, False))
    assert whole.solver.converged and rms(whole.image, PORES[:8, :24, :24]) < rms(planes.image, PORES[:8, :24, :24])
    with pytest.raises(dtvcli.OptionError, match="no form for volumes"):
        dtvcli.mdtv(seen, volume=True, model="tgv")
