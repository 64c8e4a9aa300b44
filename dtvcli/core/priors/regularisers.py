"""The regularisers R(u) = Σ‖Ku‖, each as the kernel's kind of K and its coefficients."""

from dataclasses import dataclass
from functools import cache
from math import cos, radians, sin, sqrt
from typing import NamedTuple

import numpy as np

from dtvcli.core.base.arrays import Array
from dtvcli.core.kernels.stencils import Coefficients, Kind, groups
from dtvcli.core.priors.tensor import decomposed, structure

BUSY_POWER = -0.3
"""The adaptive prior's weight falls as this power of texture that has no direction. It was set by trial."""
TGV_RATIO, TGV_BOUND = 2, 12
"""The second order's weight over the first's, and ‖K‖²: the usual values."""
BOUND_MARGIN = 1.05
"""A guide that varies may raise the largest gain by this factor over a constant guide's."""


@dataclass(frozen=True)
class Prior:
    """A regulariser in the form that the kernels take."""

    kind: Kind
    coefficients: Coefficients
    bound: float
    """An upper bound on ‖K‖², which sets the step sizes."""
    guide: tuple[Array, ...] = ()
    mirrored: tuple[int, ...] = ()
    """The axes along which the kernel is to see the image reversed."""


def directional(angle: float = 0, anisotropy: float = 1) -> Prior:
    """Build directional TV, ``Σ‖(anisotropy · ∂∥u, ∂⊥u)‖₂`` (Bayram and Kamasak 2012). The defaults give ordinary TV.

    Forward differences blur along one diagonal, so angles that lie along it are done on the picture upside down.
    """
    angle = angle % 180 if anisotropy != 1 else 0
    c, s = abs(cos(radians(angle))), sin(radians(angle))
    bound = 4 * min((anisotropy**2 + 1) * (c + s) ** 2, 2 * anisotropy**2)
    return Prior(Kind.DIRECTIONAL, (anisotropy * c, -anisotropy * s, s, c), bound, mirrored=(0,) if angle > 90 else ())


def multiple_degree(balance: float) -> Prior:
    """Build MDTV, the mean over four directions of ``sqrt(balance · |∂θu|² + (1 − balance) · |∂θθu|²)``."""
    first, second = sqrt(balance) / 4, sqrt(1 - balance) / 4
    coefficients = first / 2, second, first / sqrt(8), second / 2
    return Prior(Kind.MULTIPLE_DEGREE, coefficients, _spectral_bound(Kind.MULTIPLE_DEGREE, coefficients))


def generalised() -> Prior:
    """Build second-order TGV, the least over v of ``Σ‖∇u − v‖ + 2 Σ‖sym ∇v‖`` (Bredies, Kunisch and Pock 2010)."""
    return Prior(Kind.GENERALISED, (TGV_RATIO, sqrt(0.5), 0, 0), TGV_BOUND)


class Steering(NamedTuple):
    """How the adaptive prior reads a picture. `floor` and `busy` are gradients, in units of the noise."""

    scale: float
    window: float
    floor: float
    power: float
    busy: float | None
    coefficients: Coefficients
    in_volume: tuple[float, float, float]
    """The scale, window and floor in a volume."""


def adaptive(guide: Array, steering: Steering) -> Prior:
    """Build ``Σ w‖(∂∥u, a₀q ∂⊥u, a₁ ∂∥∥u, a₂q ∂∥⊥u, a₃q ∂⊥⊥u)‖₂``, steered by the structure tensor of a plane.

    q falls from 1 where one direction dominates, and w falls from 1 in texture that has none.
    """
    major, minor, cos2, sin2 = decomposed(*structure(guide, steering.scale, steering.window))
    floor = steering.floor**2
    ratio = _power((minor + floor) / (major + floor), steering.power)
    share = _power(1 + minor / steering.busy**2, BUSY_POWER) if steering.busy else np.ones_like(ratio)
    cosine, sine = np.sqrt(np.abs(0.5 + 0.5 * cos2)), np.copysign(np.sqrt(np.abs(0.5 - 0.5 * cos2)), sin2)
    bound = _spectral_bound(Kind.ADAPTIVE, steering.coefficients)
    return Prior(Kind.ADAPTIVE, steering.coefficients, bound, (cosine, sine, ratio, share))


def directions(prior: Prior, shape: tuple[int, ...]) -> tuple[Array, Array] | None:
    """Return each pixel's direction of smoothing in degrees and its strength from 0 to 1, if the prior has them."""
    if prior.kind == Kind.ADAPTIVE:
        cosine, sine, ratio, _ = prior.guide
        return np.degrees(np.arctan2(sine, cosine)), 1 - ratio
    along, down, s, c = prior.coefficients
    anisotropy = float(np.hypot(along, down))
    if prior.kind != Kind.DIRECTIONAL or anisotropy == 1:
        return None
    return np.full(shape, np.degrees(np.arctan2(-s if prior.mirrored else s, c))), np.full(shape, 1 - 1 / anisotropy)


def _power(base: Array, exponent: float) -> Array:
    """Raise to a power, faster than NumPy's own function, which is vectorised only with AVX-512."""
    return np.exp(exponent * np.log(base))


@cache
def _spectral_bound(kind: Kind, coefficients: Coefficients) -> float:
    """Return the largest gain of K over all frequencies and guides."""
    angles = np.linspace(0, np.pi / 2, 5)[:, None, None]
    down, across = np.meshgrid(*[np.linspace(-np.pi, np.pi, 13)] * 2, sparse=True)
    waves = [np.exp(1j * ((at // 3) * down + (at % 3) * across)) for at in range(9)]
    guide = np.array([np.cos(angles), np.sin(angles), angles * 0 + 1, angles * 0 + 1])
    gain = sum(
        np.abs(sum(weight * waves[at] for at, weight in stencil.items())) ** 2
        for _, stencils in groups(kind, coefficients, guide)
        for stencil in stencils
    )
    return BOUND_MARGIN * float(np.max(gain))
