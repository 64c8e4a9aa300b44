"""Stripes go, whatever their kind, and nothing else does."""

import pickle
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import dtvcli
from dtvcli.core.base.grid import Stack, tiles
from dtvcli.restore.destripe.method import Destripe
from dtvcli.restore.destripe.solver import Pairs, solve

SAMPLES = Path(__file__).parents[2] / "sample_images"


def noise(shape, sigma, seed=0):
    return (sigma * np.random.default_rng(seed).standard_normal(shape)).astype(np.float32)


def sample(name):
    return iio.imread(SAMPLES / f"{name}.png")[32:224, 32:224].astype(np.float32) / 255


def streaks(shape, angle, length=20, seed=1):
    down, right, turn = np.fft.fftfreq(2 * shape[0])[:, None], np.fft.fftfreq(2 * shape[1]), np.radians(angle)
    along, across = right * np.cos(turn) - down * np.sin(turn), right * np.sin(turn) + down * np.cos(turn)
    gain = np.exp(-2 * np.pi**2 * ((length * along) ** 2 + (0.7 * across) ** 2))
    field = np.fft.ifft2(np.fft.fft2(noise(gain.shape, 1, seed)) * gain).real[: shape[0], : shape[1]]
    return (0.05 * field / field.std()).astype(np.float32)


def gain(result, seen, clean):
    """In dB."""
    return 10 * np.log10(np.nanmean((seen - clean) ** 2) / np.nanmean((result - clean) ** 2))


CLEAN = sample("camera") + noise((192, 192), 0.01)
COLUMNS, ROWS = noise(192, 0.05, 2), noise((192, 1), 0.05, 3)
COLUMNS, ROWS = COLUMNS - COLUMNS.mean(), ROWS - ROWS.mean()


@pytest.mark.parametrize("shape", [(6, 7), (1, 30)])
def test_the_solver_reaches_the_minimiser_of_dense_algebra(shape):
    random = np.random.default_rng(0)
    seen, start, spectrum = random.random((3, *shape), np.float32) + 0.1
    down, across = (np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n) for n in shape)
    cosines = np.kron(down, across) / np.linalg.norm(np.kron(down, across), axis=1, keepdims=True)
    precision, basis = cosines.T / spectrum.ravel() @ cosines, np.eye(seen.size).reshape(-1, *shape)
    pairs, pull = [], 0
    for j in 1, 3:
        weights = random.random((shape[0], shape[1] - j), np.float32)
        matrix = (basis[..., j:] - basis[..., :-j]).reshape(len(basis), -1)
        pairs.append(Pairs(j, weights, weights * ((seen - start).ravel() @ matrix).reshape(weights.shape)))
        precision += matrix * weights.ravel() @ matrix.T
        pull += matrix * weights.ravel() @ matrix.T @ seen.ravel()
    np.testing.assert_allclose(solve(pairs, spectrum, start, 40).ravel(), np.linalg.solve(precision, pull), atol=1e-4)


@pytest.mark.parametrize(
    ("seen", "angles", "kinds", "least"),
    [
        (CLEAN + COLUMNS, [90], ["offset lines"], 12),
        (CLEAN + ROWS, [0], ["offset lines"], 9),
        (CLEAN * (1 + 2 * COLUMNS), [90], ["gain lines"], 12),
        (CLEAN + COLUMNS + ROWS, [90, 0], ["offset lines"], 10),
        (CLEAN + 0.03 * np.sin(np.arange(192) * 0.9, dtype=np.float32) + COLUMNS / 5, [90], ["offset lines"], 12),
        (CLEAN + streaks(CLEAN.shape, 90), [90], ["offset streaks"], 5),
        (CLEAN + streaks(CLEAN.shape, 25), [25], ["offset streaks"], 5),
        (CLEAN + streaks(CLEAN.shape, -60) + streaks(CLEAN.shape, 40, seed=5), [-60, 40], ["offset streaks"], 4),
    ],
)
def test_stripes_are_found_and_removed(seen, angles, kinds, least):
    result = dtvcli.destripe(seen)
    assert sorted(result.parameters["angles"]) == pytest.approx(sorted(angles), abs=0.6)
    assert result.parameters["stripes"] == kinds
    assert gain(result.image, seen, CLEAN) > least
    np.testing.assert_allclose(result.image + result.removed, seen, atol=1e-6)


def drawing():
    page = np.ones((128, 128), np.float32)
    page[::16], page[:, 5::24] = 0, 0
    return page


@pytest.mark.parametrize(
    "image",
    [
        CLEAN,
        sample("grass"),
        iio.imread(SAMPLES / "brick.png").astype(np.float32),
        np.tile(sample("grass")[:128, :128], (2, 2)),
        np.pad(CLEAN, 1),
        np.pad(CLEAN, 40),
        drawing(),
        np.where(np.tile(noise((12, 192), 1) > 1.3, (16, 1)), 0.0, 1.0),
        CLEAN * np.tile([[0.5, 1], [1, 0.7]], (96, 96)),
        noise((100, 100), 1),
        np.linspace(0, 1, 4096).reshape(64, 64),
        np.zeros((64, 64)),
        np.full((64, 64), np.nan),
        np.ones((1, 1)),
        noise((3, 200), 1),
    ],
)
def test_a_picture_without_stripes_is_left_alone(image):
    result = dtvcli.destripe(image)
    np.testing.assert_array_equal(result.image, image)
    assert result.parameters["angle"] is None and "--angle" in result.warnings[0]


