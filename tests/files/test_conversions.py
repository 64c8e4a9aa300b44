"""What is read as something plainer, and what a narrower format makes of a picture."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from PIL import Image
from scenes import STEP, random_samples

GREY = random_samples((12, 17), "uint8")
RGB = random_samples((12, 17, 3), "uint8")


@pytest.fixture
def read(copy):
    def through(name):
        copy(name, "seen.npy")
        return np.load("seen.npy")

    return through


@pytest.mark.parametrize("name", ["png", "tif", "bmp", "gif"])
def test_a_palette_is_looked_up(read, name):
    image = Image.fromarray(RGB).quantize(16)
    image.save(f"in.{name}")
    np.testing.assert_array_equal(read(f"in.{name}"), image.convert("RGB"))


@pytest.mark.parametrize("name", ["png", "tif", "bmp", "pbm"])
def test_one_bit_becomes_black_and_white(read, name):
    Image.fromarray(GREY > 99).save(f"in.{name}")
    np.testing.assert_array_equal(read(f"in.{name}"), 255 * (GREY > 99))


@pytest.mark.parametrize(("name", "mode"), [("tif", "CMYK"), ("jpg", "CMYK"), ("tif", "YCbCr")])
def test_other_colour_models_become_rgb(read, name, mode):
    Image.frombytes(mode, (17, 12), random_samples(816, "uint8").tobytes()).save(f"in.{name}")
    with Image.open(f"in.{name}") as image:
        expected = image.convert("RGB") if mode == "CMYK" else Image.fromarray(tifffile.imread("in.tif")).convert("RGB")
    if mode == "YCbCr":
        expected = Image.frombytes(mode, (17, 12), expected.tobytes()).convert("RGB")
    np.testing.assert_allclose(read(f"in.{name}").astype(int), np.array(expected), atol=1)


def test_min_is_white_is_turned_round(read):
    tifffile.imwrite("in.tif", GREY, photometric="miniswhite")
    np.testing.assert_array_equal(read("in.tif"), 255 - GREY)


def test_premultiplied_alpha_becomes_straight(read):
    tifffile.imwrite("in.tif", np.full((4, 4, 4), [10, 20, 51, 51], np.uint8), extrasamples=["assocalpha"])
    assert read("in.tif")[0, 0].tolist() == [50, 100, 255, 51]


def test_a_transparent_colour_becomes_alpha(read):
    Image.fromarray(GREY).save("in.png", transparency=int(GREY[0, 0]))
    np.testing.assert_array_equal(read("in.png")[..., 1], 255 * (GREY[0, 0] != GREY))


def test_a_thumbnail_is_no_plane_and_appended_pages_are(read):
    tifffile.imwrite("in.tif", GREY[:4, :4], subfiletype=1)
    for page in (GREY, GREY[::-1]):
        tifffile.imwrite("in.tif", page, append=True)
    np.testing.assert_array_equal(read("in.tif"), [GREY, GREY[::-1]])


def test_three_planes_do_not_become_colour(copy):
    np.save("in.npy", np.moveaxis(RGB, 2, 0))
    copy("in.npy", "out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert [page.shape for page in file.pages] == [GREY.shape] * 3


def test_the_content_decides_the_format(copy):
    tifffile.imwrite("in.png", RGB)
    copy("in.png", "out/")
    np.testing.assert_array_equal(tifffile.imread("out/in.png"), RGB)


def test_floats_are_clipped_and_counted_or_else_stretched(copy):
    values = STEP.copy()
    values[0] = 1.2
    np.save("in.npy", values)
    result = copy("in.npy", "out.png").result
    assert result["metrics"]["clipped_fraction"] == pytest.approx(1 / 96)
    assert "narrowed" in result["warnings"][0]
    np.testing.assert_allclose(iio.imread("out.png") / 65535, values.clip(0, 1), atol=1e-5)
    np.save("in.npy", 4000 * values - 900)
    assert "stretched" in copy("in.npy", "out.png").result["warnings"][1]
    np.testing.assert_allclose(iio.imread("out.png") / 65535, values - 0.2, atol=1e-5)


@pytest.mark.parametrize("gain", [1e-7, 1e9])
def test_a_complex_image_becomes_a_visible_magnitude(copy, gain):
    np.save("in.npy", 1j * gain * STEP)
    copy("in.npy", "out.png")
    np.testing.assert_allclose(iio.imread("out.png") / 65535, STEP / 0.8, atol=1e-5)


def test_jpeg_warns_of_each_loss(copy):
    tifffile.imwrite("in.tif", np.full((16, 16, 4), 30000, np.uint16))
    assert [text.split()[-1] for text in copy("in.tif", "out.jpg").result["warnings"]] == ["uint8", "out", "95"]
    np.testing.assert_allclose(iio.imread("out.jpg"), np.full((16, 16, 3), 117), atol=1)


def test_impossible_writes_are_refused(copy):
    np.save("stack.npy", np.zeros((2, 8, 8)))
    assert "stack of 2" in copy("stack.npy", "out.jpg", status=1).error
    assert "must end in" in copy("stack.npy", "out.xyz", status=2).error
    assert "cannot hold" in copy("stack.npy", "out.png", "--dtype float32", status=2).error
    assert [path.name for path in Path().iterdir()] == ["stack.npy"]
