"""The one table of priors, by the names that users give them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import hypot, inf
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from dtvcli import checks
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.grid import Grid
from dtvcli.core.kernels.stencils import Kind
from dtvcli.core.priors import regularisers, volumes
from dtvcli.core.priors.regularisers import Prior, Steering
from dtvcli.core.priors.wedges import Filters
from dtvcli.errors import OptionError

Problem: TypeAlias = Literal["noise", "blur", "kspace"]

NOISY = Steering(
    scale=1.1, window=3, floor=0.22, power=0.7, busy=0.15, coefficients=(0.7, 1.3, 1.5, 0.45), in_volume=(0.8, 1.2, 0.1)
)
"""Denoising steers by the noisy image itself, which is a better guide than a TV result that has lost the texture."""
SHARP = Steering(
    scale=0.7, window=2, floor=0.02, power=0.6, busy=None, coefficients=(0.7, 1.2, 1.7, 1), in_volume=(0.6, 1.0, 0.02)
)
"""Other problems steer by a TV result, in units of a fifth of the image's range. Both were set by trial."""
VOLUME_OPTIONS = "direction", "shape"
"""The options that take the place of `angle` in a volume."""
MOST_ANISOTROPY = 1000
"""The limit is far beyond any use. The solver's steps shrink in proportion to the anisotropy."""
ANISOTROPY_POWER = 0.75
"""The best weight falls about as this power of the anisotropy."""


@dataclass(frozen=True)
class Model:
    """A prior, by its name and the values of its options."""

    name: str
    angle: float = 0.0
    anisotropy: float = 1.0
    balance: float = 0.0
    beta: tuple[float, float] = (1.0, 1.0)
    adaptiveness: float = 0.5
    steering: Steering = NOISY
    direction: tuple[float, ...] = (1.0, 0.0, 0.0)
    """In a volume, in place of `angle`: along a fibre or normal to a sheet, as (z, y, x) on the specimen."""
    shape: str = "fibre"
    spacing: tuple[float, ...] = ()
    """The size of a voxel, which `on` sets. It is empty for a plane."""

    @classmethod
    def checked(cls, offered: tuple[str, ...], options: Mapping[str, Any]) -> tuple[Self, set[str]]:
        """Return the model that a caller asks for, by default the first one `offered`, and its automatic options."""
        name, given = options.get("model"), {}
        if name is None and "dtv" in offered and any(options.get(key) is not None for key in MODELS["dtv"].options):
            name = "dtv"
        name = checks.choice("model", name, offered)
        for option, check in _OPTIONS.items():
            value = options.get(option)
            checks.only_for([each for each in offered if option in MODELS[each].options], name, **{option: value})
            if (number := check(value)) is not None:
                given[option] = number
        return cls(name, **given), set(MODELS[name].options) - set(given)

    def on(self, grid: Grid) -> Self:
        """Return the model for a grid. A volume's prior needs the size of a voxel."""
        if grid.ndim == 2:
            return self
        if MODELS[self.name].build_volume is None:
            raise OptionError("model", f"is {self.name}, which has no form for volumes; choose another, such as tv")
        return replace(self, spacing=grid.spacing)

    @property
    def kind(self) -> Kind | None:
        """The kernel's kind of prior; None for one that is made of filters."""
        return MODELS[self.name].kind

    @property
    def parameters(self) -> dict[str, object]:
        """The model's options, as the report gives them."""
        shown = {"angle": 90 - (90 - self.angle) % 180, "anisotropy": float(self.anisotropy)}
        hidden = ("angle",) if self.spacing else VOLUME_OPTIONS
        return {key: shown.get(key, getattr(self, key)) for key in MODELS[self.name].options if key not in hidden}

    def usual_weight(self, problem: Problem) -> float:
        """Return the weight that is usually best for a problem, in the unit that `Row.weights` states."""
        return MODELS[self.name].weights[problem] / self.anisotropy**ANISOTROPY_POWER

    def regulariser(self, guide: Array) -> Prior | Filters:
        """Build the regulariser R for an image like `guide`, whose values only the adaptive model reads."""
        if guide.ndim == 3:
            return MODELS[self.name].build(self, guide)
        model = self if self.spacing else self.on(Grid(guide.shape[1:]))
        build = MODELS[self.name].build_volume
        assert build
        return build(model, guide)

    def prior(self, guide: Array) -> Prior:
        """Build the `regulariser` of a model that the kernels can solve, which is any but those made of filters."""
        prior = self.regulariser(guide)
        assert isinstance(prior, Prior)
        return prior


