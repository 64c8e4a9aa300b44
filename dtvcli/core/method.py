"""The shape that every restoring method has, so that one pipeline can run them all.

A `Method` is a set of checked options. Shown a few samples of an image or stack, it makes every automatic choice and
returns a `Plan`. The plan then restores any plane or tile, in any thread or process, with no further choices.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Self, TypeAlias

from dtvcli.core.arrays import Array, Plane
from dtvcli.core.results import Result
from dtvcli.core.sampling import StackReader, Window, gathered, windows
from dtvcli.core.tiling import TILE_STEP

Progress: TypeAlias = Callable[[float], None]
"""Told the fraction done, several times a second, from any thread; only the highest counts. It may raise to
stop the work."""


def ignore(fraction: float) -> None:
    """The `Progress` of a caller who does not watch."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """The `Progress` of a step that takes the work from `start` to `end`."""
    return lambda fraction: progress(start + fraction * (end - start))


def halo_of(reach: float) -> int:
    """The smallest halo that covers `reach` pixels."""
    return ceil(reach / TILE_STEP) * TILE_STEP


class Plan(ABC):
    """A method with nothing left to choose. A frozen dataclass, so that it can be pickled."""

    weight: float

    @property
    @abstractmethod
    def halo(self) -> int | None:
        """The margin a tile needs on each side, a multiple of `TILE_STEP`; None where the problem is global."""

    @property
    def wraps(self) -> bool:
        """Whether a tile's halo must wrap round the image's edges instead of stopping at them."""
        return False

    @property
    def changes_domain(self) -> bool:
        """Whether one of input and result is k-space, so that their difference means nothing."""
        return False

    @abstractmethod
    def memory(self, height: int, width: int, channels: int) -> int:
        """Peak bytes that `apply` needs for a plane of this size, its result included and its input not."""

    @abstractmethod
    def apply(self, plane: Plane, progress: Progress = ignore) -> Result:
        """Restore one plane or tile. The result has the plane's shape, except that coils are combined into one."""

    def consume(self, plane: Plane, progress: Progress = ignore) -> Result:
        """`apply` to a plane that the caller no longer needs, and that may therefore be overwritten."""
        return self.apply(plane, progress)

    def with_weight(self, weight: float) -> Self:
        """The same choices with another weight."""
        return replace(self, weight=weight)  # type: ignore[type-var]

    def for_tiles(self) -> Self:
        """The plan to apply to tiles, which differs only where the image as a whole wraps round."""
        return self

    def for_plane(self, index: int, samples: Callable[[], Sequence[Plane]]) -> Self:
        """The plan for one plane of the stack that this was planned on. `samples` reads that plane's, if needed."""
        return self

    def directions(self, plane: Plane) -> tuple[Array, Array] | None:
        """Each pixel's direction of smoothing in degrees and its strength from 0 to 1; None where there is none."""
        return None


@dataclass(frozen=True)
class Wrapper(Plan):
    """A plan that prepares each plane for another."""

    inner: Plan

    @abstractmethod
    def prepared(self, plane: Plane) -> Plane:
        """What `inner` is to see."""

    @property
    def weight(self) -> float:  # type: ignore[override]
        return self.inner.weight

    @property
    def halo(self) -> int | None:
        return self.inner.halo

    @property
    def wraps(self) -> bool:
        return self.inner.wraps

    def with_weight(self, weight: float) -> Self:
        return replace(self, inner=self.inner.with_weight(weight))

    def for_tiles(self) -> Self:
        return replace(self, inner=self.inner.for_tiles())

    def for_plane(self, index: int, samples: Callable[[], Sequence[Plane]]) -> Self:
        return replace(self, inner=self.inner.for_plane(index, lambda: list(map(self.prepared, samples()))))

    def directions(self, plane: Plane) -> tuple[Array, Array] | None:
        return self.inner.directions(self.prepared(plane))


class Method(ABC):
    """Checked options. A constructor takes the command's options by keyword, None meaning not given or automatic."""

    def windows(self, planes: int, height: int, width: int) -> list[Window]:
        """The samples that `plan` wants, in reading order. They depend on the sizes alone, never on tiles or jobs."""
        return windows(planes, height, width)

    def samples(self, read: StackReader, planes: int, height: int, width: int) -> list[Plane]:
        """What `plan` is to be shown of a stack: its `windows`, or others where those are blank."""
        return gathered(read, self.windows(planes, height, width), planes, height, width)

    @abstractmethod
    def plan(self, samples: Sequence[Plane], progress: Progress = ignore) -> Plan:
        """Make every automatic choice."""
