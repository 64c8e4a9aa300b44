"""The priors that the kernels solve, by the names that users give them."""

from dataclasses import dataclass

from dtvcli.core import priors
from dtvcli.core.arrays import Array
from dtvcli.core.kernels.stencils import Kind
from dtvcli.core.priors import Prior, Steering

NOISY = Steering(scale=1.1, window=3, floor=0.22, power=0.7, busy=0.15, coefficients=(0.7, 1.3, 1.5, 0.45))
"""Steering by the noisy image itself, which is a better guide than a TV result that has lost the texture."""

_KINDS = {
    "adaptive": Kind.ADAPTIVE,
    "mdtv": Kind.MULTIPLE_DEGREE,
    "hdtv": Kind.MULTIPLE_DEGREE,
    "tgv": Kind.GENERALISED,
}


@dataclass(frozen=True)
class Model:
    """A prior's name and shape."""

    name: str
    angle: float = 0.0
    anisotropy: float = 1.0
    balance: float = 0.0
    steering: Steering = NOISY

    @property
    def kind(self) -> Kind:
        """The kernel's kind of prior."""
        return _KINDS.get(self.name, Kind.DIRECTIONAL)

    @property
    def parameters(self) -> dict[str, object]:
        """The options that give this shape."""
        if self.name == "dtv":
            return {"angle": 90 - (90 - self.angle) % 180, "anisotropy": float(self.anisotropy)}
        return {"balance": self.balance} if self.name == "mdtv" else {}

    def prior(self, guide: Array) -> Prior:
        """The prior for an image like `guide`, which only the adaptive model looks at."""
        if self.kind == Kind.ADAPTIVE:
            return priors.adaptive(guide[:1], self.steering)
        if self.kind == Kind.MULTIPLE_DEGREE:
            return priors.multiple_degree(self.balance)
        return priors.generalised() if self.name == "tgv" else priors.directional(self.angle, self.anisotropy)
