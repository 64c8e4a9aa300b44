"""Reruns the four papers' experiments through dtvcli, and writes tables and plots beside the published figures.

From the folder, it takes the grey pictures named texture, cameraman, mandrill, lena, peppers, boat and brain. A sample
image stands in for any that is missing. Every weight is tuned against the clean picture, as in the papers.
"""

import argparse
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from common import ROOT, load, noised, psnr, rms, table, tuned
from matplotlib.figure import Figure
from skimage.restoration import denoise_wavelet

import dtvcli
from dtvcli.metric_names import METRICS
from dtvcli.restore.arrays import restored
from dtvcli.restore.degrade import Degrade

STAND_INS = {"texture": "brick", "mandrill": "grass", "lena": "chelsea", "peppers": "brick"}
MODELS = ("tv", "hdtv", "tgv", "mdtv")
PSF, BLUR_NOISE = "gaussian:1.8:9", 3e-5**0.5
# As published: TV and MDTV at σ = 0.02, 0.04 and 0.06, or from 40, 60 and 100 lines; anisotropic TV and 4d.
TABLE_1 = {
    "lena": ((29.02, 29.31), (24.71, 25.02), (22.28, 22.58)),
    "peppers": ((31.42, 32.05), (27.18, 27.73), (24.89, 25.40)),
    "cameraman": ((31.58, 31.98), (26.60, 27.05), (24.27, 24.70)),
}
TABLE_2 = ((22.38, 22.76), (25.93, 26.33), (30.96, 31.35))
DEBLURRED = {"cameraman": (83.15, 84.23), "mandrill": (76.92, 77.35), "lena": (77.74, 78.31)}


