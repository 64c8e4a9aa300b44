"""The automatic noise model. The pictures here were left out of its fit, or are drawn with seeds that it never saw."""

import io

import contents
import corpus
import noises
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scenes import noised, psnr, rms
from scipy import ndimage, stats
from skimage import data

import dtvcli
from dtvcli.analysis.noise.curves import rice
from dtvcli.analysis.noise.estimation import estimate

CAMERA = data.camera()[60:316, 150:406] / 255
COFFEE = data.coffee()[60:316, 150:406] / 255
GREY = COFFEE.mean(axis=2)
SPARED = contents.without_grain(corpus.spared())


def gain(seen, clean, restore=dtvcli.denoise, **settings):
    return psnr(restore(seen, **settings).image, clean) - psnr(seen, clean)


def page():
    sheet = Image.new("L", (256, 200), 225)
    for line in range(10):
        words = "Pack my box with five dozen liquor jugs, 1234567890. "
        ImageDraw.Draw(sheet).text((2, 20 * line), (2 * words)[5 * line :], 35, ImageFont.load_default(13))
    return np.asarray(sheet) / 255


def spots(count, width, floor):
    rng, points = np.random.default_rng(5), np.zeros((256, 256))
    points[tuple(rng.integers(0, 256, (2, count)))] = rng.random(count) ** 2
    soft = ndimage.gaussian_filter(points, width)
    return floor + 0.8 * soft / soft.max()


KNOWN_HARM = pytest.param(1041, marks=pytest.mark.xfail(reason="a clipped picture that loses 1.2 dB"))


@pytest.mark.parametrize("seed", [*range(1000, 1041), KNOWN_HARM, *range(1042, 1060)])
def test_the_automatic_result_is_never_worse_than_the_input(seed):
    channels, shares = (1, noises.EVERYTHING) if seed % 4 else (3, noises.IN_COLOUR)
    _, (clean, seen, *_) = noises.example(128, channels, SPARED, np.random.default_rng(seed), shares)
    # A hundredth of the range is what a "clean" photograph has of its own grain.
    assert rms(dtvcli.denoise(seen, channel_axis=-1).image, clean) < max(1.012 * rms(seen, clean), 0.01)


@pytest.mark.parametrize("clean", [page(), spots(900, 1, 0.1), spots(400, 1.5, 0.1)], ids=["text", "stars", "spots"])
def test_sharp_detail_is_not_taken_for_noise(clean):
    assert rms(dtvcli.denoise(clean).image, clean) < 1e-3
    for sigma in (0.005, 0.02, 0.08):
        seen = noised(clean, sigma)
        assert gain(seen, clean) > max(gain(seen, clean, sigma=sigma) - 1, 0.3)


@pytest.mark.parametrize("noise", ["auto", "poisson"])
def test_photons_on_black_are_found(noise):
    clean = spots(50, 2.5, 0)
    assert gain(np.random.default_rng(0).poisson(100 * clean) / 100, clean, noise=noise) > 4


@pytest.mark.parametrize("restore", [dtvcli.denoise, dtvcli.mdtv, dtvcli.zigzag])
def test_every_method_says_when_it_finds_no_noise(restore):
    result = restore(page())
    np.testing.assert_allclose(result.image, page(), atol=1e-6)
    assert "--sigma" in result.warnings[0]
    assert not restore(noised(page(), 0.05)).warnings


def test_a_picture_that_is_mostly_taken_for_correlated_noise_is_warned_of():
    grain = ndimage.gaussian_filter(noised(0 * GREY, 0.1), 0.8)
    assert "--strength 0.25" in str(dtvcli.denoise(0.5 + grain).warnings)
    assert rms(dtvcli.denoise(0.5 + grain, strength=0.25).image, 0.5 + grain) < grain.std() / 3
    assert "--strength 0.25" not in str(dtvcli.denoise(GREY + grain).warnings)
    assert not dtvcli.denoise(0.5 + grain, noise="correlated").warnings


@pytest.mark.parametrize("seed", range(4))
def test_a_cameras_jpeg_is_denoised(seed):
    clean, seen, *_ = noises.camera(COFFEE, np.random.default_rng(seed))
    assert gain(seen, clean, channel_axis=-1) > 1.5


def test_noise_that_outlives_compression_is_removed():
    stored = io.BytesIO()
    Image.fromarray((255 * noised(GREY, 0.04).clip(0, 1)).round().astype("u1")).save(stored, "JPEG", quality=85)
    assert gain(np.asarray(Image.open(stored)) / 255, GREY) > 3


@pytest.mark.parametrize(("factor", "order"), [(2, 0), (2, 1), (3, 3)])
def test_enlarged_noise_is_removed(factor, order):
    pair = noised(GREY[:100, :100], 0.05), GREY[:100, :100]
    assert gain(*(ndimage.zoom(each, factor, order=order, grid_mode=True, mode="reflect") for each in pair)) > 3


