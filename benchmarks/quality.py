"""PSNR with no options, beside scikit-image tuned against the clean picture, on the middle 256×256 of each picture.

A folder of NAME_noisy and NAME_clean pairs is taken as real noise.
BM3D is slow, so its figures are kept in bm3d.json; --bm3d measures them again, and needs the `bm3d` package.
"""

import argparse
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import ROOT, load, middle, noised, psnr, rms, table, tuned
from skimage.restoration import denoise_tv_chambolle

import dtvcli

DAMAGED = "_noisy", "_blurred", "_scratched", "_scratches", "_striped"
SCORED = "Input", "Tuned TV", "`--no-refine`", "Default", "`--effort high`"
RECORD = Path(__file__).with_name("bm3d.json")
BM3D = json.loads(RECORD.read_text())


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


def bm3d_score(seen: np.ndarray, clean: np.ndarray, sigma: float | None) -> float:
    import bm3d

    restore = partial(bm3d.bm3d_rgb if seen.ndim == 3 else bm3d.bm3d, seen)
    return psnr(restore(sigma) if sigma else tuned(restore, clean, 2 * rms(seen, clean)), clean)


def exposures(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """A single exposure and its long average, whose gain and offset are fitted to it."""
    seen, clean = (load(path.with_name(path.name.replace("_noisy", end)), 512) for end in ("_noisy", "_clean"))
    clean = np.polyval(np.polyfit(clean.ravel(), seen.ravel(), 1), clean)
    return middle(seen, 256).astype(np.float32), middle(clean, 256)


def trials(folder: Path) -> Iterator[tuple[float | None, list[tuple[np.ndarray, np.ndarray]]]]:
    """Each σ, with the noisy and the clean pictures."""
    if any(folder.glob("*_clean.*")):
        yield None, [exposures(path) for path in sorted(folder.glob("*_noisy.*"))]
        return
    paths = (path for path in sorted(folder.glob("*")) if path.suffix in (".png", ".tif"))
    pictures = {path.stem: load(path) for path in paths if not path.stem.endswith(DAMAGED)}
    for sigma in (0.04, 0.1, 0.2) if any(clean.ndim == 2 for clean in pictures.values()) else (0.1,):
        yield (
            sigma,
            [(noised(clean, sigma, f"{folder.name}/{name}/{sigma}"), clean) for name, clean in pictures.items()],
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, default=[ROOT / "sample_images"])
    parser.add_argument("--bm3d", action="store_true")
    args, rows = parser.parse_args(), []
    for folder in args.folders:
        for sigma, pairs in trials(folder):
            key = f"{folder.name}/{sigma}" if sigma else folder.name
            if args.bm3d:
                BM3D[key] = round(float(np.mean([bm3d_score(*pair, sigma) for pair in pairs])), 3)
                RECORD.write_text(json.dumps(BM3D, indent=2) + "\n")
            found = np.array([scores(*pair, sigma) for pair in pairs])
            leads = found[:, SCORED.index("Default")] - found[:, SCORED.index("Tuned TV")]
            name, lead = f"{folder.name} ({len(pairs)})", f"{leads.min():.2f} to {leads.max():.2f}"
            rows.append([name, str(sigma or "real"), *found.mean(axis=0), BM3D.get(key, ""), lead])
    print(table(["Pictures", "σ", *SCORED, "BM3D", "Default over TV, worst to best"], rows))


if __name__ == "__main__":
    main()
