"""Bad files and failed writes get one sentence, and cost nothing else."""

import errno
import os
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scenes import random_samples

from dtvcli.files import npy

RGB = random_samples((24, 30, 3), "uint8")
NAMES = [
    "a.png",
    "a.tif",
    "a.jpg",
    "a.webp",
    "a.bmp",
    "a.gif",
    "a.ppm",
    "a.npy",
    "stack.tif",
    "imagej.tif",
    "ome.tif",
    "lzw.tif",
]
STACKS = {
    "stack.tif": {"metadata": None},
    "imagej.tif": {"imagej": True},
    "ome.tif": {"ome": True},
    "lzw.tif": {"compression": "lzw"},
}


def made(name):
    if name in STACKS:
        tifffile.imwrite(name, random_samples((5, 24, 30), "uint16"), **STACKS[name])
    elif name == "a.npy":
        np.save(name, RGB)
    elif name == "plain.pgm":
        Path(name).write_bytes(b"P2 3 2 #note\n100\n1 2 3\n4 5 6\n")
    else:
        exif = Image.Exif()
        exif[274] = 6
        Image.fromarray(RGB).save(name, exif=exif, dpi=(72, 72))
    return Path(name).read_bytes()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.8])
def test_a_file_cut_short_is_an_error(copy, name, share):
    content = made(name)
    Path(name).write_bytes(content[: int(share * len(content))])
    Path("out.tif").write_text("old")
    error = copy(name, "out.tif", status=1).error
    assert name in error
    assert any(words in error for words in ("cut short", "empty", "not a picture"))
    assert Path("out.tif").read_text() == "old"


@pytest.mark.parametrize("name", [*NAMES, "plain.pgm"])
@given(changes=st.lists(st.tuples(st.integers(0, 260), st.integers(0, 255)), min_size=1, max_size=4))
def test_changed_bytes_give_a_result_or_a_clear_error(copy, name, changes):
    content = bytearray(made(name))
    for place, value in changes:
        content[place % len(content)] = value
    Path(name).write_bytes(content)
    outcome = copy(name, "out.tif", "--max-pixels 1e5 --max-memory 50M", status=None)
    assert (outcome.status, outcome.result["status"]) in ((0, "ok"), (1, "error"))
    assert outcome.status == 0 or name in outcome.error


@given(header=st.text("0123456789 \n#-.e", max_size=16), size=st.integers(0, 6))
def test_any_bart_header_gives_a_result_or_a_clear_error(copy, header, size):
    Path("in.hdr").write_text(f"# Dimensions\n{header}")
    Path("in.cfl").write_bytes(bytes(8 * size))
    outcome = copy("in.cfl", "out.npy", status=None)
    assert np.load("out.npy").size == size if outcome.status == 0 else "in.cfl" in outcome.error


@pytest.mark.parametrize(("sizes", "words"), [("4 5", "need 160"), ("2 2 1 1 3", "need 96")])
def test_bart_sizes_that_cannot_be_used(copy, sizes, words):
    Path("in.hdr").write_text(f"# Dimensions\n{sizes}\n")
    Path("in.cfl").write_bytes(bytes(64))
    assert words in copy("in.cfl", "out.npy", status=1).error


def test_a_huge_header_is_refused_before_decoding(copy):
    content = bytearray(made("a.png"))
    content[16:24] = (90_000).to_bytes(4) * 2
    content[29:33] = zlib.crc32(content[12:29]).to_bytes(4)
    Path("a.png").write_bytes(content)
    assert "--max-pixels" in copy("a.png", "out.png", status=1).error
    assert "decoded whole" in copy("a.png", "out.png", "--max-pixels 1e10", status=1).error


def test_pickles_are_never_read(copy):
    np.save("in.npy", np.array([[{}]]))
    assert "pickled" in copy("in.npy", "out.npy", status=1).error


@pytest.mark.parametrize("name", ["http://localhost/a.png", "imageio:camera.png", "a.zip/b.png"])
def test_a_name_is_only_ever_a_path(copy, name):
    assert "no such file" in copy(name, "out.png", status=1).error


def test_a_full_disk_leaves_the_old_file(copy, monkeypatch):
    def fill(picture, handle):
        handle.write(b"part")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    made("a.npy")
    Path("out.npy").write_text("old")
    monkeypatch.setattr(npy, "write", fill)
    assert "cannot write out.npy: no space left" in copy("a.npy", "out.npy", status=1).error
    assert (Path("out.npy").read_text(), sorted(os.listdir())) == ("old", ["a.npy", "out.npy"])  # noqa: PTH208


def test_a_folder_that_takes_no_files_is_found_before_the_work(copy, monkeypatch):
    def refuse(**_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    made("a.npy")
    assert "cannot write a.npy/out.npy" in copy("a.npy", "a.npy/out.npy", status=1).error
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert "cannot write out.npy: read-only" in copy("a.npy", "out.npy", status=1).error


def test_an_output_name_that_cannot_exist(copy):
    made("a.npy")
    assert "file name too long" in copy("a.npy", 300 * "b" + ".npy", "--skip-existing", status=1).error


def test_a_link_is_followed_and_permissions_are_kept(copy):
    made("a.npy")
    Path("real.npy").touch(0o640)
    Path("link.npy").symlink_to("real.npy")
    copy("a.npy", "link.npy")
    assert Path("link.npy").is_symlink()
    assert (Path("real.npy").stat().st_mode & 0o777, np.load("real.npy").shape) == (0o640, RGB.shape)
