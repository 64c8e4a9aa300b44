"""`--like`, `--units file`, `--removed` and `changed`, which keep the pictures of an experiment comparable."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import dtvcli

SCENE = ndimage.gaussian_filter(data.camera()[100:196, 200:296] / 255, 1.2)
COMMANDS = {"denoise": {}, "deblur": {"psf": "gaussian:1.2"}, "mdtv": {}}


def counts(sigma, seed=0, scene=SCENE):
    return np.rint(500 + 1000 * scene + np.random.default_rng(seed).normal(0, sigma, scene.shape)).astype(np.uint16)


def line(command):
    return " ".join([command, *(f"--{name} {value}" for name, value in COMMANDS[command].items())])


@pytest.mark.parametrize("command", COMMANDS)
def test_like_gives_every_picture_and_plane_the_choices_of_one(cli, command):
    Path("in").mkdir()
    tifffile.imwrite("in/control.tif", counts(20))
    tifffile.imwrite("in/other.tif", np.stack([counts(sigma, 1)[:70, :80] for sigma in (10, 60)]))
    alone = cli(line(command), "in/control.tif -o alone.tif").result
    control, other = cli(line(command), "in -o out/ --like in/control.tif").report["results"]
    weights = [entry["parameters"]["weight"] for entry in (control, *other["planes"])]
    assert weights == [alone["parameters"]["weight"]] * 3
    assert np.array_equal(tifffile.imread("out/control.tif"), tifffile.imread("alone.tif"))
    result = getattr(dtvcli, command)(tifffile.imread("in/other.tif"), like=counts(20), **COMMANDS[command])
    assert np.abs(result.image * 65535 - tifffile.imread("out/other.tif")).max() < 0.51


def test_like_needs_the_same_channels_and_is_never_overwritten(cli):
    tifffile.imwrite("grey.tif", counts(20))
    tifffile.imwrite("colour.tif", np.dstack([counts(20, seed) for seed in range(3)]))
    assert "--like has 1 channel" in cli("denoise colour.tif -o out.tif --like grey.tif", status=1).error
    assert "is the input" in cli("denoise colour.tif -o grey.tif --like grey.tif", status=2).error
    assert "absent.tif" in cli("denoise colour.tif -o out.tif --like absent.tif", status=2).error


@pytest.mark.parametrize("command", COMMANDS)
def test_the_file_s_units_change_the_numbers_and_not_the_picture(cli, command):
    image = nibabel.Nifti1Image(counts(40).astype(np.int16)[..., None], np.eye(4))
    image.header.set_slope_inter(0.5, -1024)
    image.to_filename("in.nii")
    usual = cli(line(command), "in.nii -o usual.nii --sigma 40/65535").result
    own = cli(line(command), "in.nii -o own.nii --sigma 20 --units file --removed rest.npy").result
    before, after = (nibabel.load(name).get_fdata() for name in ("in.nii", "own.nii"))
    assert np.array_equal(after, nibabel.load("usual.nii").get_fdata())
    assert own["parameters"]["sigma"] == pytest.approx(20)
    assert own["parameters"]["weight"] == pytest.approx(usual["parameters"]["weight"] * 65535 / 2)
    assert own["metrics"]["residual_rms"] == pytest.approx(np.sqrt(np.mean((before - after) ** 2)), 0.01)
    assert np.load("rest.npy").std() == pytest.approx((before - after).std(), 0.01)


def test_an_array_s_units_are_its_counts():
    assert dtvcli.denoise(counts(40), units="file").noise["sigma"] == pytest.approx(40, 0.1)
    told = dtvcli.denoise(counts(40), units="file", sigma=40)
    assert np.array_equal(told.image, dtvcli.denoise(counts(40), sigma=40 / 65535).image)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_result_and_what_was_removed_make_the_input(cli, command):
    np.save("in.npy", noisy := (counts(20) / 2000).astype(np.float32))
    assert cli(line(command), "in.npy -o out.npy --removed rest.npy").result["changed"]
    assert np.allclose(np.load("out.npy") + np.load("rest.npy"), noisy, atol=1e-6)
    assert np.allclose(getattr(dtvcli, command)(noisy, **COMMANDS[command]).removed, np.load("rest.npy"), atol=1e-6)


def test_a_change_that_rounding_undoes_is_none(cli):
    tifffile.imwrite("in.tif", counts(20))
    assert not cli("denoise in.tif -o out.tif --model tv --weight 1e-7").result["changed"]
    assert cli("denoise in.tif -o out.tif --model tv --weight 1e-7 --dtype float32").result["changed"]


def test_degrade_adds_noise_in_the_file_s_units(cli):
    tifffile.imwrite("in.tif", counts(0))
    assert cli("degrade in.tif -o out.tif --sigma 20 --units file").result["parameters"]["sigma"] == pytest.approx(20)
    assert np.std(tifffile.imread("out.tif") - 1.0 * counts(0)) == pytest.approx(20, rel=0.03)
