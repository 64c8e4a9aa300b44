"""The figures of docs/volumes.md, and the sample volume.

    quality    beside scikit-image and, with --bm4d, that package; white noise of 0.1
    likeness   what three dimensions gain over planes, as slices grow less alike
    bricks     how far a brick's result is from the whole's, by halo
    scale      time and peak memory of whole commands, up to 512³ (Linux only)
    sample     make sample_images/fibres.tif

The first three take clean volumes as .npy files, and use the sample if none is named.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import ROOT, noised, rms, table, tuned
from scale import run
from scipy import ndimage
from skimage.restoration import denoise_tv_chambolle

import dtvcli
from dtvcli.core.base.grid import Stack
from dtvcli.core.priors.models import Model
from dtvcli.restore.denoise.method import Denoise
from dtvcli.restore.denoise.planes import Denoising

SAMPLE, SIGMA = ROOT / "sample_images/fibres.tif", 0.1
Volumes = dict[str, np.ndarray]


def psnr(result: np.ndarray, clean: np.ndarray) -> float:
    return float(-20 * np.log10(rms(result, clean)))


def methods(seen: np.ndarray, clean: np.ndarray, slow: bool) -> Iterator[tuple[str, Callable[[], np.ndarray]]]:
    weights = []
    tuned(lambda weight: weights.append(weight) or denoise_tv_chambolle(seen, weight), clean, 0.06)
    yield "scikit-image's 3-D TV, tuned", lambda: denoise_tv_chambolle(seen, weights[-1])
    yield "plane by plane", lambda: dtvcli.denoise(seen, jobs=1).image
    if slow:
        from bm4d import bm4d

        yield "BM4D, given σ", lambda: bm4d(seen, SIGMA)
    yield "`--volume --model tv`", lambda: dtvcli.denoise(seen, volume=True, model="tv", jobs=1).image
    yield "`--volume`", lambda: dtvcli.denoise(seen, volume=True, jobs=1).image
    yield "`--volume --effort high`", lambda: dtvcli.denoise(seen, volume=True, effort="high", jobs=1).image


def quality(volumes: Volumes, slow: bool) -> str:
    scores, seconds = dict[str, list[float]](), dict[str, float]()
    for clean in volumes.values():
        seen = (clean + np.random.default_rng(0).normal(0, SIGMA, clean.shape)).astype(np.float32)
        for name, restore in methods(seen, clean, slow):
            start = time.process_time()
            scores.setdefault(name, []).append(psnr(restore(), clean))
            seconds[name] = seconds.get(name, 0) + time.process_time() - start
    voxels = sum(clean.size for clean in volumes.values())
    rows = ([name, *each, float(np.mean(each)), 1e6 * seconds[name] / voxels] for name, each in scores.items())
    return table(["Method", *volumes, "Mean", "CPU s per million voxels"], rows)


def whole_plan(seen: np.ndarray, effort: str = "normal") -> tuple[Denoising, float]:
    """In three dimensions, however unlike the slices are; and the share that it would get beside the slices alone."""
    return Denoise(Model("adaptive"), set(), effort=effort).chosen(Stack.of([seen[None]]))


def likeness(volumes: Volumes) -> str:
    rows = []
    for name, volume in volumes.items():
        for apart, sigma in ((2, 0.03), (3, 0.1), (4, 0.05), (6, 0.1)):
            clean = volume[::apart][:12]
            seen = noised(clean, sigma, name)
            plan, own = whole_plan(seen)
            whole, planes = plan.apply(seen[None]).image[0], dtvcli.denoise(seen).image
            gains = [psnr(planes + share * (whole - planes), clean) - psnr(planes, clean) for share in (1, own)]
            rows.append([own, *gains, name, apart, sigma])
    return table(["Share", "Gain, dB", "Mixed", "Volume", "Every nth slice", "σ"], sorted(rows))


def bricks(volumes: Volumes) -> str:
    rows = []
    for name, clean in volumes.items():
        seen = noised(clean, SIGMA, name)[None]
        for effort in ("normal", "high"):
            plan = whole_plan(seen[0], effort)[0]
            whole = plan.apply(seen).image
            apart = 255 * np.abs(plan.apply(seen[..., :48]).image - whole[..., :48])
            rows.append([name, effort, *(float(apart[..., : 48 - halo].max()) for halo in (8, 16, 24, 32))])
    return table(["Volume", "Effort", "Most grey levels, with a halo of 8", "16", "24", "32"], rows)


def scale(sides: list[int]) -> str:
    rows, clean = [], tifffile.imread(SAMPLE)
    with tempfile.TemporaryDirectory() as folder:
        for side in sides:
            slab = np.pad(clean, [(0, 0), *((0, side - length) for length in clean.shape[1:])], "symmetric")
            levels = np.pad(np.arange(len(clean)), (0, side - len(clean)), "symmetric")
            planes = [
                noised(slab[level], 20, str(index)).clip(0, 255).astype(np.uint8) for index, level in enumerate(levels)
            ]
            tifffile.imwrite(Path(folder, "in.tif"), planes)
            before = os.times()
            seconds, peak = run("denoise in.tif -o out.tif --volume", folder)
            work = sum(os.times()[2:4]) - sum(before[2:4])
            rows.append([f"{side}³", seconds, work, 1e6 * work / side**3, round(peak)])
    return table(["Voxels", "s", "CPU s", "CPU s per million voxels", "MB"], rows)


def sample() -> None:
    """Wavy fibres and a few pores in a grainy matrix, as a micro-CT scan shows a composite."""
    rng, (z, y, x) = np.random.default_rng(0), np.ogrid[:32, :80, :80]
    volume = 0.3 + 0.1 * ndimage.gaussian_filter(rng.standard_normal((32, 80, 80)), 1.2)
    for centre in rng.uniform(0, (32, 80, 80), (14, 3)):
        distance = np.sqrt((z - centre[0]) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2)
        volume += (rng.uniform(2, 6) - distance).clip(0, 1) * (0.12 - volume)
    for _ in range(110):
        depth = rng.uniform(-20, 36) + rng.normal(0.2, 0.06) * x + 1.5 * np.sin(x / 14 + rng.uniform(0, 6))
        row = rng.uniform(-5, 125) + rng.normal(-0.55, 0.1) * x + 2 * np.sin(x / 17 + rng.uniform(0, 6))
        volume += (rng.uniform(1.5, 3) - np.hypot(z - depth, y - row)).clip(0, 1) * (rng.uniform(0.55, 0.85) - volume)
    stored = np.rint(255 * ndimage.gaussian_filter(volume, 0.6)).astype(np.uint8)
    tifffile.imwrite(SAMPLE, stored, imagej=True, metadata={"axes": "ZYX"}, compression="zlib", predictor=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["quality", "likeness", "bricks", "scale", "sample"])
    parser.add_argument("volumes", nargs="*", type=Path)
    parser.add_argument("--sides", type=int, nargs="+", default=[128, 256, 512], help="for scale")
    parser.add_argument("--bm4d", action="store_true", help="for quality")
    args = parser.parse_args()
    if args.what == "sample":
        sample()
    elif args.what == "scale":
        print(scale(args.sides))
    else:
        found = {path.stem: np.load(path) / 1.0 for path in args.volumes} or {"fibres": tifffile.imread(SAMPLE) / 1.0}
        found = {name: (volume - volume.min()) / np.ptp(volume) for name, volume in found.items()}
        print({"quality": partial(quality, slow=args.bm4d), "likeness": likeness, "bricks": bricks}[args.what](found))


if __name__ == "__main__":
    main()
