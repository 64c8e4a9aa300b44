"""The plan that denoises a plane or a volume: a prior's proximal step in units of the noise, and its refinement."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, prod

import numpy as np

from dtvcli.analysis.noise.estimation import KINDS
from dtvcli.analysis.noise.model import LIGHT_SCALE, Noise
from dtvcli.core import kernels
from dtvcli.core.base.arrays import Array, Image
from dtvcli.core.base.filters import gaussian
from dtvcli.core.base.grid import TILE_STEP, Shape, Stack, aligned
from dtvcli.core.base.progress import Progress, ignore, nth, part
from dtvcli.core.base.results import Result, Solver
from dtvcli.core.kernels.patches import VOLUME
from dtvcli.core.kernels.priors import MARGIN
from dtvcli.core.priors import regularisers
from dtvcli.core.priors.models import Model
from dtvcli.core.priors.regularisers import Prior
from dtvcli.core.solvers.proximal import ROW_PADDING, Proximal
from dtvcli.core.solvers.stopping import Stop
from dtvcli.learned import halving
from dtvcli.learned.cascade import STEP, Cascade, refine
from dtvcli.learned.pooling import pooled
from dtvcli.restore.denoise.tails import shorten_tails
from dtvcli.restore.method import Halos, Plan

PILOT, VOLUME_PILOT = Stop(0.9, 2000, least=24), Stop(0.2, 2000, least=16)
"""The refinement needs only a rough result to start from, and was fitted from these."""
WEIGHTS = 1e-12, 1e12
"""In units of the noise: what float32 can work with."""
COLUMN_BYTES = 2000
"""What the refinement's rows of blocks take for each column, however thin the picture; measured."""
GUIDE_BYTES, CHANNEL_BYTES = {2: 20, 3: 24}, 44
"""For a sample: the adaptive prior's guide by the number of axes, and the temporaries of decoding one channel."""
CHROMA = 2.2
"""In a plane, the adaptive model's weight for the chrominance, whose channels share one norm."""
LUMA_MARGIN, CHROMA_MARGIN, POOLING_MARGIN, BLOTCH_SCALE = 1.25, 1.45, 1.5, 2 * LIGHT_SCALE
"""A camera's blotches are coarser than the patches that the noise is read from, so some of their power is missed. These
are the factors on such a noise in each channel, and further when patches are pooled, which costs less detail. Light is
then kept over the last width, since a narrower one would bring the blotches back. All were set by trial on cameras."""
MARGIN_DOUBT = 1.6, 2.2
"""Between these doubts of the level the margins fade, since the grain may be the picture's own."""
MOST_TOGETHER = 8
"""The chrominance channels that share one norm, and the channels that SURE tries: it bounds the solver's memory."""
EMPTY = 1e-2
"""Chrominance within this of zero, in units of the noise, is rounding: the picture is grey."""
STREAK_SHARE = 0.75
"""The pilot's share of the result under streaks, which the refinement takes for lines and gives back."""
MOST_REFINED, MOST_TOLD, HEAVY_PILOT = 1.5, 2.0, Stop(0.05, 2000, least=48)
"""A plane's refinement gives noise back when that is far overstated. So beyond the first strength the pilot is solved
further and gradually takes over, and the refinement is told no more than the second."""
MOST_CHANGE, MOST_LOCAL, LOCAL = 4.25, 1.5, 3.0
"""In standard deviations of a measured noise: the most that a sample moves, times the noise's tail; and the most that a
neighbourhood of the last width does, as a root mean square. Pure noise seldom reaches either."""
LEAST_REACH, PRIOR_REACH, MOST_REACH, REFINEMENT_REACH, POOLING_REACH = 16, 300, 240, 24, 48
VOLUME_REACHES = 8, 100, 64, 16
"""How far a pixel's result looks, and the first four for a voxel's. The prior's is for a weight as large as the range.
They keep tiles within a grey level of the whole."""
MOST_LIGHT_SCALE = 64.0
PILOT_SHARE = 0.4
"""The convex stage's share of the time, for the progress."""


