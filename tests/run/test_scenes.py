"""What is kept from a method, and what is cut up for speed."""

import numpy as np
import tifffile
from scenes import noised, psnr
from skimage import data

from dtvcli.run import cache_tiles

CLEAN = data.coffee()[:384, :512, 1] / 255


def test_an_info_bar_passes_through_and_is_not_scored(cli):
    tag = [(34682, "s", 0, "[Image]\r\nResolutionX=128\r\nResolutionY=100\r\n", True)]
    clean, seen = ((255 * each[:128, :128].clip(0, 1)).round().astype("u1") for each in (CLEAN, noised(CLEAN, 0.05)))
    seen[100:] = 255 * (np.indices((28, 128)).sum(axis=0) % 5 == 0)
    tifffile.imwrite("seen.tif", seen, extratags=tag)
    tifffile.imwrite("clean.tif", clean)
    entry = cli("denoise seen.tif -o out.tif --reference clean.tif --metrics psnr").result
    out = tifffile.imread("out.tif")
    np.testing.assert_array_equal(out[100:], seen[100:])
    assert abs(entry["metrics"]["psnr"] - psnr(out[:100] / 255, clean[:100] / 255)) < 0.01
    assert entry["metrics"]["psnr"] > entry["input_metrics"]["psnr"] + 4


def test_only_the_adaptive_model_is_cut_for_speed(cli, monkeypatch):
    np.save("seen.npy", noised(CLEAN, 0.05).astype("f4"))
    cli("denoise seen.npy -o whole.npy")
    for name, value in (("TALL", 384), ("WIDE", 256), ("LEAST_PIXELS", 1000)):
        monkeypatch.setattr(cache_tiles, name, value)
    assert cli("denoise seen.npy -o cut.npy").result["tiles"]["count"] == 2
    assert np.abs(np.load("cut.npy") - np.load("whole.npy")).max() < 1 / 255
    assert not cli("denoise seen.npy -o tv.npy --model tv --weight 0.03").result["tiled"]