class Experiments:
    """Each method gives one section of Markdown."""

    def __init__(self, folder: Path | None, output: Path) -> None:
        self.folder, self.output = folder, output

    def picture(self, name: str) -> tuple[str, np.ndarray]:
        """Its label, and 256×256 grey pixels; a 512×512 original is halved, as the papers' are."""
        found = sorted(self.folder.glob(f"{name}.*")) if self.folder else []
        path = found[0] if found else ROOT / f"sample_images/{STAND_INS.get(name, 'camera')}.png"
        halve = name != "texture" and iio.improps(path).shape[:2] == (512, 512)
        image = np.atleast_3d(load(path, 512 if halve else 256)).mean(axis=2)
        return name if found else f"{path.stem} for {name}", image.reshape(256, 2, 256, 2).mean(
            (1, 3)
        ) if halve else image

    def plot(
        self, name: str, x: Sequence[float], curves: Mapping[str, Sequence[float]], labels: tuple[str, str]
    ) -> str:
        figure = Figure(figsize=(6, 3.4), layout="constrained")
        axes = figure.subplots()
        for label, values in curves.items():
            axes.plot(x, values, label=label)
        axes.set(xlabel=labels[0], ylabel=labels[1])
        axes.legend()
        figure.savefig(self.output / f"{name}.png", dpi=90)
        return f"![{labels[1]} against {labels[0]}]({name}.png)\n"

    def directional(self) -> Iterator[str]:
        label, clean = self.picture("texture")
        found = dtvcli.estimate_angle(clean)

        def error(sigma: float, angle: float | None, anisotropy: float) -> float:
            seen = noised(clean, sigma)
            return rms(
                tuned(
                    lambda w: dtvcli.denoise(seen, weight=w, angle=angle, anisotropy=anisotropy).image,
                    clean,
                    0.8 * sigma / anisotropy**0.7,
                ),
                clean,
            )

        yield f"## Directional TV\n\nRMSE on {label}, whose angle reads {found.angle:.1f}°.\n"
        rows = []
        for sigma in (0.1, 0.15, 0.2, 0.25):
            plain, directed = error(sigma, 0, 1), error(sigma, found.angle, 5)
            published = "0.88 and 0.62, on two pictures" if sigma == 0.1 else ""
            rows.append((sigma, f"{plain:.4f}", f"{directed:.4f}", directed / plain, published))
        yield table(["σ", "TV", "DTV, α = 5", "Ratio", "Published ratio"], rows)
        angles = range(0, 181, 10)
        curves = {f"α = {alpha}": [error(0.1, angle, alpha) for angle in angles] for alpha in (1, 2, 5, 10)}
        yield self.plot("rmse_by_angle", angles, curves, ("θ in degrees", "RMSE at σ = 0.1"))
        curves = {"clean": found.curve, "σ = 0.1": dtvcli.estimate_angle(noised(clean, 0.1)).curve}
        yield self.plot(
            "dtv_by_angle",
            range(0, 180),
            {key: np.roll(curve, -89) for key, curve in curves.items()},
            ("θ in degrees", "Directional TV, α = 3"),
        )

    def deblurring(self) -> Iterator[str]:
        def score(clean: np.ndarray, sigma: float = BLUR_NOISE, **model: object) -> float:
            seen = restored(Degrade.checked, clean, psf=PSF, boundary="periodic", sigma=sigma).image
            return psnr(
                tuned(
                    lambda w: dtvcli.deblur(seen, PSF, weight=w, boundary="periodic", **model).image,
                    clean,
                    4 * sigma**2,
                ),
                clean,
            )

        yield "## Directional deblurring\n\nPSNR in dB, under a 9×9 Gaussian of σ = 1.8 and noise of variance 3e-5.\n"
        row, column = np.indices((128, 128))
        toys = {
            "upright stripes": column // 4 % 2,
            "stripes both ways, side by side": np.where((row < 64) == (column < 64), row, column) // 4 % 2,
            "stripes both ways, laid over each other": (row // 4 % 2 + column // 4 % 2) / 2,
        }
        models = [{"model": "atv", "beta": beta} for beta in ((0.5, 1.5), (1, 1), (1.5, 0.5))] + [{"model": "2d"}]
        rows = []
        for name, toy in toys.items():
            clean = 0.2 + 0.6 * toy
            seen = restored(Degrade.checked, clean, psf=PSF, boundary="periodic", sigma=BLUR_NOISE).image
            chosen = dtvcli.deblur(seen, PSF, model="2d", adaptiveness="auto", boundary="periodic")
            untold = f"{psnr(chosen.image, clean):.2f}, at {chosen.parameters['adaptiveness']:g}"
            rows.append((name, *(score(clean, **model) for model in models), untold))
        yield table(["Pattern", "`atv`, β = 0.5,1.5", "1,1", "1.5,0.5", "`2d`", "`2d`, all automatic"], rows)
        rows = []
        for name, published in DEBLURRED.items():
            label, clean = self.picture(name)
            plain, four, adaptive = (score(clean, model=model) for model in ("atv", "4d", "adaptive"))
            rows.append((label, plain, four, four - plain, published[0] - 48.13, published[1] - published[0], adaptive))
        yield table(["Picture", "`atv`", "`4d`", "Gain", "Published `atv`", "Published gain", "`adaptive`"], rows)
        clean, shares, curves = self.picture("cameraman")[1], np.linspace(0, 0.8, 9), {}
        for sigma in (0.002, 0.01, 0.05):
            found = np.array([score(clean, sigma, model="4d", adaptiveness=share) for share in shares])
            curves[f"σ = {sigma}"] = found - found[0]
        yield self.plot("adaptiveness", shares, curves, ("Adaptiveness", "dB over adaptiveness 0"))

    def multiple_degree(self) -> Iterator[str]:
        def snr(image: np.ndarray, clean: np.ndarray) -> float:
            return dtvcli.evaluate(clean, image, metrics="snr")["snr"]

        def row(
            seen: np.ndarray, clean: np.ndarray, start: float, published: Sequence[float], kspace: bool
        ) -> list[float]:
            def best(**model: object) -> float:
                def restore(weight: float) -> np.ndarray:
                    image = dtvcli.mdtv(seen, weight=weight, kspace=kspace, **model).image
                    return np.abs(image) if kspace else image

                return snr(tuned(restore, clean, start), clean)

            found = [best(model=model) for model in MODELS[:3]] + [max(best(balance=b) for b in (0.2, 0.4, 0.6, 0.8))]
            return [*found, found[3] - found[0], published[0], published[1] - published[0]]

        columns = ["TV", "HDTV", "TGV", "MDTV", "Gain over TV", "Published TV", "Published gain"]
        yield "## Multiple-degree TV\n\nSNR in dB. Denoising, as in the paper's table I:\n"
        rows = []
        for name, levels in TABLE_1.items():
            label, clean = self.picture(name)
            for sigma, published in zip((0.02, 0.04, 0.06), levels, strict=True):
                rows.append((label, sigma, *row(noised(clean, sigma), clean, 0.6 * sigma, published, False)))
        yield table(["Picture", "σ", *columns], rows)
        label, clean = self.picture("brain")
        yield f"Radial k-space of {label} with noise of 0.005, as in its table II:\n"
        rows = []
        for lines, published in zip((40, 60, 100), TABLE_2, strict=True):
            seen = restored(Degrade.checked, clean, radial_lines=lines, sigma=0.005).image
            rows.append((lines, *row(seen, clean, 0.002, published, True)))
        yield table(["Lines", *columns], rows)
        clean, weights = self.picture("lena")[1], np.arange(1, 20) / 200
        seen = noised(clean, 0.04)
        curves = {
            f"balance {b}": [snr(dtvcli.mdtv(seen, weight=w, balance=b).image, clean) for w in weights]
            for b in (0, 0.4, 0.7, 0.9, 1)
        }
        yield self.plot("weight_and_balance", weights, curves, ("Weight, half the paper's α", "SNR in dB at σ = 0.04"))

    def zigzag(self) -> Iterator[str]:
        label, clean = self.picture("boat")
        yield f"## 1-D TV along scans\n\nOn {label}. Wavelets are scikit-image's BayesShrink, its σ tuned.\n"
        rows = []
        for level in (30, 25, 20, 15, 10):
            sigma = rms(clean, 0 * clean) / 10 ** (level / 20)
            seen = noised(clean, sigma)
            methods = {
                "`zigzag`": lambda w, seen=seen: dtvcli.zigzag(seen, weight=0.25 * w).image,
                "2-D TV": lambda w, seen=seen: dtvcli.denoise(seen, model="tv", weight=0.6 * w).image,
                "wavelets": lambda w, seen=seen: denoise_wavelet(seen, sigma=w, wavelet="sym4"),
            }
            for name, restore in methods.items():
                found = dtvcli.evaluate(clean, tuned(restore, clean, sigma))
                rows.append((level, name, *(f"{value:.4g}" for value in found.values())))
        yield table(["Input SNR", "Method", *METRICS], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--output", type=Path, default=ROOT / "build/papers")
    args = parser.parse_args()
    args.output.mkdir(parents=True, exist_ok=True)
    run = Experiments(args.folder, args.output)
    parts = [*run.directional(), *run.deblurring(), *run.multiple_degree(), *run.zigzag()]
    (args.output / "results.md").write_text("\n".join(["# The papers' experiments, rerun\n", *parts]), encoding="utf-8")
    print(f"Wrote {args.output / 'results.md'}")


if __name__ == "__main__":
    main()