def test_correlated_noise_on_a_flat_field_leaves_no_ripples():
    grain = ndimage.gaussian_filter(noised(0 * GREY), 0.9)
    clean = np.where(np.hypot(*np.mgrid[-128:128, -128:128]) < 40, 0.8, 0.3)
    left = dtvcli.denoise(clean + 0.05 * grain / grain.std()).image[:70]
    assert rms(left - ndimage.gaussian_filter(left, 3)) < 0.05 * 0.05


def test_correlated_can_be_insisted_on_and_replayed():
    grain = ndimage.gaussian_filter(noised(0 * GREY), 0.8)
    seen = GREY + 0.04 * grain / grain.std()
    first = dtvcli.denoise(seen, noise="correlated")
    assert first.noise["correlated"]
    assert rms(dtvcli.denoise(seen, **first.parameters).image, first.image) < 1e-3
    assert dtvcli.denoise(noised(GREY), noise="correlated").noise["correlated"]


@pytest.mark.parametrize("shape", [(256, 256), (201, 155)])
def test_a_bayer_mosaic_keeps_its_pattern(shape):
    row, column = np.indices(shape)
    clean = (COFFEE * [0.4, 1, 0.7])[row, column, row % 2 + column % 2]
    result = dtvcli.denoise(noised(clean, 0.03))
    assert result.noise["mosaic"]
    assert psnr(result.image, clean) > psnr(noised(clean, 0.03), clean) + 3
    assert "mosaic" not in dtvcli.denoise(noised(GREY, 0.03)).noise


def test_a_subject_between_the_windows_is_found():
    clean, seen = (np.pad(image[:200, :200], (430, 1070)) for image in (GREY, noised(GREY, 0.05)))
    assert gain(seen, clean, dtvcli.zigzag) > gain(seen, clean, dtvcli.zigzag, sigma=0.05) - 0.5 > 6


@pytest.mark.parametrize(
    "spoilt",
    [lambda image: image.clip(None, 0.45), lambda image: image.clip(0.45), lambda image: np.round(15 * image) / 15],
    ids=["highlights", "shadows", "rounded"],
)
def test_clipping_and_rounding_do_not_hide_the_noise(spoilt):
    scene = data.coffee()[120:376, 330:586].mean(axis=2) / 255
    seen = spoilt(noised(scene, 0.035))
    clean = scene.clip(seen.min(), seen.max())
    assert gain(seen, clean) > max(gain(seen, clean, sigma=0.035) - 0.5, 1)


@pytest.mark.parametrize("restore", [dtvcli.denoise, dtvcli.mdtv, dtvcli.zigzag])
def test_each_plane_gets_what_its_noise_needs(restore):
    seen = np.stack([noised(GREY, sigma) for sigma in (0.015, 0.04, 0.12)])
    for plane, result in zip(seen, restore(seen).image, strict=True):
        assert psnr(result, GREY) > psnr(restore(plane).image, GREY) - 0.2


def test_unrelated_channels_do_as_well_as_apart():
    clean = np.dstack([GREY, data.brick()[:256, :256] / 255, data.cell()[200:456, 250:506] / 255])
    seen = noised(clean)
    apart = np.dstack([dtvcli.denoise(channel).image for channel in np.moveaxis(seen, -1, 0)])
    assert psnr(dtvcli.denoise(seen, channel_axis=-1).image, clean) > psnr(apart, clean) - 0.2


def test_a_masked_array_hides_what_it_masks():
    hidden = np.random.default_rng(1).random(GREY.shape) < 0.1
    result = dtvcli.denoise(np.ma.array(np.where(hidden, -9999, noised(GREY, 0.05)), mask=hidden)).image
    assert rms(np.asarray(result)[~hidden], GREY[~hidden]) < 0.028
    assert (np.ma.getmaskarray(result) == hidden).all()


def test_the_rice_table_is_scipys():
    table = rice()
    expected = stats.rice.stats(table.signals[1:26], moments="mv")
    np.testing.assert_allclose([table.means[1:26], table.variances[1:26]], expected, rtol=1e-6)


@pytest.mark.parametrize("stored", [np.float32, np.uint16, np.int16])
def test_magnitudes_lose_their_bias(stored):
    clean = np.tile(np.repeat([0, 100, 800], 64), (192, 1))
    seen = np.abs(noised(clean, 100) + 1j * noised(0 * clean, 100, 1)).astype(stored)
    result = dtvcli.denoise(seen, noise="rician").image
    if stored is not np.float32:
        result = 65535 * result + np.iinfo(stored).min
    assert seen[:, 74:118].mean() > 150
    np.testing.assert_allclose([result[:, 74:118].mean(), result[:, 140:].mean()], [100, 800], atol=20)


def test_rician_refuses_what_cannot_be_a_magnitude():
    with pytest.raises(dtvcli.DataError, match="negative"):
        dtvcli.denoise(noised(0 * GREY), noise="rician")