@dataclass(frozen=True)
class Denoising(Plan):
    """The minimiser of ``½‖u − image‖² + weight · R(u)``, in the noise model's variables; then perhaps refined."""

    model: Model
    weight: float
    noise: Noise
    stop: Stop
    cascade: Cascade | None = None
    usual_weight: float = 0.0
    """The automatic weight, at which the refinement takes the noise at its face value."""
    names_noise: bool = True
    """Whether the result's parameters have `noise`, which is not an option of `mdtv`."""
    replan: "Callable[[Denoising, Stack], Denoising] | None" = None
    """Gives one image of a stack its own noise and direction, where those were estimated and differ."""
    jpeg: bool = False
    """Whether the noise stands for a JPEG's blocks and ringing."""

    @property
    def ndim(self) -> int:
        """2 for a plane, 3 for a volume."""
        return len(self.model.spacing) or 2

    @property
    def strength(self) -> float:
        """The weight over the automatic one."""
        return float(np.clip(self.weight / self.usual_weight, 1e-3, 1e3)) if self.usual_weight else 1.0

    @property
    def light_scale(self) -> float:
        """Stronger smoothing moves light further."""
        return LIGHT_SCALE * float(np.clip(self.strength * self.noise.margin, 1, MOST_LIGHT_SCALE / LIGHT_SCALE))

    @property
    def halos(self) -> Halos:
        weight = self.weight * self.model.anisotropy / (self.noise.span or inf)
        if self.ndim == 3:
            least, per_weight, most, refined = VOLUME_REACHES
            light = 2 * self.light_scale if self.noise.curves else 0
            if self.cascade:
                return (aligned(min(max(refined * max(self.strength, 1) ** 0.5, light), most), STEP),) * 3
            reaches = (least + min(per_weight * weight, most) / size for size in self.model.spacing)
            return tuple(aligned(max(reach, light), STEP) for reach in reaches)
        prior = min(PRIOR_REACH * weight, MOST_REACH)
        if self.stop == PILOT:
            prior = min(prior, self.stop.least)  # an iteration reaches one pixel further
        after = max(REFINEMENT_REACH if self.cascade else 0, 3 * self.light_scale if self.noise.curves else 0)
        pooling = POOLING_REACH if self.cascade == "high" else 0
        return (aligned(LEAST_REACH + prior + after + pooling),) * 2

    @property
    def steps(self) -> Shape:
        return (STEP if self.ndim == 3 else TILE_STEP,) * self.ndim

    @property
    def prefers_tiles(self) -> bool:
        return self.ndim == 2 and self.cascade is not None and self.weight > 0

    @property
    def _together(self) -> int:
        """How many chrominance channels the adaptive model solves at once."""
        return MOST_TOGETHER if self.ndim == 2 else 1

    def memory(self, shape: Shape, channels: int) -> int:
        channels, adaptive, guide = len(self.noise.levels), self.model.name == "adaptive", GUIDE_BYTES[self.ndim]
        together = min(max(channels - 1, 1), self._together) if adaptive else channels
        solving = Proximal.bytes_per_pixel(self.model.kind, together, self.ndim) + 4 * together + guide * adaptive
        samples = prod(shape[:-1]) * (shape[-1] + ROW_PADDING if self.ndim == 2 else aligned(shape[-1], MARGIN))
        most = samples * max(solving, CHANNEL_BYTES if self.ndim == 2 or self.noise.curves else 0)
        if self.ndim == 3 and self.cascade:  # the pooling pads its volumes
            most = max(most, 16 * prod(length + 2 * sum(map(max, VOLUME)) for length in shape) + (8 + guide) * samples)
        elif self.cascade:
            most = max(most, COLUMN_BYTES * shape[-1])
        return most + prod(shape) * channels * self.noise.sample_bytes

    def for_image(self, index: int, image: Stack) -> "Denoising":
        return self.replan(self, image) if self.replan else self

    def directions(self, image: Image) -> tuple[Array, Array] | None:
        if self.ndim == 3:
            return None
        return regularisers.directions(self.model.prior(self.noise.encode(image)), image.shape[1:])

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        parameters = {"model": self.model.name, "weight": self.weight, **self.model.parameters}
        if self.noise.sigma is not None:
            parameters["sigma"] = self.noise.sigma
        if self.names_noise:
            named = self.noise.kind if self.noise.kind in KINDS else "auto"
            parameters["noise"] = "correlated" if self.noise.correlations and named != "speckle" else named
        if self.model.name == "adaptive":
            parameters |= {"refine": self.cascade is not None} | ({"effort": self.cascade} if self.cascade else {})
        if not self.weight:
            return Result(
                image.copy(), parameters, Solver(0, True, 0.0, 0.0), self.noise.describe(), self.noise.warnings
            )
        seen = self.noise.unmarked(image) if self.noise.curves else image  # a curve would give a mark vast noise
        values = self.noise.encode(seen)
        solver = self.smooth(values, progress)
        warnings = self.noise.warnings + self.stop.warnings(solver) + kernels.WARNINGS
        restored = self.noise.decode(values, seen, max(self.light_scale, BLOTCH_SCALE * self._blotched))
        if seen is not image:
            np.copyto(restored, image, where=np.isnan(seen))
        return Result(restored, parameters, solver, self.noise.describe(), warnings)

    def smooth(self, values: Array, progress: Progress = ignore) -> Solver:
        """Denoise values that are in units of the noise, in place."""
        if self.model.name != "adaptive":
            values[:], solver = self.minimiser(values, self.model.prior(values), 1, progress)
            return solver
        solvers = []
        for group in self.noise.groups:
            lead, halves = values[group.start], self.halves(group)
            if self.cascade and self.noise.tails:
                shorten_tails(lead, self.noise.tails[group.start], self.strength)
            prior = self.model.prior(lead[None] / self._loudness)
            chroma_prior = self.model.prior(halving.halved(lead)[None]) if halves else prior
            solvers.append(self._luminance(lead, group.start, prior, nth(progress, group.start, len(values))))
            del prior
            guide = halving.halved(lead) if halves else lead
            for first in range(group.start + 1, group.stop, self._together):
                last = min(first + self._together, group.stop)
                if max(values[first:last].max(), -values[first:last].min()) >= EMPTY:
                    share = part(progress, first / len(values), last / len(values))
                    solvers.append(self._chrominance(values[first:last], first, chroma_prior, guide, halves, share))
        return Solver.summary(solvers)

    def halves(self, group: slice) -> bool:
        """Whether a group's chrominance is refined at half size."""
        others = self.noise.correlations[group][1:] if self.cascade and self.ndim == 2 else ()
        return bool(others) and max(map(halving.fine_variance, others)) < halving.MOST_FINE

    @property
    def _blotched(self) -> bool:
        """Whether the noise is like a camera's, with coarse blotches of colour."""
        return any(map(self.halves, self.noise.groups))

    def _margin(self, most: float) -> float:
        return most ** float(np.interp(self.noise.doubt, MARGIN_DOUBT, (1, 0))) if self._blotched else 1.0

    def minimiser(self, noisy: Array, prior: Prior, factor: float, progress: Progress = ignore) -> tuple[Array, Solver]:
        """The convex problem's solution for channels that share a norm, at a `factor` on the weight."""
        proximal = Proximal(prior, noisy)
        solver = proximal.solve(factor * float(np.clip(self.weight / self.noise.unit, *WEIGHTS)), self.stop, progress)
        return proximal.value.copy(), solver.scaled(self.noise.unit)

    @property
    def _loudness(self) -> np.float32:
        """The noise at low frequencies over that in one slice, which is more than 1 where slices share theirs."""
        return np.float32(self.noise.depth.sum() ** 0.5)

    def _luminance(self, channel: Array, index: int, prior: Prior, progress: Progress) -> Solver:
        (pilot,), solver = self.minimiser(channel[None], prior, 1, self._solving(progress))
        channel[:] = self._refined(
            channel, pilot, self.noise.correlation(index), None, progress, self._margin(LUMA_MARGIN)
        )
        return solver

    def _chrominance(
        self, channels: Array, first: int, prior: Prior, guide: Array, halves: bool, progress: Progress
    ) -> Solver:
        noisy = np.stack([halving.halved(channel) for channel in channels]) if halves else channels
        pilots, solver = self.minimiser(noisy, prior, CHROMA if self.ndim == 2 else 1, self._solving(progress))
        margin = self._margin(CHROMA_MARGIN) if halves else 1
        for index, channel in enumerate(channels):
            whole = self.noise.correlation(first + index)
            correlation = halving.halved_correlation(whole) if halves else whole
            share = nth(progress, index, len(channels))
            smooth = self._refined(noisy[index], pilots[index], correlation, guide, share, margin)
            channel[:] = halving.rejoined(channel, noisy[index], smooth, whole * self.strength**2) if halves else smooth
        return solver

    def _solving(self, progress: Progress) -> Progress:
        return part(progress, 0, PILOT_SHARE) if self.cascade else progress

    def _refined(
        self, noisy: Array, pilot: Array, correlation: Array, guide: Array | None, progress: Progress, margin: float = 1
    ) -> Array:
        if not self.cascade:
            return pilot
        strength = min(self.strength, MOST_TOLD) if self.ndim == 2 else self.strength
        unit, progress = margin * strength * self.noise.margin * self._loudness, part(progress, PILOT_SHARE, 1)
        if unit != 1:
            noisy, pilot, guide = noisy / unit, pilot / unit, None if guide is None else guide / unit
        if self.ndim == 3:
            correlation = np.multiply.outer(self.noise.depth / self._loudness**2, correlation)
        pools = self.ndim == 3 or self.cascade == "high"
        smooth = refine(noisy, pilot, correlation, self.cascade, guide, nth(progress, 0, 1 + pools), self.jpeg)
        if pools:
            more = self._margin(POOLING_MARGIN)
            seen = noisy / more if more > 1 else noisy
            smooth /= more
            smooth = pooled(seen, smooth, correlation, nth(progress, 1, 2))
            smooth *= more
        if share := max(STREAK_SHARE * self.noise.streaked, (1 - MOST_REFINED / self.strength) * (self.ndim == 2)):
            smooth += share * (pilot - smooth)
        if self.noise.tails:
            variance = float(correlation.max()) * (self.strength / strength) ** 2
            smooth = _within_noise(noisy, smooth, variance, max(self.noise.tails[0]))
        smooth *= unit
        return smooth


def _within_noise(noisy: Array, smooth: Array, variance: float, tail: float) -> Array:
    """`smooth`, with whatever was removed beyond what the noise can explain given back. So stars and labels stay."""
    most, usual = MOST_CHANGE * tail * variance**0.5, MOST_LOCAL**2 * variance
    removed = np.subtract(noisy, smooth, out=smooth).clip(-most, most, out=smooth)
    removed *= usual / np.maximum(gaussian(removed * removed, LOCAL), usual)
    return np.subtract(noisy, removed, out=removed)
