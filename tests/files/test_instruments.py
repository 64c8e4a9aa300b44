"""DICOM, NIfTI, MRC, FITS and Zarr: made by their own libraries, and read back by them."""

import shutil
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
import zarr
from astropy.io import fits
from instruments import dicom_file, opened, pixels, series, zarr_image
from PIL import Image
from scenes import noised, random_samples

from dtvcli.files import formats

VOLUME = random_samples((4, 10, 12), "int16")
same = np.testing.assert_array_equal


def test_dicom_keeps_its_header_and_is_marked_as_derived(copy):
    before = dicom_file("in.dcm", VOLUME, RescaleSlope=2, RescaleIntercept=-1024, SliceThickness=3)
    copy("in.dcm", "out.dcm")
    after = pydicom.dcmread("out.dcm")
    same(after.pixel_array, VOLUME)
    assert [after[key] for key in ("PatientID", "StudyInstanceUID", "PixelSpacing", "RescaleIntercept")] == [
        before[key] for key in ("PatientID", "StudyInstanceUID", "PixelSpacing", "RescaleIntercept")
    ]
    assert after.ImageType[0] == "DERIVED"
    assert not {after.SeriesInstanceUID, after.SOPInstanceUID} & {before.SeriesInstanceUID, before.SOPInstanceUID}
    assert opened("in.dcm").spacing == (3000, 500, 250, True)
    copy("in.dcm", "units.npy", "--dtype float32 --keep-counts")
    same(np.load("units.npy"), 2.0 * VOLUME - 1024)


@pytest.mark.parametrize("syntax", [pydicom.uid.RLELossless, pydicom.uid.DeflatedExplicitVRLittleEndian])
def test_compressed_dicom(copy, syntax):
    data = dicom_file("in.dcm", VOLUME)
    if syntax.is_compressed:
        data.compress(syntax)
    data.file_meta.TransferSyntaxUID = syntax
    data.save_as("in.dcm")
    copy("in.dcm", "out.dcm")
    same(pydicom.dcmread("out.dcm").pixel_array, VOLUME)


def test_a_dicom_series_stays_one_series_and_stacks_by_position(copy):
    series("in", VOLUME, depths=[4, 0, 6, 2])
    copy("in", "out/")
    assert len({pydicom.dcmread(path).SeriesInstanceUID for path in Path("out").iterdir()}) == 1
    copy("in", "out.npy")
    same(np.load("out.npy"), VOLUME[[1, 3, 0, 2]])
    assert opened("in").spacing.z == 2000


def test_only_dicom_becomes_dicom(copy):
    np.save("in.npy", VOLUME)
    assert "only a DICOM file" in copy("in.npy", "out.dcm", status=1).error


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("axes", [np.diag([2, 3, 4]), np.diag([-2, 3, 4]), [[0, 0, 4], [-2, 0, 0], [0, 3, 0]]])
def test_nifti_keeps_its_place_in_the_scanner(copy, name, kind, axes):
    image = kind(random_samples((5, 6, 7, 2), "int16"), nibabel.affines.from_matvec(np.array(axes), [1, 2, 3]))
    image.header.set_slope_inter(0.5, 10)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    image.to_filename(name)
    for options in ("", "--dtype float32", "--dtype float32 --keep-counts"):
        copy(name, f"out/{name}", options)
        after = nibabel.load(f"out/{name}")
        np.testing.assert_allclose(after.get_fdata(), nibabel.load(name).get_fdata(), atol=0.01)
        same(after.affine, image.affine)
        assert after.header.extensions[0].get_content() == b"kept"
    assert (opened(name).axes, opened(name).spacing[:3]) == ("TZ", (4, 3, 2))


@pytest.mark.parametrize("dtype", ["int8", "int16", "uint16", "float32"])
def test_mrc_is_valid_and_keeps_its_voxel_size(copy, dtype):
    values = random_samples((4, 10, 12), dtype)
    mrcfile.write("in.mrc", values, voxel_size=(1.5, 2, 3))
    copy("in.mrc", "out.mrc")
    assert mrcfile.validate("out.mrc")
    with mrcfile.open("out.mrc") as file:
        same(file.data, values, strict=True)
        assert file.voxel_size.item() == (1.5, 2, 3)
    assert opened("in.mrc").spacing[:3] == pytest.approx((3e-4, 2e-4, 1.5e-4))


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint16", "uint32", "float32", "float64"])
@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_fits_keeps_its_header_and_other_units(copy, dtype, name):
    values, table = random_samples((2, 10, 12), dtype), fits.BinTableHDU(np.array([(1, 2.5)], "i4,f8"))
    fits.HDUList([fits.PrimaryHDU(values, fits.Header([("OBJECT", "M31")])), table]).writeto(name)
    copy(name, f"out/{name}")
    with fits.open(f"out/{name}") as file:
        file.verify("exception")
        same(file[0].data, values)
        assert (file[0].header["OBJECT"], file[1].data.tolist()) == ("M31", [[1, 2.5]])


def test_compressed_fits(copy):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(VOLUME[0], name="SCI")]).writeto("in.fits")
    copy("in.fits", "out.fits")
    same(fits.getdata("out.fits", "SCI"), VOLUME[0])


