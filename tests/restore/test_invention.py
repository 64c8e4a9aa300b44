"""The denoiser invents nothing, keeps what is real, is steady, and knows speckle and JPEG."""

import numpy as np
import pytest
from instruments import dicom_file, pixels
from PIL import Image
from scenes import noised, psnr, rms
from scipy import fft, ndimage
from skimage import data

import dtvcli
from dtvcli.analysis.noise.estimation import own_noise
from dtvcli.analysis.noise.model import Noise
from dtvcli.core.base.grid import Quantisation, Stack
from dtvcli.restore.denoise.jpeg import Dequantising
from dtvcli.restore.denoise.method import Denoise
from dtvcli.restore.denoise.tails import shorten_tails

COFFEE = data.coffee()[60:252, 150:342] / 255
GREY = COFFEE.mean(axis=2)


def speckle(shape, grain, rng):
    widths = [0] * (len(shape) - 1) + [grain] * 2
    power = np.square(ndimage.gaussian_filter(rng.standard_normal((2, *shape)), widths)).sum(axis=0)
    return power / power.mean()


FIELDS = {
    "normal": lambda shape, rng: rng.standard_normal(shape),
    "Laplace": lambda shape, rng: rng.laplace(size=shape),
    "Student": lambda shape, rng: rng.standard_t(6, shape),
    "gamma": lambda shape, rng: rng.gamma(4, size=shape),
    "log speckle": lambda shape, rng: np.log(speckle(shape, 0.6, rng)),
    "photons": lambda shape, rng: rng.poisson(3, shape),
}


@pytest.mark.parametrize("kind", FIELDS)
@pytest.mark.parametrize("shape", [(160, 160), (12, 56, 56)])
def test_pure_noise_comes_out_flat(kind, shape):
    field = FIELDS[kind](shape, np.random.default_rng(1))
    left = dtvcli.denoise((field - field.mean()) / field.std(), volume=len(shape) == 3).image
    assert left.std() < 0.12 and np.abs(left).max() < 1.2


def test_shortening_tails_cuts_lone_samples_and_spares_stars_the_mean_and_most_of_a_line():
    values = noised(np.zeros((96, 96)), 1).astype(np.float32)
    values[20, 20], values[20, 70], values[70] = 7, 40, 7
    before = values.copy()
    shorten_tails(values, (1.3, 1.3), 1)
    assert values[20, 20] < 3.5 and values[20, 70] > 39 and values[70].mean() > 5
    assert values.mean() == pytest.approx(before.mean(), abs=1e-3)


def test_faint_stars_stay_and_stay_round():
    row, column = np.indices((32, 32)) - 16
    star = 4 * np.exp(-(row**2 + column**2) / (2 * 1.5**2))
    cells = dtvcli.denoise(noised(np.tile(star, (5, 5)), 1)).image.reshape(5, 32, 5, 32).swapaxes(1, 2)
    assert np.median(cells[..., 16, 16]) > 2.4
    moments = np.sum(cells.clip(0) * star**0.5 * (column + 1j * row) ** 2, axis=(2, 3))
    assert np.median(np.abs(moments) / np.sum(cells.clip(0) * star**0.5 * (row**2 + column**2), axis=(2, 3))) < 0.15


def test_the_galaxies_of_a_deep_field_keep_their_peaks():
    sky = data.hubble_deep_field()[:400, :400]
    assert np.abs(255 * dtvcli.denoise(sky, channel_axis=-1).image - sky).max() < 45


def test_stars_on_a_clipped_sky_are_not_speckle():
    rng, points = np.random.default_rng(2), np.zeros((256, 256))
    points[tuple(rng.integers(0, 256, (2, 1500)))] = 30 * rng.random(1500) ** 6
    seen = (ndimage.gaussian_filter(points, 0.8) + rng.normal(-0.01, 0.02, points.shape)).clip(0)
    assert dtvcli.denoise(seen).noise["kind"] != "speckle"


@pytest.mark.parametrize(("zoom", "most_left"), [(1, 0.8), (2, 0.9)])
def test_an_ultrasound_file_loses_speckle_that_a_texture_would_keep(cli, zoom, most_left):
    row, column = np.indices((192, 192))
    clean = np.where(np.hypot(row - 96, column - 96) < 40, 12000, 30000)
    grain = np.log(ndimage.gaussian_filter(speckle(clean.shape, 2.5, np.random.default_rng(0)), (0.5, 4)))
    clean, grain = (ndimage.zoom(image, zoom, order=1) for image in (clean, grain))
    seen = (clean + 3000 * (grain - grain.mean()) / grain.std()).clip(0).astype("u2")
    dicom_file("in.dcm", seen, Modality="US")
    assert cli("denoise in.dcm -o out.dcm").result["noise"]["correlated"]
    assert rms(pixels("out.dcm"), clean) < most_left * rms(seen, clean)


