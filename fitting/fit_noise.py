"""Fit the noise network, on free photographs and drawn scenes under simulated noise.

    python fitting/fit_noise.py

It is fitted to read the noise rightly, and also by what its reading would do to the picture, where a loss counts many
times as much as a gain. So it holds back where texture could pass for noise. It needs PyTorch, and
``benchmarks/noise.py`` scores the result on other pictures.
"""

import argparse
from pathlib import Path

import corpus
import numpy as np
import torch
from noise_examples import PATCHES, examples
from soap import Soap
from torch.nn.functional import binary_cross_entropy_with_logits as surprise

from dtvcli.analysis.noise.reading import LIKELY
from dtvcli.core.base import parallel
from dtvcli.learned.noise import network
from dtvcli.learned.noise.features import BANDS, COUNTS, KNOTS, RADII
from dtvcli.learned.noise.network import SHOWN, Output, View, forward

BAND_WEIGHTS = torch.tensor(COUNTS**0.5 / (RADII + 0.05) / np.sum(COUNTS**0.5 / (RADII + 0.05)), dtype=torch.float32)
"""A band counts for more where pictures have their power."""
SHARES = torch.tensor(COUNTS / COUNTS.sum(), dtype=torch.float32)
POSITION = -12
"""The column of a patch's place among the brightnesses, in a `View` that is laid out as one row."""
DARING = 0.9
"""The quantile that the powers with their `doubt` are fitted to."""
LEFT, GRAIN = 0.08, 0.008
"""The share of the noise's power that a denoiser leaves at best; and the error, over the range, that nobody sees."""
HARM, ACTING, MOST_COST = 14.0, 1.0, 60.0
"""In decibels: what one of harm costs, what it is worth to say rightly whether there is noise, and the most of all."""
BATCH, TESTED, RATE, WARMING, DECAY = 128, 2000, 2e-3, 200, 0.08


def new_weights(statistics: int) -> dict[str, torch.Tensor]:
    """Each layer's inputs and outputs; its last row is the bias."""
    fine, coarse, whole, knot, heads = 80, 24, 160, 48, 4
    shapes = {
        "fine1": (statistics, fine),
        "fine2": (fine, fine),
        "fine_attention": (fine, heads + 1),
        "coarse1": (statistics, coarse),
        "coarse2": (coarse, coarse),
        "coarse_attention": (coarse, 2),
        "whole1": (statistics + heads * (fine + 1) + 2 * (coarse + 1), whole),
        "whole2": (whole, whole),
        "figures": (whole + statistics, BANDS + 8),
        "knot1": (fine + 1 + statistics, knot),
        "context": (whole, knot),
        "knot2": (knot, 1),
    }
    gains = {"figures": 0.1, "knot2": 0.1}
    return {
        name: (gains.get(name, 1) * torch.randn(inputs + 1, outputs) / inputs**0.5).requires_grad_()
        for name, (inputs, outputs) in shapes.items()
    }


def weight(log_odds: torch.Tensor) -> torch.Tensor:
    """A hypothesis's weight, as the estimate gives it."""
    return ((log_odds.detach() - LIKELY[0]) / (LIKELY[1] - LIKELY[0])).clip(0, 1)


