"""The adaptive denoiser as the prior of a complex image, at a noise level that falls from round to round of ADMM.

The constants come from a search on a brain scan of eight coils, and on simulated coils round other pictures.
"""

from functools import partial

import numpy as np

from dtvcli.analysis.noise.model import Noise
from dtvcli.core.base.arrays import Array, complex_channels, real_channels
from dtvcli.core.base.filters import gaussian
from dtvcli.core.priors.models import Model
from dtvcli.core.solvers.admm import Schedule
from dtvcli.learned.cascade import Cascade
from dtvcli.restore.denoise.planes import PILOT, Denoising

EFFORTS: tuple[Cascade | None, ...] = (None,) * 8 + ("normal",) * 3 + ("high",) * 3
"""Each round's refinement. The first rounds only undo the folding, which needs none."""
FIRST_LEVEL, LAST_LEVEL = 6.0, 2.5
"""What the denoiser takes the noise to be, over the level of the outermost samples."""
PENALTY, SHARE_POWER = 1.8, 0.65
"""ADMM's penalty when every sample is measured. It falls as this power of the share that is."""
PHASE_SCALE = 3.0
"""In pixels. Without the phase that is smoother than this, nearly all of an image is in its real part."""


def schedule(weight: float, noise_share: float, sampled: Array) -> Schedule:
    """Each round's penalty and denoiser. The weight implies a level, of which a `noise_share` is truly noise."""
    level, share = np.clip(weight / Model("adaptive").usual_weight("kspace"), 1e-6, 1e6).item(), sampled.mean().item()
    sigmas = (level * np.geomspace(FIRST_LEVEL, LAST_LEVEL, len(EFFORTS))).tolist()
    return [
        (PENALTY * share**SHARE_POWER * (noise_share * level / sigma) ** 2, partial(_denoised, sigma, effort))
        for sigma, effort in zip(sigmas, EFFORTS, strict=True)
    ]


def _denoised(sigma: float, effort: Cascade | None, values: Array) -> Array:
    """Each real part is a luminance, and the imaginary part its chrominance."""
    turn = np.exp(1j * np.angle(complex_channels(np.stack([gaussian(each, PHASE_SCALE) for each in values]))))
    values = real_channels(complex_channels(values) * turn.conj() / sigma)
    model, noise = Model("adaptive"), Noise(np.zeros(len(values)), 1.0, 1.0, leads=range(0, len(values), 2))
    Denoising(model, model.usual_weight("noise"), noise, PILOT, effort).smooth(values)
    return real_channels(complex_channels(values) * turn * sigma)