@pytest.mark.parametrize("scene", [np.linspace(0, 1, 192), np.arange(192) > 80, np.hanning(192)])
def test_shading_and_an_edge_that_run_with_the_stripes_stay(scene):
    clean = scene + noise((192, 192), 0.002)
    assert gain(dtvcli.destripe(clean + COLUMNS).image, clean + COLUMNS, clean) > 7


def test_a_slope_under_streaks_does_not_become_stairs():
    clean = np.linspace(0, 1, 192) + noise((192, 192), 0.002)
    seen = clean + streaks(clean.shape, 90) / 2
    assert gain(dtvcli.destripe(seen).image, seen, clean) > 10


def test_lines_on_a_blank_field_are_offsets_and_leave_it_blank():
    result = dtvcli.destripe(np.tile(COLUMNS, (64, 1)))
    assert result.parameters["stripes"][0] == "offset lines" and result.image.std() < 0.02


def test_a_dead_line_is_filled_and_a_bright_one_keeps_its_detail():
    seen = CLEAN.copy()
    seen[:, 50:52], seen[120] = 0, 1
    seen[:, 140] += 0.4
    result = dtvcli.destripe(seen)
    assert (result.parameters["dead_columns"], result.parameters["dead_rows"]) == ([50, 51], [120])
    assert gain(result.image, seen, CLEAN) > 15 and "dead lines" in result.warnings[0]
    assert np.median(np.abs(result.image - CLEAN)[:, 140]) < 0.005
    assert not np.delete(np.delete(result.removed, 120, 0), [50, 51, 140], 1).any()


@pytest.mark.parametrize("colour", [(1, 1, 1), (0, 1, 0), None])
def test_colours_share_stripes_or_have_their_own(colour):
    clean = sample("chelsea")
    seen = clean + (COLUMNS[:, None] * colour if colour else noise((192, 3), 0.05))
    assert gain(dtvcli.destripe(seen, channel_axis=-1).image, seen, clean) > 8


def test_missing_pixels_and_empty_borders_stay_as_they_are():
    seen = np.pad(CLEAN + COLUMNS, 20)
    seen[60:80, 60:90], seen[100, 100], seen[110, 110] = np.nan, np.inf, 1e30
    result = dtvcli.destripe(seen)
    np.testing.assert_array_equal(result.image[~np.isfinite(seen)], seen[~np.isfinite(seen)])
    assert not result.image[:20].any() and not result.image[:, -20:].any()
    assert gain(CLEAN + COLUMNS - result.removed[20:-20, 20:-20], CLEAN + COLUMNS, CLEAN) > 11


def test_units_do_not_matter():
    seen = CLEAN + streaks(CLEAN.shape, 70)
    small, large = (dtvcli.destripe(seen.astype(float) * unit).removed / unit for unit in (1e-9, 1e6))
    np.testing.assert_allclose(small, large, atol=1e-3)


def test_a_stack_shares_fixed_lines_and_each_plane_loses_its_own():
    clean = np.stack([np.roll(sample("grass")[:96], 23 * k, (0, 1)) for k in range(6)])
    fixed, own = clean + COLUMNS, clean + noise((6, 1, 192), 0.1)
    alone = gain(dtvcli.destripe(fixed[0]).image, fixed[0], clean[0])
    assert gain(dtvcli.destripe(fixed).image, fixed, clean) > alone + 1
    assert gain(dtvcli.destripe(own).image, own, clean) > 6


@pytest.mark.parametrize("kind", ["lines", "streaks"])
def test_tiles_agree_with_the_whole(kind):
    clean = ndimage.zoom(CLEAN, 2, order=1) + noise((384, 384), 0.01)
    seen = (clean + (noise(384, 0.05) if kind == "lines" else streaks(clean.shape, 80)))[None]
    plan = pickle.loads(pickle.dumps(Destripe.checked().plan(Stack.of([seen]))))
    whole = plan.apply(seen).removed
    for tile in tiles(clean.shape, 192, plan.halos):
        part = plan.for_tile(tile.outer).apply(seen[:, *tile.outer]).removed[:, *tile.inner]
        assert np.std(part - whole[:, *tile.core]) <= (0 if kind == "lines" else 0.002)


def test_the_angle_and_strength_are_obeyed():
    seen = CLEAN + COLUMNS + ROWS
    rows = dtvcli.destripe(seen, angle=180)
    assert rows.parameters["angles"] == [0] and np.ptp(rows.removed, axis=1).max() == 0
    heights = [dtvcli.destripe(seen, angle=0, strength=strength).removed.std() for strength in (0, 0.02)]
    assert 0 == heights[0] < heights[1] < 0.8 * rows.removed.std()
    with pytest.raises(dtvcli.OptionError, match="strength"):
        dtvcli.destripe(seen, strength=-1)


def test_the_command_writes_the_picture_and_the_stripes(cli):
    seen = np.rint(20000 + 20000 * (CLEAN + COLUMNS)).astype(np.uint16)
    tifffile.imwrite("in.tif", seen)
    entry = cli("destripe in.tif -o out.tif --removed stripes.tif --preview sheet.png").result
    out, stripes = tifffile.imread("out.tif"), tifffile.imread("stripes.tif")
    assert entry["parameters"]["angle"] == 90 and out.dtype == seen.dtype and Path("sheet.png").exists()
    assert gain(out, seen, 20000 + 20000 * CLEAN) > 12
    np.testing.assert_allclose(out + 65535 * stripes, seen, atol=0.51)


def test_a_grating_that_is_taken_for_lines_is_warned_of():
    rng = np.random.default_rng(0)
    seen = 0.5 + 0.2 * rng.standard_normal(128) + 0.02 * rng.standard_normal((128, 128))
    assert "most of the picture" in str(dtvcli.destripe(seen).warnings)