def test_blank_fits_pixels_spoil_no_neighbour(cli):
    values = noised(np.full((48, 48), 1000), 20).astype(np.int16)
    values[:, :9] = -32768
    fits.PrimaryHDU(values, fits.Header([("BLANK", -32768)])).writeto("in.fits")
    cli("denoise in.fits -o out.fits")
    result = fits.getdata("out.fits")
    assert np.isnan(result[:, :9]).all()
    assert np.abs(result[:, 9] - 1000).mean() < 8


@pytest.mark.parametrize("name", ["a.fits", "a.mrc", "a.nii"])
def test_an_angle_is_as_the_usual_viewer_shows_it(cli, name):
    """All three draw the first row lowest, so lines along which both indices grow rise to the right."""
    row, column = np.indices((64, 64))
    values = np.sin((row * np.cos(np.pi / 6) - column * np.sin(np.pi / 6)) / 2).astype(np.float32)
    fits.writeto("a.fits", values)
    mrcfile.write("a.mrc", values)
    nibabel.Nifti1Image(values.T, np.diag([-1, 1, 1, 1])).to_filename("a.nii")
    assert cli(f"estimate-angle {name}").result["angle"] == pytest.approx(30, abs=1)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_keeps_its_attributes_and_rebuilds_its_pyramid(copy, version):
    before = zarr_image("in.zarr", VOLUME, version)
    for _ in range(2):
        copy("in.zarr", "out.zarr")
    after = zarr.open_group("out.zarr", mode="r")
    same(after["0"][:], VOLUME, strict=True)
    same(after["1"][:], np.rint(VOLUME.reshape(4, 5, 2, 6, 2).mean((2, 4))))
    same(after["labels/cells"][:], before["labels/cells"][:])
    assert (after.attrs.asdict(), after["0"].chunks) == (before.attrs.asdict(), before["0"].chunks)
    assert opened("in.zarr").spacing == (2, 0.5, 0.25, True)
    assert sorted(path.name for path in Path().iterdir()) == ["in.zarr", "out.zarr"]


def test_zarr_replaces_no_other_folder(copy):
    np.save("in.npy", VOLUME)
    Path("out.zarr").mkdir()
    Path("out.zarr/notes.txt").write_text("mine")
    assert "in the way" in copy("in.npy", "out.zarr", status=1).error
    assert Path("out.zarr/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("target", ["nii.gz", "mrc", "zarr"])
def test_voxels_and_their_size_cross_between_formats(copy, target):
    zarr_image("in.zarr", VOLUME)
    assert "Zarr attributes" in str(copy("in.zarr", f"out.{target}").result["warnings"]) or target == "zarr"
    same(pixels(f"out.{target}"), VOLUME)
    assert opened(f"out.{target}").spacing == pytest.approx((2, 0.5, 0.25, True))


@pytest.mark.parametrize("name", ["a.dcm", "a.nii", "a.nii.gz", "a.mrc", "a.fits"])
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_a_file_cut_short_is_an_error(copy, name, share):
    values = random_samples((4, 60, 60), "int16")
    dicom_file("a.dcm", values)
    tifffile.imwrite("in.tif", values, photometric="minisblack")
    if name != "a.dcm":
        copy("in.tif", name)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[: int(share * len(content))])
    assert "cut short" in copy(name, "out.tif", status=1).error


def test_a_zarr_chunk_cut_short_is_an_error(copy):
    zarr_image("in.zarr", VOLUME)
    chunk = Path("in.zarr/0/0.0.0")
    chunk.write_bytes(chunk.read_bytes()[:30])
    assert "cut short" in copy("in.zarr", "out.zarr", status=1).error
    shutil.rmtree("in.zarr")
    assert not list(Path().iterdir())


def test_without_the_extra_the_error_gives_the_command(copy, monkeypatch):
    fits.writeto("in.fits", VOLUME)
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    assert "pip install" in copy("in.fits", "out.tif", status=1).error


@pytest.mark.parametrize("name", ["a.jp2", "a.avif", "a.tga", "a.pcx", "a.sgi", "a.qoi"])
def test_formats_that_are_only_read(copy, name):
    Image.fromarray(random_samples((16, 20, 3), "uint8")).save(name)
    assert "metadata is left out" in copy(name, "out/").result["warnings"][0]
    with Image.open(name) as image:
        same(tifffile.imread(f"out/{name}.tif"), image)
    Path(name).write_bytes(Path(name).read_bytes()[:300])
    assert "cut short" in copy(name, "out.tif", status=1).error


@pytest.mark.parametrize(
    ("name", "head", "words"),
    [
        ("a.nd2", b"\xda\xce\xbe\x0a", "ND2"),
        ("a", b"\x89HDF\r\n\x1a\n", "HDF5"),
        ("a.sgy", b"C 1 ", "SEG-Y"),
        ("a.jpg", b"\0\0\0\x18ftypheic", "HEIC"),
        ("a.mp4", b"\0\0\0\x18ftypisom", "video"),
    ],
)
def test_formats_that_are_not_read_are_named(copy, name, head, words):
    Path(name).write_bytes(head + bytes(100))
    error = copy(name, "out.tif", status=1).error
    assert words in error
    assert "convert it" in error