def cost(found: Output, patches: torch.Tensor, scene: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
    """What acting on each reading would lose, in decibels, with any harm counted `HARM` times over.

    A Wiener filter stands in for the denoiser. It takes from each band of each patch the power that was read there.
    """
    correlated, present = weight(found.correlated)[:, None], patches[..., -1] / patches[..., -1].sum(1, keepdim=True)
    nearness = (1 - ((KNOTS - 1) * (patches[..., POSITION, None] + 1) / 2 - torch.arange(KNOTS)).abs()).clip(0)
    by_patch = (nearness * (weight(found.varies)[:, None] * found.knots).clip(-12, 12).exp()[:, None]).sum(2)
    by_band = (correlated * found.bands + (1 - correlated) * found.white[:, None]).clip(-30, 10).exp()
    taken = (by_patch[..., None] * by_band[:, None] / (scene + noise)).clip(max=1)
    errors = noise, taken**2 * scene + (1 - taken) ** 2 * noise
    before, after = (((each @ SHARES) * present).sum(1) for each in errors)
    change = 10 * torch.log10((LEFT * before + (1 - LEFT) * after + GRAIN**2) / (before + GRAIN**2))
    return change + HARM * (10 * torch.log10((after + 1e-12) / before.clip(GRAIN**2))).relu()


def losses(weights: dict[str, torch.Tensor], *batch: torch.Tensor) -> torch.Tensor:
    """Each figure's mean loss, over the examples whose hypothesis it presumes."""
    fine, coarse, rows = (each.float() for each in batch)
    fine, places, scene, noise = fine.split([coarse.shape[2], KNOTS, BANDS, BANDS], dim=2)
    views = (View(each[..., :-2].contiguous(), each[..., -2], each[..., -1]) for each in (fine, coarse))
    found = forward(weights, *views, places.mT + 1e-7 * fine[:, None, :, -1], torch)
    white, bands, knots, rest = rows.split([1, BANDS, KNOTS, 7], dim=1)
    wanted = Output(white[:, 0], bands, knots, *rest.T)
    noisy, correlated = wanted.noisy, wanted.noisy * wanted.correlated

    def pinball(excess: torch.Tensor, quantile: float = 0.5) -> torch.Tensor:
        return (1 - quantile) * excess.relu() + quantile * (-excess).relu()

    excess = torch.where(correlated > 0, (found.bands - bands) @ BAND_WEIGHTS, found.white - wanted.white).detach()
    lost = cost(found, fine, scene.exp(), noise.exp())
    # Weighing each example by what is at stake makes the odds those of gain to loss.
    stake = (lost.detach() + ACTING * (1 - 2 * noisy)).clip(max=MOST_COST)
    parts = [
        2.0 * (noisy - 0.98 * correlated) * pinball(found.white - wanted.white),
        1.2 * (0.1 * noisy + 0.9 * correlated) * (pinball(found.bands - bands) @ BAND_WEIGHTS),
        noisy * (0.15 + 0.85 * wanted.varies) * pinball(found.knots - knots).mean(1),
        0.3 * noisy * pinball(excess + found.doubt, DARING),
        noisy * (pinball(found.low_tail - wanted.low_tail) + pinball(found.high_tail - wanted.high_tail)),
        0.15 * torch.maximum(noisy, weight(found.noisy)) * lost,
        0.15 * stake.abs() * surprise(found.noisy, 1.0 * (stake < 0), reduction="none"),
        0.25 * noisy * surprise(found.correlated, wanted.correlated, reduction="none"),
        0.1 * noisy * surprise(found.varies, wanted.varies, reduction="none"),
        0.1 * noisy * surprise(found.streaked, wanted.streaked, reduction="none"),
    ]
    return torch.stack([part.mean() for part in parts])


def fit(weights: dict[str, torch.Tensor], training: list[np.ndarray], spared: list[np.ndarray], steps: int) -> None:
    """Move the `weights`. Each step shows other patches of each example."""
    (fine, *others), tests = ([torch.from_numpy(part) for part in each] for each in (training, spared))
    optimisers, recent = [Soap(each.shape, np.float32) for each in weights.values()], []
    for step in range(1, steps + 1):
        chosen = torch.randint(len(fine), (BATCH,))
        shown = torch.cat([torch.zeros(1, dtype=int), 1 + torch.randperm(PATCHES - 1)[: SHOWN - 1]])
        patches = fine.flatten(0, 1).index_select(0, (PATCHES * chosen[:, None] + shown).ravel())
        parts = losses(weights, patches.unflatten(0, (BATCH, SHOWN)), *(each[chosen] for each in others))
        parts.sum().backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 3.0)
        rate = RATE * min(step / WARMING, 1.005 - step / steps)
        for each, optimiser in zip(weights.values(), optimisers, strict=True):
            each.data -= rate * (torch.from_numpy(optimiser.direction(each.grad.numpy())) + DECAY * each.data)
            each.grad = None
        recent.append(parts.detach().numpy())
        if step % 1000 == 0 or step == steps:
            with torch.no_grad():
                tested = losses(weights, *tests).numpy()
            print(f"step {step}: {np.mean(recent[-500:], 0).round(3)}, left out {tested.round(3)}", flush=True)


def save(weights: dict[str, torch.Tensor], path: Path) -> None:
    """Write the weights in half precision, as the fields of one record."""
    layout = [(name, "f2", tuple(values.shape)) for name, values in weights.items()]
    np.save(path, np.array(tuple(values.detach().numpy() for values in weights.values()), layout))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--examples", type=int, default=280_000)
    parser.add_argument("--steps", type=int, default=29_000)
    parser.add_argument("--output", type=Path, default=network.CONSTANTS)
    args = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    with parallel.threads(1):
        training, spared = examples(corpus.photographs(), args.examples, 0), examples(corpus.spared(), TESTED, 1)
    fit(weights := new_weights(training[1].shape[-1] - 2), training, spared, args.steps)
    save(weights, args.output)


if __name__ == "__main__":
    main()