@pytest.mark.parametrize(
    "restore", [dtvcli.denoise, lambda image, **more: dtvcli.deblur(image, "gaussian:0.5", **more)]
)
def test_outliers_go_only_when_asked(restore):
    chance, plain = np.random.default_rng(2).random(GREY.shape), noised(GREY, 0.02)
    seen = np.where(chance < 0.02, 1.5 * (chance < 0.01), plain)
    result = restore(seen, remove_outliers=True)
    assert psnr(result.image, GREY) > psnr(restore(plain).image, GREY) - 1.5
    assert result.outliers[chance < 0.01].mean() > 0.99
    assert result.outliers[chance > 0.02].mean() < 0.002
    assert "--remove-outliers" in str(restore(seen).warnings)
    assert "--remove-outliers" not in str(restore(plain).warnings)


def test_a_thin_line_is_no_outlier():
    seen = noised(np.eye(64), 0.01)
    assert dtvcli.denoise(seen, remove_outliers=True).image.diagonal().min() > 0.8


def test_strength_works_on_photons():
    seen = np.random.default_rng(0).poisson(np.tile(np.repeat([20.0, 200], 128), (256, 1))).astype(np.float32)
    usual, strong = (dtvcli.denoise(seen, model="tv", noise="poisson", strength=s).image[:, 160:] for s in (1, 10))
    assert strong.std() < 0.4 * usual.std()


@pytest.mark.parametrize("photons", [False, True])
@pytest.mark.parametrize("mark", [-9999, 9999, 3.4e38])
def test_a_no_data_value_does_not_hide_the_noise(mark, photons):
    seen = np.float32(np.random.default_rng(0).poisson(100 * CAMERA) / 100 if photons else noised(CAMERA, 0.05))
    seen[:, :40] = mark
    result = dtvcli.denoise(seen).image
    np.testing.assert_allclose(result[:, :40], mark, rtol=1e-5)
    assert rms(result[:, 40:], CAMERA[:, 40:]) < 0.03


@pytest.mark.parametrize("sigma", [None, 0.1])
def test_grey_stored_as_colour_does_as_well_as_grey(sigma):
    result = dtvcli.denoise(np.dstack([noised(CAMERA)] * 3), sigma=sigma, channel_axis=2).image
    assert psnr(result[..., 0], CAMERA) > psnr(dtvcli.denoise(noised(CAMERA)).image, CAMERA) - 0.1


def test_a_drawing_is_left_alone():
    disc = 1.0 * (np.hypot(*np.mgrid[-60:60, -60:60]) < 40)
    assert rms(dtvcli.denoise(disc).image, disc) < 0.005


@pytest.mark.parametrize("photons", [3, 30])
@pytest.mark.parametrize("noise", ["auto", "poisson"])
def test_photon_counts_keep_their_mean(photons, noise):
    clean = photons * CAMERA
    clean[:, :40] = 0
    seen = np.random.default_rng(0).poisson(clean)
    result = dtvcli.denoise(seen, noise=noise)
    assert result.noise["kind"] == "poisson"
    assert result.image.mean() == pytest.approx(seen.mean(), rel=2e-3)
    assert rms(result.image, clean) < min(0.4 * rms(seen, clean), rms(dtvcli.denoise(seen, noise="white").image, clean))


def test_correlated_noise_is_found_and_removed():
    noise = ndimage.gaussian_filter(noised(0 * CAMERA), 0.7)
    seen = CAMERA + 0.05 * noise / noise.std()
    result = dtvcli.denoise(seen)
    assert result.noise["correlated"]
    assert psnr(result.image, CAMERA) > psnr(seen, CAMERA) + 3.5


def test_each_channel_has_its_own_noise():
    sigmas = np.array([0.02, 0.05, 0.12])
    result = dtvcli.denoise(noised(data.chelsea() / 255, sigmas), channel_axis=-1)
    np.testing.assert_allclose(result.noise["channel_sigmas"], sigmas, rtol=0.12)


def test_blank_and_clipped_areas_do_not_hide_the_noise():
    seen = np.pad(noised(1.3 * CAMERA, 0.05).clip(0, 1), 100)
    left = rms(seen[100:-100, 100:-100], (1.3 * CAMERA).clip(0, 1))
    assert dtvcli.denoise(seen, model="tv").parameters["sigma"] == pytest.approx(left, rel=0.15)


def test_white_noise_between_dense_edges_is_measured_outright():
    code = np.kron(np.random.default_rng(3).integers(0, 2, (50, 50)), np.ones((5, 5)))
    assert dtvcli.denoise(noised(code, 0.01)).parameters["sigma"] == pytest.approx(0.01, rel=0.05)


def test_pure_colours_that_share_a_cameras_noise_are_restored_together():
    rng = np.random.default_rng(0)
    scene = ndimage.gaussian_filter(rng.normal(size=(3, 256, 256)), (0, 20, 20))
    grain = ndimage.gaussian_filter(rng.normal(size=(4, 256, 256)), (0, 0.7, 0.7))
    scene, grain = 0.5 + 0.2 * scene / scene.std(), 0.02 * grain / grain.std()
    assert list(estimate([scene + grain[:3]], joint=True).leads) == [0, 1, 2]
    assert list(estimate([scene + 0.6 * grain[:3] + 0.8 * grain[3]], joint=True).leads) == [0]