class Row(NamedTuple):
    """One prior's entry in the table of models."""

    kind: Kind | None
    options: tuple[str, ...]
    build: Callable[[Model, Array], Prior | Filters]
    weights: Mapping[Problem, float]
    """The usual best weight: over the noise for "noise" and "kspace", and over the adaptive model's for "blur". Set
    by trial; for noise it is only where SURE's search starts."""
    build_volume: Callable[[Model, Array], Prior] | None = None
    """Builds the prior for a volume, if it has such a form."""


MODELS = {
    "adaptive": Row(
        Kind.ADAPTIVE,
        (),
        lambda model, guide: regularisers.adaptive(guide[0], model.steering),
        {"noise": 0.8, "blur": 1.0, "kspace": 0.17},
        lambda model, guide: volumes.adaptive(model.spacing, guide[0], *model.steering.in_volume),
    ),
    "dtv": Row(
        Kind.DIRECTIONAL,
        ("angle", "anisotropy", *VOLUME_OPTIONS),
        lambda model, _: regularisers.directional(model.angle, model.anisotropy),
        {"noise": 0.8, "blur": 1.5, "kspace": 0.17},
        lambda model, _: volumes.directional(model.spacing, model.direction, model.anisotropy, model.shape == "sheet"),
    ),
    "tv": Row(
        Kind.DIRECTIONAL,
        (),
        lambda *_: regularisers.directional(),
        {"noise": 0.7, "blur": 1.5, "kspace": 0.17},
        lambda model, _: volumes.directional(model.spacing),
    ),
    "mdtv": Row(
        Kind.MULTIPLE_DEGREE,
        ("balance",),
        lambda model, _: regularisers.multiple_degree(model.balance),
        {"noise": 0.9, "blur": 2.0, "kspace": 0.21},
        lambda model, _: volumes.multiple_degree(model.spacing, model.balance),
    ),
    "hdtv": Row(
        Kind.MULTIPLE_DEGREE,
        (),
        lambda *_: regularisers.multiple_degree(0),
        {"noise": 0.7, "kspace": 0.21},
        lambda model, _: volumes.multiple_degree(model.spacing, 0),
    ),
    "tgv": Row(Kind.GENERALISED, (), lambda *_: regularisers.generalised(), {"noise": 0.7, "kspace": 0.17}),
    "2d": Row(None, ("adaptiveness",), lambda model, _: Filters((1.0,) * 2, model.adaptiveness), {"blur": 1.5}),
    "4d": Row(None, ("adaptiveness",), lambda model, _: Filters((1.0,) * 4, model.adaptiveness), {"blur": 0.85}),
    "atv": Row(None, ("beta",), lambda model, _: Filters(model.beta, 0.0), {"blur": 1.2}),
}


def offered(problem: Problem, default: str) -> tuple[str, ...]:
    """List the models that can solve a problem, with its default first."""
    return tuple(dict.fromkeys([default, *(name for name, row in MODELS.items() if problem in row.weights)]))


def _direction(value: Any) -> tuple[float, ...] | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    parts = [checks.number("direction", part, -inf) or 0.0 for part in np.ravel(value).tolist()]
    if len(parts) != 3 or not any(parts):
        raise OptionError("direction", "must be three numbers, for z, y and x, that are not all zero")
    return tuple(part / hypot(*parts) for part in parts)


def _beta(value: Any) -> tuple[float | None, ...] | None:
    if value is None:
        return None
    shares = tuple(checks.number("beta", share) for share in np.ravel(value).tolist())
    if len(shares) != 2 or None in shares:
        raise OptionError("beta", "must be two numbers, for the x and y differences")
    return shares


_OPTIONS: dict[str, Callable[[Any], Any]] = {
    "angle": lambda value: checks.number("angle", value, -inf),
    "anisotropy": lambda value: checks.number("anisotropy", value, 1, MOST_ANISOTROPY),
    "balance": lambda value: checks.number("balance", value, 0, 1),
    "adaptiveness": lambda value: checks.number("adaptiveness", value, 0, 1),
    "beta": _beta,
    "direction": _direction,
    "shape": lambda value: None if value in (None, "auto") else checks.choice("shape", value, ("fibre", "sheet")),
}
