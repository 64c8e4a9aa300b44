"""The shape that every restoring method has, so that one driver can run them all.

A `Method` is a set of checked options. It reads what it needs of a stack, makes every automatic choice and returns a
`Plan`. The plan then restores any image or tile, in any thread or process, with no further choices.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeAlias

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.core.base.arrays import Array, Image
from dtvcli.core.base.grid import TILE_STEP, Box, Shape, Stack
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result
from dtvcli.core.solvers.stopping import Stop
from dtvcli.errors import OptionError

Weight: TypeAlias = Auto | Literal["best"]
Halos: TypeAlias = tuple[int | None, ...]


class Plan(ABC):
    """A method with nothing left to choose. A frozen dataclass, so that it can be pickled."""

    weight: float

    @property
    @abstractmethod
    def halos(self) -> Halos:
        """For each axis, the margin that a tile needs, which keeps blocks on their grid; None if it cannot be cut."""

    @property
    def steps(self) -> Shape:
        """For each axis, what tiles start at multiples of."""
        return (TILE_STEP,) * len(self.halos)

    @property
    def wraps(self) -> bool:
        """Whether a tile's halo must wrap round the image's edges instead of stopping at them."""
        return False

    @property
    def prefers_tiles(self) -> bool:
        """Whether a large image may be cut for speed alone. A plan that promises its pixels says no."""
        return False

    @abstractmethod
    def memory(self, shape: Shape, channels: int) -> int:
        """Peak bytes that `apply` needs for an image of this size, its result included and its input not."""

    @abstractmethod
    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        """Restore one image or tile. The result has its shape, but for the channels that the method `makes`."""

    def consume(self, image: Image, progress: Progress = ignore) -> Result:
        """`apply` to an image that the caller no longer needs, and that may therefore be overwritten."""
        return self.apply(image, progress)

    def with_weight(self, weight: float) -> Self:
        """The same choices with another weight."""
        return replace(self, weight=weight)  # type: ignore[type-var]

    def for_image(self, index: int, image: Stack) -> "Plan":
        """The plan for one `image` of a stack of several."""
        return self

    def for_other(self, stack: Stack) -> "Plan":
        """The same choices for a picture that they were not made on. Only what its file states may follow it."""
        return self

    def for_tile(self, box: Box) -> "Plan":
        """The plan for a box that is only part of an image."""
        return self

    def directions(self, image: Image) -> tuple[Array, Array] | None:
        """Each pixel's direction of smoothing in degrees and its strength from 0 to 1; None where there is none."""
        return None


@dataclass(frozen=True)
class Wrapper(Plan):
    """A plan that prepares each image for another."""

    inner: Plan

    @abstractmethod
    def prepared(self, image: Image) -> Image:
        """What `inner` is to see."""

    @property
    def weight(self) -> float:  # type: ignore[override]
        return self.inner.weight

    @property
    def halos(self) -> Halos:
        return self.inner.halos

    @property
    def steps(self) -> Shape:
        return self.inner.steps

    @property
    def wraps(self) -> bool:
        return self.inner.wraps

    @property
    def prefers_tiles(self) -> bool:
        return self.inner.prefers_tiles

    def with_weight(self, weight: float) -> Self:
        return replace(self, inner=self.inner.with_weight(weight))

    def for_image(self, index: int, image: Stack) -> Plan:
        return replace(self, inner=self.inner.for_image(index, image.mapped(self.prepared)))

    def for_other(self, stack: Stack) -> Plan:
        return replace(self, inner=self.inner.for_other(stack.mapped(self.prepared)))

    def for_tile(self, box: Box) -> Plan:
        return replace(self, inner=self.inner.for_tile(box))

    def directions(self, image: Image) -> tuple[Array, Array] | None:
        return self.inner.directions(self.prepared(image))


@dataclass(frozen=True)
class Smoothing:
    """How much to smooth and when to stop; None is automatic."""

    weight: float | None = None
    sigma: float | None = None
    strength: float = 1.0
    tol: float | None = None
    max_iter: int | None = None
    best: bool = False
    """Whether the driver is to tune the automatic weight against a reference."""

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Self:
        """From those of a caller's options that it knows."""
        weight = options.get("weight")
        best = isinstance(weight, str) and weight == "best"
        given = None if best else checks.number("weight", weight)
        sigma, factor, tol = (checks.number(name, options.get(name)) for name in ("sigma", "strength", "tol"))
        if (best or given is not None) and factor is not None:
            raise OptionError("strength", "multiplies the automatic weight, so it cannot go with a given weight")
        limit = checks.count("max_iter", options.get("max_iter"))
        return cls(given, sigma, 1.0 if factor is None else factor, tol, limit, best)

    def chosen(self, usual: float) -> float:
        """The given weight, or else the automatic one at the given strength."""
        return usual * self.strength if self.weight is None else self.weight

    def stop(self, default: Stop) -> Stop:
        """`default`, with whatever was given in its place."""
        limit = self.max_iter or default.max_iter
        return default._replace(max_iter=limit) if self.tol is None else Stop(self.tol, limit)


@dataclass(frozen=True)
class Method(ABC):
    """A command's checked options.

    The options are declared once, by the command's public function. Each kind's `checked` takes them by those names,
    and None there means not given, or automatic.
    """

    smoothing: Smoothing = field(default=Smoothing(), kw_only=True)

    harmless_clipping = 1.0
    """The share of the samples that may be clipped on writing without a warning."""

    fills = False
    """Whether it fills holes, which reach it as infinity. NaN is then what lies outside the picture."""

    @property
    def complex_because(self) -> str | None:
        """The option, if any, that makes the result useless without its phase."""
        return None

    @property
    def restores(self) -> bool:
        """Whether it restores a picture, and so is not to see what is transparent, or an empty border."""
        return self.makes(1) is None

    @property
    def spares_info_bar(self) -> bool:
        """Whether a microscope's info bar is to be kept from it, and passed through."""
        return self.makes(1) is None

    def makes(self, channels: int) -> int | None:
        """How many complex channels it makes of so many, if it crosses to or from k-space; else None."""
        return None

    def check_like(self) -> None:
        """Refuse to take the choices from another picture, where that has no meaning."""
        if self.smoothing.best or not self.restores:
            raise OptionError("like", f"cannot go with {'--weight best' if self.restores else 'k-space'}")

    def in_units(self, gain: float) -> Self:
        """With its weight and its sigma taken to be in units of which `gain` make one of intensity."""
        weight, sigma = (value and value / abs(gain) for value in (self.smoothing.weight, self.smoothing.sigma))
        return replace(self, smoothing=replace(self.smoothing, weight=weight, sigma=sigma))

    @abstractmethod
    def plan(self, stack: Stack, progress: Progress = ignore) -> Plan:
        """Make every automatic choice. They depend on the stack alone, never on tiles or jobs."""


def checked_effort(model: str, options: Mapping[str, Any]) -> str | None:
    """The refinement's effort; None where a `model` has no refinement, or that is turned off."""
    refine, effort = options.get("refine"), options.get("effort")
    checks.only_for(["adaptive"], model, refine=refine, effort=effort)
    checks.only_for(["adaptive with refinement"], "an unrefined one", effort=effort if refine is False else None)
    return checks.choice("effort", effort, ("normal", "high")) if model == "adaptive" and refine is not False else None
