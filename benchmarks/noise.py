"""What the automatic denoiser does to pictures that nothing was fitted on.

python benchmarks/noise.py harm [--count 1000] [--seed 10000]
python benchmarks/noise.py flux

harm    the gain under each kind of simulated noise, and how often the result is worse than the input
flux    how much of a star's light is left in an aperture, and how round it stays, by its signal-to-noise ratio
"""

import argparse
from collections import defaultdict

import contents
import corpus
import noises
import numpy as np
from common import rms, table

import dtvcli

SIDE = 128
HARM, GRAIN = -0.1, 0.01
"""A gain below this, in dB, is harm, unless the result is within the grain that a "clean" photograph has itself."""
SKY, STAR, APERTURE, PITCH, STARS = 100, 1.5, 3.6, 32, 10
"""Photons a pixel; a star's Gaussian, its aperture's radius and its distance from the next; and the stars in a row."""


def harm(count: int, first: int) -> str:
    pictures, scores = contents.without_grain(corpus.spared()), defaultdict(list)
    for seed in range(first, first + count):
        channels, shares = (1, noises.EVERYTHING) if seed % 4 else (3, noises.IN_COLOUR)
        name, (clean, seen, *_) = noises.example(SIDE, channels, pictures, np.random.default_rng(seed), shares)
        before, after = rms(seen, clean), max(rms(dtvcli.denoise(seen, channel_axis=-1).image, clean), 1e-9)
        gain, allowed = (20 * np.log10(error / after) for error in (before or after, max(before, GRAIN)))
        scores[name if before else "no noise"].append((gain, allowed))
    scores["all"] = [score for found in scores.values() for score in found]
    rows = []
    for name, found in sorted(scores.items()):
        gains, allowed = np.array(found).T
        harms = -allowed[allowed < HARM]
        spread = "{:z.1f} to {:z.1f}".format(*np.quantile(gains, [0.1, 0.9]))
        worst = harms.max() if harms.size else ""
        rows.append([name.replace("_", " "), len(gains), np.median(gains), spread, harms.size, worst])
    return table(["Noise", "Pictures", "Median gain, dB", "Middle 80%", "Harmed", "Worst harm, dB"], rows)


def flux() -> str:
    """The sky is taken as known, so that only the star's own light is measured."""
    row, column = np.indices((PITCH, PITCH)) - PITCH // 2
    radius, rows = np.hypot(row, column), []
    inside, star = radius <= APERTURE, np.exp(-0.5 * (radius / STAR) ** 2)
    for ratio in (3, 5, 10, 30, 100):
        light = ratio**2 / 2 + np.sqrt(ratio**4 / 4 + ratio**2 * SKY * inside.sum())
        seen = np.random.default_rng(ratio).poisson(SKY + np.tile(light * star / star[inside].sum(), (STARS, STARS)))
        result = dtvcli.denoise(seen).image
        cells = (result - SKY).reshape(STARS, PITCH, STARS, PITCH).swapaxes(1, 2)[..., inside]
        kept = 100 * cells.sum(axis=-1) / light
        weighted = cells.clip(0) * star[inside] ** 0.5
        ellipticity = np.abs(weighted @ (column + 1j * row)[inside] ** 2) / (weighted @ radius[inside] ** 2 + 1e-9)
        spread = "{:.0f} to {:.0f}".format(*np.quantile(kept, [0.1, 0.9]))
        rows.append(
            [ratio, round(np.median(kept)), spread, np.median(ellipticity), 100 * (result.mean() / seen.mean() - 1)]
        )
    return table(["SNR", "Light kept, %", "Middle 80% of stars", "Ellipticity", "Change of the mean, %"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["harm", "flux"])
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=10_000)
    args = parser.parse_args()
    print(harm(args.count, args.seed) if args.part == "harm" else flux())


if __name__ == "__main__":
    main()
