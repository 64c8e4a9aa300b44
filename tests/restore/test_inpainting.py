import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import COLUMN, ROW, STEP, noised, rms, stripes
from skimage import data
from skimage.restoration import inpaint_biharmonic

import dtvcli
from dtvcli.restore.inpaint import gaps

GRAIN = 0.5 + 0.3 * stripes(30)
SCRATCH = np.abs(COLUMN + 0.3 * ROW - 70) < 3
CAMERA = data.camera()[::2, ::2][40:136, 64:192] / 255


def holed(image, holes):
    return np.where(holes, np.nan, image)


def lost(share, shape=STEP.shape):
    return np.random.default_rng(1).random(shape) < share


@pytest.mark.parametrize("holes", [SCRATCH, lost(0.7), lost(0.005), COLUMN == 50, ROW < 2])
def test_lines_are_carried_across_and_nothing_else_changes(holes):
    result = dtvcli.inpaint(holed(GRAIN, holes))
    assert np.array_equal(result.image[~holes], GRAIN[~holes])
    assert rms(result.image[holes], GRAIN[holes]) < 0.04
    assert result.parameters == {"filled": holes.sum()} and not result.warnings


@pytest.mark.parametrize("holes", [np.abs(ROW - 0.4 * COLUMN - 25) < 2.5, lost(0.7), lost(0.01)])
def test_a_photograph_is_filled_better_than_by_a_thin_plate(holes):
    assert rms(dtvcli.inpaint(CAMERA, holes).image, CAMERA) < rms(inpaint_biharmonic(CAMERA, holes), CAMERA)


def test_every_way_to_mark_a_hole_gives_the_same_fill():
    holes = SCRATCH & (ROW < 12)
    expected = dtvcli.inpaint(holed(GRAIN, holes)).image
    for marked in ([np.where(holes, np.inf, GRAIN)], [np.ma.array(GRAIN, mask=holes)], [GRAIN + 1e30 * holes, holes]):
        assert np.array_equal(dtvcli.inpaint(*marked).image, expected)


@pytest.mark.parametrize(("gain", "offset"), [(1e-30, 0), (1e30, 0), (-1, 1e9)])
def test_units_do_not_matter(gain, offset):
    holes = (SCRATCH & (ROW < 12)) | lost(0.002)
    found = (dtvcli.inpaint(gain * CAMERA + offset, holes).image - offset) / gain
    assert np.abs(found - dtvcli.inpaint(CAMERA, holes).image).max() < 0.01


def test_a_bright_star_does_not_spoil_the_faint_grain_nearby():
    scene = GRAIN + 1e4 * np.exp(-((ROW - 48) ** 2 + (COLUMN - 120) ** 2) / 4)
    assert rms(dtvcli.inpaint(scene, SCRATCH).image[SCRATCH], scene[SCRATCH]) < 0.04


def test_one_channel_is_filled_with_the_help_of_the_others():
    colour = data.astronaut()[60:124, 180:260] / 255
    holes = np.zeros(colour.shape, bool)
    holes[20:40, 30:50, 1] = True
    found = dtvcli.inpaint(colour, holes, channel_axis=-1).image
    alone = dtvcli.inpaint(colour[..., 1], holes[..., 1]).image
    assert np.array_equal(found[~holes], colour[~holes])
    assert rms(found[..., 1], colour[..., 1]) < 0.7 * rms(alone, colour[..., 1])


def test_complex_waves_keep_their_phase():
    wave = np.exp(1j * (0.5 * ROW + 0.3 * COLUMN))[:40]
    assert np.abs(dtvcli.inpaint(wave, SCRATCH[:40]).image - wave).mean() < 0.01


def test_a_lost_slice_is_filled_from_its_neighbours():
    volume = np.sin(np.tensordot([0.9, 0.5, 0.3], np.indices((16, 24, 28)), 1))
    seen = volume.copy()
    seen[7] = np.nan
    found = dtvcli.inpaint(seen, volume=True).image
    assert rms(found[7], volume[7]) < 0.3 * rms((volume[6] + volume[8]) / 2, volume[7])
    with pytest.raises(dtvcli.DataError, match="--volume"):
        dtvcli.inpaint(seen)