@pytest.mark.parametrize(("grain", "noise"), [(0, "auto"), (0.7, "auto"), (0, "speckle")])
def test_speckle_goes_from_bright_and_dark_alike(grain, noise):
    clean = 100**GREY
    seen = clean * speckle(clean.shape, grain, np.random.default_rng(0))
    result = dtvcli.denoise(seen, noise=noise)
    assert result.noise["kind"] == "speckle" and result.image.min() > 0
    assert 10 * rms(np.log10(result.image / clean)) < 1.8
    assert result.image.mean() == pytest.approx(seen.mean(), rel=2e-3)


def test_proportional_noise_is_removed_over_six_decades():
    clean = (0.02 + GREY) * np.where(np.arange(192) > 120, 1e4, 1)
    assert rms(dtvcli.denoise(clean * noised(1 + 0 * clean, 0.15)).image / clean, 1) < 0.09


def test_speckle_cannot_be_negative():
    with pytest.raises(dtvcli.DataError, match="negative"):
        dtvcli.denoise(noised(0 * GREY), noise="speckle")


def test_exact_pictures_are_left_alone():
    rng = np.random.default_rng(3)
    nearest = tuple(ndimage.distance_transform_edt(rng.random((160, 160)) > 0.07, return_indices=True)[1])
    for picture in rng.random((160, 160))[nearest], np.kron(rng.integers(0, 5, (80, 80)), np.ones((2, 2))):
        np.testing.assert_array_equal(dtvcli.denoise(picture).image, picture)


def test_the_estimate_follows_a_slow_change_without_a_step():
    grain, white = ndimage.gaussian_filter(noised(0 * GREY, 1, 1), 0.8), noised(0 * GREY, 1, 2)
    mixtures = [np.cos(turn) * white + np.sin(turn) * grain / grain.std() for turn in np.linspace(0, 0.8, 9)]
    removed = [rms(dtvcli.denoise(GREY + 0.04 * each).image, GREY + 0.04 * each) for each in mixtures]
    assert np.abs(np.diff(np.log(removed))).max() < 0.08


def test_a_plane_parts_from_its_stack_without_a_step():
    samples = [noised(GREY)[None]]
    shared = Noise.plain(samples, 1.0)
    found = [own_noise(shared, samples, lambda _, s=sigma: shared.with_sigma(s)) for sigma in (1.149, 1.151, 3)]
    assert found[0] is None and [each.sigma for each in found[1:]] == pytest.approx([1, 3], rel=0.02)


def as_jpeg(image, path, **options):
    Image.fromarray((255 * image.clip(0, 1)).round().astype("u1")).save(path, **options)
    return np.asarray(Image.open(path)) / 255


@pytest.mark.parametrize(
    ("clean", "quality", "gain"), [(GREY, 10, 0.7), (COFFEE[:185, :179], 30, 0.5), (COFFEE, 95, -0.05)]
)
def test_a_jpegs_blocks_go_and_a_good_one_is_not_harmed(cli, tmp_path, clean, quality, gain):
    seen = as_jpeg(clean, tmp_path / "in.jpg", quality=quality)
    cli("denoise in.jpg -o out.png")
    assert psnr(np.asarray(Image.open(tmp_path / "out.png")) / 255, clean) > psnr(seen, clean) + gain


def test_no_coefficient_leaves_its_interval():
    seen, steps = noised(GREY)[None, :64, :64], np.arange(1, 65)
    strong = Denoise.checked(sigma=0.2).plan(Stack.of([seen]))
    change = Dequantising(strong, [Quantisation(tuple(steps), (1, 1))], 0).apply(seen).image - seen
    moved = fft.dctn(255 * change.reshape(8, 8, 8, 8), norm="ortho", axes=(1, 3)).swapaxes(1, 2)
    assert 0.25 < np.abs(moved / steps.reshape(8, 8)).max() < 0.5


def test_the_search_in_a_volume_tries_only_some_of_many_channels(monkeypatch):
    from dtvcli.restore.denoise import method as choices

    tried, risk = [], choices.Risk
    monkeypatch.setattr(choices, "Risk", lambda noisy, *more: tried.append(len(noisy)) or risk(noisy, *more))
    Denoise.checked(model="tv", sigma=0.1).plan(Stack.of([noised(np.zeros((40, 4, 12, 12)))]))
    assert tried == [8]
