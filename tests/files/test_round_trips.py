"""With a weight of 0, what goes in comes out."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from scenes import noised, random_samples

sides = st.integers(1, 40)
INTEGERS = ["uint8", "int8", "uint16", "int16", "uint32", "int32"]
FLOATS = ["float16", "float32", "float64"]
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
RGB = random_samples((20, 30, 3), "uint8")


def same(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


@given(
    height=sides,
    width=sides,
    samples=st.integers(1, 5),
    frames=st.integers(1, 3),
    dtype=st.sampled_from(INTEGERS + FLOATS),
    compression=st.sampled_from([None, "lzw", "zlib", "zstd", "packbits"]),
    predictor=st.booleans(),
    tiled=st.booleans(),
    planar=st.booleans(),
    order=st.sampled_from("<>"),
    big=st.booleans(),
    described=st.booleans(),
)
def test_tiff(
    copy, height, width, samples, frames, dtype, compression, predictor, tiled, planar, order, big, described
):
    values = random_samples((frames, height, width, samples), dtype)
    stored = values[..., 0] if samples == 1 else np.moveaxis(values, 3, 1) if planar else values
    with tifffile.TiffWriter("in.tif", byteorder=order, bigtiff=big) as file:
        for part in [stored] if described else stored:
            file.write(
                part,
                photometric="rgb" if samples in (3, 4) else "minisblack",
                metadata={} if described else None,
                planarconfig=None if samples == 1 else "separate" if planar else "contig",
                compression=compression,
                predictor=predictor and compression in ("lzw", "zlib"),
                tile=(16, 16) if tiled else None,
                rowsperstrip=7,
            )
    copy("in.tif", "out.tif")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        same(np.array([page.asarray() for page in after.pages]).reshape(values.shape), values)
        assert (after.pages[0].compression, after.is_bigtiff) == (before.pages[0].compression, big)


@given(
    shape=st.lists(st.integers(1, 6), min_size=2, max_size=5),
    dtype=st.sampled_from([*INTEGERS, *FLOATS, "int64", "complex64", ">u2", ">f8"]),
    axis=st.integers(-2, 4),
    order=st.sampled_from("CF"),
)
def test_npy(copy, shape, dtype, axis, order):
    values = random_samples(shape, np.dtype(dtype).newbyteorder("="))
    np.save("in.npy", values.astype(dtype, order=order))
    copy("in.npy", "out.npy", f"--channel-axis {axis}" * (len(shape) > 2 and axis < len(shape)))
    same(np.load("out.npy"), values)


@given(
    height=st.one_of(sides, st.just(3000)),
    width=sides,
    samples=st.integers(1, 4),
    dtype=st.sampled_from(["uint8", "uint16"]),
)
def test_png(copy, height, width, samples, dtype):
    values = random_samples((height, width, samples), dtype)
    Path("in.png").write_bytes(imagecodecs.png_encode(values, out=2 * values.nbytes + 9000))
    copy("in.png", "out.png")
    same(np.atleast_3d(imagecodecs.png_decode(Path("out.png").read_bytes())), values)


@given(
    height=sides,
    width=sides,
    colour=st.booleans(),
    white=st.sampled_from([1, 100, 255, 256, 4095, 65535]),
    plain=st.booleans(),
)
def test_pnm(copy, height, width, colour, white, plain):
    values = np.random.default_rng(0).integers(0, white + 1, height * width * (1 + 2 * colour))
    raw = (
        f"P{5 + colour}\n{width} {height}\n{white}\n".encode() + values.astype(">u2" if white > 255 else "u1").tobytes()
    )
    text = f"P{2 + colour} # a comment\n{width}\n{height} {white}\n{' '.join(map(str, values))}".encode()
    Path("in.pnm").write_bytes(text if plain else raw)
    copy("in.pnm", "out.pnm")
    assert Path("out.pnm").read_bytes() == raw


@pytest.mark.parametrize(
    ("name", "mode"),
    [("webp", "RGB"), ("webp", "RGBA"), ("bmp", "L"), ("bmp", "RGB"), ("bmp", "RGBA"), ("gif", "L"), ("pbm", "1")],
)
def test_formats_that_pillow_reads(copy, name, mode):
    image = Image.fromarray(random_samples((20, 31, 4), "uint8")).convert(mode)
    image.save("in.png")
    copy("in.png", f"once.{name}")
    copy(f"once.{name}", f"twice.{name}")
    with Image.open(f"twice.{name}") as result:
        same(np.array(result.convert("RGBA")), np.array(image.convert("RGBA")))


@pytest.mark.parametrize("name", ["gif", "webp", "png"])
def test_animations_keep_their_frames_and_timing(copy, name):
    first, *rest = (Image.fromarray(frame) for frame in random_samples((3, 10, 12), "uint8"))
    first.save(f"in.{name}", save_all=True, append_images=rest, duration=[50, 120, 80], loop=2, lossless=True)
    assert copy(f"in.{name}", f"out.{name}").result["image"]["frames"] == 3
    with Image.open(f"out.{name}") as result:
        result.seek(1)
        same(np.array(result.convert("L")), np.array(rest[0]))
        assert (result.n_frames, result.info["duration"], result.info["loop"]) == (3, 120, 2)


def test_bart_keeps_its_sizes(copy):
    Path("in.hdr").write_text("# Dimensions\n1 5 7 2 1\n")
    values = random_samples((2, 7, 5), "complex64")
    values.tofile("in.cfl")
    copy("in.cfl", "out.cfl")
    copy("in.hdr", "out.npy")
    assert [Path(f"out.{end}").read_bytes() for end in ("cfl", "hdr")] == [
        Path(f"in.{end}").read_bytes() for end in ("cfl", "hdr")
    ]
    same(np.load("out.npy"), values.T)


@pytest.mark.parametrize("bits", [10, 12])
def test_odd_depths_keep_their_counts(copy, bits):
    values = random_samples((9, 11), "uint16") >> 16 - bits
    tifffile.imwrite("in.tif", values, bitspersample=bits)
    copy("in.tif", "out.tif")
    copy("out.tif", "scaled.npy", "--dtype float32")
    copy("out.tif", "counts.npy", "--dtype float32 --keep-counts")
    same(tifffile.imread("out.tif"), values)
    np.testing.assert_allclose(np.load("scaled.npy"), values / (2**bits - 1), atol=1e-7)
    same(np.load("counts.npy"), values.astype(np.float32))


def test_counts_stay_counts(cli):
    values = noised(np.full((64, 64), 1000), 30).astype(np.uint16)
    tifffile.imwrite("in.tif", values)
    cli("denoise in.tif -o out.tif")
    result = tifffile.imread("out.tif")
    assert result.dtype == np.uint16
    assert result.mean() == pytest.approx(values.mean(), abs=0.3)
    assert result.std() < 6


@pytest.mark.parametrize("source", ["png", "jpg", "tif"])
@pytest.mark.parametrize("target", ["png", "jpg", "tif", "webp"])
def test_profile_resolution_and_exif_cross_between_formats(copy, source, target):
    exif = Image.Exif()
    exif[271], exif[34665] = "Maker", {36867: "2020:01:02 03:04:05", 34855: 800}
    Image.fromarray(RGB).save(f"in.{source}", icc_profile=PROFILE, dpi=(300, 150), exif=exif.tobytes())
    copy(f"in.{source}", f"out.{target}")
    with Image.open(f"out.{target}") as result:
        assert result.info["icc_profile"] == PROFILE
        assert target == "webp" or np.round(np.array(result.info["dpi"], float)).tolist() == [300, 150]
        assert result.getexif()[271] == "Maker"
        assert result.getexif().get_ifd(34665) == {36867: "2020:01:02 03:04:05", 34855: 800}


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["png", "tif", "webp"])
def test_orientation_is_applied_then_reset(copy, name, orientation):
    image = Image.fromarray(RGB)
    image.getexif()[274] = orientation
    image.save(f"in.{name}", exif=image.getexif(), lossless=True)
    copy(f"in.{name}", f"out.{name}")
    with Image.open(f"out.{name}") as result:
        assert result.getexif().get(274, 1) == 1
        same(np.array(result), np.array(ImageOps.exif_transpose(image)))


def test_png_text_and_tiff_tags_are_kept(copy):
    text = PngImagePlugin.PngInfo()
    text.add_text("Sample", "oak")
    Image.fromarray(RGB).save("in.png", pnginfo=text)
    copy("in.png", "out.png")
    with Image.open("out.png") as result:
        assert result.text == {"Sample": "oak"}
    extra = [(33550, "d", 3, (0.5, 0.5, 0)), (315, "s", 0, "A lab")]
    tifffile.imwrite("in.tif", RGB, description="5 µm".encode(), metadata=None, extratags=extra, byteorder=">")
    copy("in.tif", "out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert [file.pages[0].tags[code].value for code in (270, 33550, 315)] == ["5 µm", (0.5, 0.5, 0), "A lab"]


@pytest.mark.parametrize("truncate", [False, True])
@pytest.mark.parametrize("dtype", ["same", "float32"])
def test_imagej_keeps_axes_and_calibration(copy, truncate, dtype):
    values = random_samples((2, 3, 2, 8, 9), "uint16")
    metadata = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "Labels": list("abcdefghijkl")}
    tifffile.imwrite("in.tif", values, imagej=True, resolution=(10, 10), metadata=metadata, truncate=truncate)
    copy("in.tif", "out.tif", f"--dtype {dtype}" + " --keep-counts" * (dtype != "same"))
    with tifffile.TiffFile("out.tif") as file:
        np.testing.assert_allclose(file.asarray(), values, atol=0.01)
        assert file.series[0].dataoffset  # ImageJ reads the planes as one block
        assert (file.series[0].axes, file.pages[0].resolution) == ("TZCYX", (10, 10))
        assert [file.imagej_metadata[key] for key in ("spacing", "unit", "Labels")] == [0.5, "um", metadata["Labels"]]


@pytest.mark.parametrize("images", [1, 2])
@pytest.mark.parametrize("dtype", ["same", "float32"])
def test_ome_keeps_axes_and_calibration(copy, images, dtype):
    values = random_samples((images, 2, 3, 8, 9), "uint16")
    with tifffile.TiffWriter("in.ome.tif") as file:
        for image in values:
            file.write(
                image,
                photometric="minisblack",
                metadata={"axes": "CZYX", "PhysicalSizeX": 0.1, "Channel": {"Name": ["DAPI", "GFP"]}},
            )
    copy("in.ome.tif", "out.tif", f"--dtype {dtype}" + " --keep-counts" * (dtype != "same"))
    with tifffile.TiffFile("out.tif") as file:
        np.testing.assert_allclose([series.asarray() for series in file.series], values, atol=0.01)
        assert file.series[0].axes == "CZYX"
        assert all(
            words in file.ome_metadata for words in ('PhysicalSizeX="0.1"', "DAPI", 'Type="float"' * (dtype != "same"))
        )


def test_an_imagej_colour_table_is_kept_and_its_values_are_data(cli):
    table = np.array([[0], [256], [0]], np.uint16) * np.arange(256, dtype=np.uint16)
    tifffile.imwrite("in.tif", noised(np.full((40, 40), 100), 10).astype(np.uint8), imagej=True, colormap=table)
    assert cli("denoise in.tif -o out.tif").result["image"]["channels"] == 1
    with tifffile.TiffFile("out.tif") as file:
        same(file.pages[0].colormap, table)
        assert file.asarray().std() < 3


def test_a_microscopes_channels_are_restored_one_by_one(cli):
    values = noised(np.zeros((3, 2, 64, 64)), np.array([0.01, 0.2])[:, None, None]).astype(np.float32)
    tifffile.imwrite("in.tif", values, imagej=True, metadata={"axes": "ZCYX"})
    sigmas = [plane["parameters"]["sigma"] for plane in cli("denoise in.tif -o out.tif --model tv").result["planes"]]
    assert sigmas == pytest.approx([0.01, 0.2] * 3, rel=0.1)
    assert len(set(sigmas)) == 2


def test_alpha_passes_through(cli):
    values = random_samples((40, 40, 4), "uint8")
    Image.fromarray(values).save("in.png")
    result = np.array(Image.open(io.BytesIO(cli("denoise in.png -o - --model tv --weight 1").stdout)))
    same(result[..., 3], values[..., 3])
    assert result[..., :3].std() < values[..., :3].std() / 2