def test_a_large_hole_is_filled_smoothly_across_blocks_and_with_a_warning():
    row, column = np.indices((200, 400))
    ramp, holes = column / 400, (np.abs(row - 100) < 70) & (np.abs(column - 256) < 70)
    result = dtvcli.inpaint(noised(ramp, 0.002), holes)
    middle = np.s_[70:130, 226:286]
    assert "too large" in result.warnings[0] and np.abs(result.image - ramp)[holes].max() < 0.04
    assert np.abs(np.diff(result.image[middle])).max() < 0.006


@pytest.mark.parametrize("shape", [(1, 2), (2, 1), (1, 40), (3, 3), (9, 257)])
def test_a_flat_picture_of_any_shape_stays_flat(shape):
    seen = np.full((*shape, 3), 7.0)
    seen[-1, -1] = seen[0, 20:26] = np.nan
    np.testing.assert_allclose(dtvcli.inpaint(seen, channel_axis=-1).image, 7)


def test_the_work_follows_the_holes(monkeypatch):
    sizes, filled = [], gaps.filled
    monkeypatch.setattr(gaps, "filled", lambda start, *rest: sizes.append(start.size) or filled(start, *rest))
    seen = holed(stripes(30, shape=(1000, 1000)), lost(1e-4, (1000, 1000)))
    seen[20:26, 20:26] = seen[220:226, 220:226] = np.nan
    assert np.isfinite(dtvcli.inpaint(seen).image).all() and sum(sizes) < 7000


def test_tiles_and_threads_change_nothing(cli):
    seen = holed(noised(stripes(30, shape=(530, 1300))), lost(1e-4, (530, 1300))).astype("f4")
    seen[505:520, 500:530] = seen[:40, 1000:1060] = seen[-4:, -9:] = np.nan
    np.save("in.npy", seen)
    assert cli("inpaint in.npy -o tiled.npy --max-memory 85M").result["tiled"]
    assert np.array_equal(np.load("tiled.npy"), dtvcli.inpaint(seen, jobs=1).image)


def test_nodata_is_filled_in_a_file_of_integers(cli):
    heights, holes = (1000 * GRAIN).astype("i2"), SCRATCH & (ROW < 20)
    tifffile.imwrite("in.tif", np.where(holes, np.int16(-9999), heights))
    cli("inpaint in.tif -o out.tif --nodata -9999 --preview sheet.png")
    found = tifffile.imread("out.tif")
    assert np.array_equal(found[~holes], heights[~holes]) and rms(found[holes], heights[holes]) < 40


@pytest.mark.parametrize("volume", ["", "--volume"])
@pytest.mark.parametrize("planes", [1, 5])
def test_a_mask_has_one_plane_or_one_for_each(cli, volume, planes):
    stack, mask = np.stack([GRAIN[:30, :40]] * 5), np.zeros((planes, 30, 40), "u1")
    mask[range(planes), range(10, 10 + planes), 20] = 255
    np.save("in.npy", np.where(mask, 9, stack))
    tifffile.imwrite("mask.tif", mask, photometric="minisblack")
    assert cli("inpaint in.npy -o out.npy --mask mask.tif", volume).result["parameters"]["mask"] == "mask.tif"
    assert np.abs(np.load("out.npy") - stack).max() < 0.05


def test_bad_input_gets_one_sentence(cli):
    np.save("in.npy", GRAIN)
    np.save("empty.npy", GRAIN * np.nan)
    np.save("planes.npy", np.stack([SCRATCH] * 5).astype("u1"))
    Image.fromarray(SCRATCH[1:]).save("short.png")
    assert "128×95" in cli("inpaint in.npy -o out.npy --mask short.png", status=1).error
    assert "5 planes" in cli("inpaint in.npy -o out.npy --mask planes.npy", status=1).error
    assert "nothing to fill it from" in cli("inpaint empty.npy -o out.npy", status=1).error
    assert "--mask" in cli("inpaint in.npy -o out.npy").result["warnings"][0]
    assert np.array_equal(np.load("out.npy"), GRAIN)
