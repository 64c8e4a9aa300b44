"""The automatic weight for deblurring, from what a first pass shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.progress import Progress
from dtvcli.core.priors.models import Model
from dtvcli.core.solvers.admm import solve
from dtvcli.core.solvers.stopping import Stop
from dtvcli.core.terms.blur import Blur

FIRST_PASS = Stop(0, 12)
"""Enough rounds of TV to show the edges."""
SHAKE_ERROR = 0.18
"""What a measured, lopsided PSF is taken to get wrong, as noise, over the sharp image's mean gradient."""


class Evidence(NamedTuple):
    """What a first pass shows, in units of a fifth of the image's range."""

    error: float
    """The noise together with the PSF's own error."""
    gradient: float
    trust: float
    """How much of the refinement to keep. It can tell noise from detail, but it sharpens what a wrong PSF leaves."""

    @property
    def floor(self) -> float:
        """The PSF's squared gain below which a frequency could be guessed as well as it is seen."""
        return max(0.19 * (self.error / self.gradient) ** 2, 1e-7)

    def weight(self, gain: Array) -> float:
        """A power law fitted to the best weights for Gaussian, disk, line and shake blurs under many noise levels."""
        seen = float(np.mean(np.abs(gain) ** 2 / (np.abs(gain) ** 2 + self.floor)))
        return 0.21 * self.gradient * (self.error / self.gradient) ** 1.63 * seen**0.5


def examine(frames: Sequence[Blur], sigma: float, psf: Array | None, progress: Progress) -> Evidence:
    """From samples whose noise is `sigma`. The error of the `psf` is added, if that is given."""
    gradients, misfits = [], []
    weight = 0.7 * (sigma**2 + 0.02**2)
    passes = parallel.each(lambda term: solve(term, Model("tv"), weight, FIRST_PASS, lambda _: progress(0))[0], frames)
    for frame, sharp in zip(frames, passes, strict=True):
        inside = np.pad(sharp[:, *frame.inside], [(0, 0), (1, 1), (1, 1)], "edge")
        slopes = inside[:, 2:, 1:-1] - inside[:, :-2, 1:-1], inside[:, 1:-1, 2:] - inside[:, 1:-1, :-2]
        gradients.append(np.sqrt(np.mean(slopes[0] ** 2 + slopes[1] ** 2, axis=0)).mean() / 2)
        # Where the PSF passes nothing, all that is left of the image is noise and the PSF's error.
        radius, gain = (
            np.hypot(np.fft.fftfreq(frame.grid.shape[0])[:, None], np.fft.rfftfreq(frame.grid.shape[1])),
            abs(frame.convolution.gain),
        )
        if (band := (radius > 0.08) & (radius < 0.3)).any():
            power = np.abs(frame.convolution.fourier.forward(frame.residual(sharp))) ** 2 / max(
                frame.known.mean(), 1e-9
            )
            misfits.append(power[:, band & (gain <= np.quantile(gain[band], 0.1))].mean())
    gradient, error = max(float(np.mean(gradients)), 1e-3), sigma
    if psf is not None:
        error = (sigma**2 + 1.6 * max(float(np.mean(misfits or [0])) - 1.3 * sigma**2, 0)) ** 0.5
        error = max(error, SHAKE_ERROR * min(gradient, 0.25) * _lopsided(psf))
    trust = min(1.2 * sigma / error, 1) if error else 0
    return Evidence(max(error, 2e-3 * gradient), gradient, trust)


def _lopsided(psf: Array) -> bool:
    """Whether a PSF differs from itself turned half round, as a traced shake does and a formula does not."""
    rows, columns = np.nonzero(psf)
    support = psf[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    return bool(np.count_nonzero(support) > 16 and np.abs(support - support[::-1, ::-1]).sum() > 0.4)
