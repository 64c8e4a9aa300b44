"""`inpaint` beside scikit-image's biharmonic fill and OpenCV's frequency-selective reconstruction (FSR).

    quality [FILE...]   PSNR inside the holes, and processor time, on the middle of pictures or of .npy volumes
    cost                processor time against the number of holes, in a 2048×2048 picture
    picture             makes the sample and the manual's picture

FSR is its fast mode, since the other takes 40 times as long. It is left out without opencv-contrib-python-headless.
"""

import argparse
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from common import ROOT, load, psnr, table
from skimage.restoration import inpaint_biharmonic

import dtvcli

SAMPLES = ROOT / "sample_images"
SIDE, BRICK = 128, (24, 48, 48)


def ours(image: np.ndarray, holes: np.ndarray) -> np.ndarray:
    axis = -1 if image.ndim > holes.ndim else None
    return dtvcli.inpaint(image, holes, volume=holes.ndim == 3, channel_axis=axis, jobs=1).image


def biharmonic(image: np.ndarray, holes: np.ndarray) -> np.ndarray:
    return inpaint_biharmonic(image, holes, channel_axis=-1 if image.ndim > holes.ndim else None)


def fsr(image: np.ndarray, holes: np.ndarray) -> np.ndarray:
    seen = (255 * image).round().astype(np.uint8)
    found = np.empty_like(seen)
    xphoto.inpaint(seen, (~holes).astype(np.uint8), found, xphoto.INPAINT_FSR_FAST)
    return found / 255


FILLS = {"dtvcli": ours, "Biharmonic": biharmonic}
with suppress(ImportError):
    from cv2 import xphoto

    FILLS["FSR"] = fsr


def scratches(side: int, count: int, random: np.random.Generator) -> np.ndarray:
    """Straight, 5 pixels wide, and at all angles."""
    row, column = np.indices((side, side))
    holes = np.zeros((side, side), bool)
    for angle in np.pi * (np.arange(count) + random.random(count)) / count:
        y, x = side * random.uniform(0.2, 0.8, 2)
        holes |= np.abs((row - y) * np.cos(angle) + (column - x) * np.sin(angle)) < 2.5
    return holes


def damage(shape: tuple[int, ...], seed: int) -> dict[str, np.ndarray]:
    random, places = np.random.default_rng(seed), np.indices(shape)
    blots = np.linalg.norm(places % 48 - 16, axis=0)
    if len(shape) == 3:
        return {"0.5% of voxels": random.random(shape) < 0.005, "A slice": places[0] == 12, "A ball 12 wide": blots < 6}
    return {
        "1% of pixels": random.random(shape) < 0.01,
        "70% of pixels": random.random(shape) < 0.7,
        "Scratches 5 wide": scratches(shape[0], 4, random),
        "Blots 16 wide": blots < 8,
    }


def measured(fill: Callable[..., np.ndarray], clean: np.ndarray, holes: np.ndarray) -> tuple[float, float]:
    seen = clean.copy()
    seen[holes] = 0
    start = time.process_time()
    found = fill(seen, holes)
    return psnr(found[holes], clean[holes]), time.process_time() - start


def brick(path: Path) -> np.ndarray:
    volume = np.load(path).astype(float)
    starts = np.subtract(volume.shape, BRICK) // 2
    volume = volume[*map(slice, starts, starts + BRICK)]
    return (volume - volume.min()) / np.ptp(volume)


def quality(paths: list[Path]) -> None:
    volumes = paths[0].suffix == ".npy"
    fills = {name: fill for name, fill in FILLS.items() if not (volumes and fill is fsr)}
    found: dict[str, list[list[tuple[float, float]]]] = {}
    for seed, path in enumerate(paths):
        clean = brick(path) if volumes else load(path, SIDE)
        for kind, holes in damage(BRICK if volumes else clean.shape[:2], seed).items():
            found.setdefault(kind, []).append([measured(fill, clean, holes) for fill in fills.values()])
    rows = []
    for kind, figures in found.items():
        scores = np.array(figures)[..., 0]
        cells = [f"{score:.2f} dB, {seconds:.2f} s" for score, seconds in np.mean(figures, axis=0)]
        rows.append([kind, *cells, f"{np.min(scores[:, 0] - scores[:, 1:].max(axis=1)):+.2f} dB"])
    print(table(["Missing", *fills, "Least lead"], rows))


def cost() -> None:
    clean, random = np.tile(load(SAMPLES / "grass.png"), (8, 8)), np.random.default_rng(0)
    row, column = np.indices(clean.shape)
    cases = {
        "One blot 16 wide": np.hypot(row - 900, column - 900) < 8,
        "1,000 dead pixels": random.random(clean.shape) < 1000 / clean.size,
        "One scratch right across": scratches(len(clean), 1, random),
    }
    ours(clean[:64, :64], row[:64, :64] == 9)  # imports
    rows = [[kind, *(measured(fill, clean, holes)[1] for fill in (ours, biharmonic))] for kind, holes in cases.items()]
    print(table(["Missing", "dtvcli, s", "Biharmonic, s"], rows))


def picture() -> None:
    clean = iio.imread(SAMPLES / "brick.png")
    holes = scratches(len(clean), 6, np.random.default_rng(0))
    holes |= np.linalg.norm(np.indices(clean.shape) % 110 - 50, axis=0) < 10
    seen = np.where(holes, np.uint8(255), clean)
    iio.imwrite(SAMPLES / "brick_scratched.png", seen)
    iio.imwrite(SAMPLES / "brick_scratches.png", holes)
    panels = [seen, *((255 * fill(seen / 255, holes)).round().astype(np.uint8) for fill in (biharmonic, ours))]
    sheet = np.hstack([np.pad(panel[30:300, 20:300], [(0, 0), (2, 2)], constant_values=255) for panel in panels])
    iio.imwrite(ROOT / "docs/images/inpaint.png", sheet)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["quality", "cost", "picture"])
    parser.add_argument("files", nargs="*", type=Path)
    given = parser.parse_args()
    if given.what == "quality":
        quality(given.files or [path for path in sorted(SAMPLES.glob("*.png")) if "_" not in path.stem])
    else:
        {"cost": cost, "picture": picture}[given.what]()
