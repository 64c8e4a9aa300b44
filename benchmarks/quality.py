"""PSNR with no options, beside scikit-image tuned against the clean picture, on the middle 256×256 of each picture.

A folder of NAME_noisy.png and NAME_clean.png pairs is taken as real noise. BM3D's figures, where bm3d.json has them for
the folder's name, were recorded separately on the same noisy pictures.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import ROOT, load, middle, noised, psnr, table, tuned
from scipy.signal import fftconvolve
from skimage.restoration import denoise_tv_chambolle, richardson_lucy, wiener

import dtvcli
from dtvcli.core.terms.psf import as_psf

BM3D = json.loads(Path(__file__).with_name("bm3d.json").read_text())


def scores(seen: np.ndarray, clean: np.ndarray, sigma: float | None) -> list[float]:
    axis = -1 if seen.ndim == 3 else None
    peer = tuned(
        lambda weight: denoise_tv_chambolle(seen, weight, eps=2e-5, channel_axis=axis),
        clean,
        0.7 * float(np.std(seen - clean)),
    )
    settings = [{"refine": False}, {}, {"effort": "high"}]
    ours = [dtvcli.denoise(seen, sigma=sigma, channel_axis=axis, **more).image for more in settings]
    return [psnr(image, clean) for image in (seen, peer, *ours)]


def denoising(folder: Path, paths: list[Path]) -> Iterator[tuple[object, ...]]:
    if pairs := sorted(folder.glob("*_noisy.png")) if folder.name != "sample_images" else []:
        found = []
        for path in pairs:
            seen, clean = load(path), load(path.with_name(path.name.replace("_noisy", "_clean")))
            found.append(scores(seen, np.polyval(np.polyfit(clean.ravel(), seen.ravel(), 1), clean), None))
        yield f"{folder.name} ({len(pairs)})", "not given", *np.mean(found, axis=0), BM3D.get(folder.name, "")
        return
    for sigma in (0.04, 0.1, 0.2) if load(paths[0]).ndim == 2 else (0.1,):
        found = [
            scores(noised(load(path), sigma, f"{folder.name}/{path.stem}/{sigma}"), load(path), sigma) for path in paths
        ]
        yield (
            f"{folder.name} ({len(paths)})",
            str(sigma),
            *np.mean(found, axis=0),
            BM3D.get(f"{folder.name}/{sigma}", ""),
        )


def deblurred(scene: np.ndarray, psf: np.ndarray, sigma: float) -> list[float]:
    """The scene goes on past the frame. The peers are given a mirrored margin, without which they ring."""
    clean, seen = middle(scene, 192), noised(middle(fftconvolve(scene, psf, "same"), 192), sigma)
    padded, inside = np.pad(seen, 32, "symmetric"), np.s_[32:-32, 32:-32]
    linear = tuned(lambda balance: wiener(padded, psf, balance, clip=False)[inside], clean, 0.003)
    lucy = max(psnr(richardson_lucy(padded.clip(0), psf, count)[inside], clean) for count in (10, 20, 40, 80, 160))
    ours = [dtvcli.deblur(seen, psf, **more).image for more in ({"model": "4d"}, {"refine": False}, {})]
    return [psnr(seen, clean), max(psnr(linear, clean), lucy), *(psnr(image, clean) for image in ours)]


def deblurring(folder: Path, paths: list[Path]) -> Iterator[tuple[object, ...]]:
    grey = [scene for scene in map(load, paths) if scene.ndim == 2 and not any(folder.glob("*_clean.png"))]
    for spec, sigma in (("gaussian:1.8:9", 0.0055), ("motion:15:30", 0.01)) if grey else ():
        yield (
            f"{folder.name} ({len(grey)})",
            f"`{spec}`, {sigma}",
            *np.mean([deblurred(scene, as_psf(spec), sigma) for scene in grey], axis=0),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, default=[ROOT / "sample_images"])
    sets = [
        (
            folder,
            [
                path
                for path in sorted(folder.glob("*"))
                if path.suffix in (".png", ".tif") and not path.stem.endswith(("_noisy", "_blurred"))
            ],
        )
        for folder in parser.parse_args().folders
    ]
    header = ["Pictures", "σ", "Input", "Tuned TV", "`--no-refine`", "Default", "`--effort high`", "BM3D"]
    print(table(header, (row for each in sets for row in denoising(*each))))
    header = ["Pictures", "Blur and σ", "Input", "Tuned Wiener or RL", "`--model 4d`", "`--no-refine`", "Default"]
    print(table(header, (row for each in sets for row in deblurring(*each))))


if __name__ == "__main__":
    main()
