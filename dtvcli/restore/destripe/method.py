"""Stripes are found and subtracted; the rest of the picture, noise included, stays as it is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import cos, inf, prod, radians, sin
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.checks import Auto
from dtvcli.codes import Code, Notice
from dtvcli.core import kernels
from dtvcli.core.base import sampling
from dtvcli.core.base.arrays import Image, complex_channels, real_channels
from dtvcli.core.base.grid import Box, Grid, Shape, Stack, aligned
from dtvcli.core.base.progress import Progress, ignore
from dtvcli.core.base.results import Result, Solver
from dtvcli.restore.arrays import restored
from dtvcli.restore.destripe import faulty, lines
from dtvcli.restore.destripe.layer import BLANK, Layer, is_drawing
from dtvcli.restore.destripe.streaks import LONGEST, Windows
from dtvcli.restore.method import Halos, Method, Plan
from dtvcli.restore.mosaics import is_mosaic

SHORTEST = 16
"""The least side in which lines can be told. Streaks need twice as much."""
GROUP, SPAN = 8, 1 << 14
"""The most channels and lines that are measured together, which bounds the memory and keeps the time linear."""
BYTES, SOLVER_BYTES = 32, 60
"""Measured peaks: for each sample, and for each pixel besides where streaks or scars are solved for."""
MOST_STRENGTH = 100


@dataclass(frozen=True)
class Destriping(Plan):
    """Takes off `layers` of stripes in turn. `weight` is the strength, and `angle` the given one."""

    weight: float
    angle: float | None
    stacked: bool
    """Whether this is for the images of a stack, each of which has stripes of its own."""
    layers: tuple[Layer, ...] = ()
    doubtful: float | None = None
    """The angle of streaks that are plain, but only in part of the picture."""
    excuse: str = ""
    """What the picture seems to be, if for that reason no stripes are looked for."""
    box: Box | None = None

    @property
    def halos(self) -> Halos:
        reaches = ([each.reach * abs(part(radians(each.angle))) for each in self.layers] for part in (sin, cos))
        return tuple(aligned(4 * BLANK + max([LONGEST * self.stacked, *each])) for each in reaches)

    def memory(self, shape: Shape, channels: int) -> int:
        solves = self.stacked or any(layer.reach for layer in self.layers)
        sheared = prod(shape) + max(shape) * max(min(shape), LONGEST)
        return prod(shape) * BYTES * channels + sheared * SOLVER_BYTES * solves

    def for_image(self, index: int, image: Stack) -> Plan:
        """The lines that the whole stack shares have been found; this adds what is the image's own."""
        return self.extended(_real(image), ignore)

    def for_tile(self, box: Box) -> Plan:
        return replace(self, box=box)

    def extended(self, stack: Stack, progress: Progress) -> Self:
        """The plan with its whole lines, and with the stripes that they leave in a stack of real channels."""
        if not self.weight or self.excuse or min(stack.grid.shape) < SHORTEST:
            return self
        groups, layers, doubtful = _cut(stack.channels, GROUP), [each for each in self.layers if not each.reach], None
        for angle in (angle for angle in (90.0, 0.0) if self.angle in (None, angle)):
            for span in _cut(stack.grid.shape[bool(angle)], SPAN):
                rows, covered = lines.bands(_without(stack, layers), angle, span), range(span.start, span.stop)
                for group in groups:
                    if mended := faulty.find(rows[group], angle, stack.quantum):
                        rows[group] -= _stripes(rows[group], [replace(mended, angle=90)])
                    whole = lines.find(rows[group], angle, self.angle is not None, self.weight)
                    layers += [replace(layer, channels=group, span=covered) for layer in (mended, whole) if layer]
                    progress(0)
                del rows
        samples = sampling.samples(_without(stack, layers), 4 * LONGEST, max(4 // stack.channels, 1))
        for group in groups:
            own = [layer for layer in layers if layer.channels == group]
            found, partly = self._local([each[group] for each in samples], own, stack.quantum)
            layers += [replace(layer, channels=group) for layer in found]
            doubtful = doubtful if partly is None else partly
            progress(0)
        return replace(self, layers=tuple(layers), doubtful=doubtful)

    def _local(self, samples: list[Image], whole: list[Layer], quantum: float) -> tuple[list[Layer], float | None]:
        """The scars and streaks that `whole` lines leave in some channels, and any `doubtful` angle.

        Less evidence will do at a given angle, and at those of the rest of a stack, so that faint streaks do not come
        and go. That is unless the lines explain why the angle was expected.
        """
        found, angles, partly = list[Layer](), [], []
        scanned = [self.angle, *(layer.angle for layer in whole if layer.drifts)]
        for angle in (90.0, 0.0):
            if angle in scanned and (scars := faulty.find_scars(samples, angle, quantum)):
                found.append(scars)
                samples = [each - _stripes(each, [scars]) for each in samples]
        if min(samples[0].shape[1:]) < 2 * SHORTEST:
            return found, None
        windows = Windows(samples, {layer.angle for layer in whole if layer.name != faulty.NAME})
        for angle in windows.angles(3) if self.angle is None else [self.angle]:
            given, seen = self.angle is not None, windows.evidence(angle)
            expected = given or any(layer.reach and abs(layer.angle - angle) < 1 for layer in self.layers)
            expected &= all(layer.angle != angle for layer in whole)
            if any(each.sure or (expected and each.some) or (given and each.plain) for each in seen):
                angles.append(angle)
            elif any(each.plain for each in seen):
                partly.append(angle)
        found += filter(None, (windows.streaks(angle, self.weight) for angle in angles[:2]))
        return found, next(iter(partly), None)

    def apply(self, image: Image, progress: Progress = ignore) -> Result:
        removed = _stripes(real_channels(image), self.layers, self.box, progress)
        removed = complex_channels(removed) if np.iscomplexobj(image) else removed
        angles = [layer.angle for layer in sorted(self.layers, key=lambda layer: layer.name == faulty.NAME)]
        dead = {(layer.angle, layer.span[line]) for layer in self.layers for line in layer.dead}
        parameters = {
            "angle": angles[0] if angles else None,
            "strength": self.weight,
            "stripes": list(dict.fromkeys(layer.name for layer in self.layers)),
            "angles": list(dict.fromkeys(angles)),
            "dead_columns": sorted(line for angle, line in dead if angle),
            "dead_rows": sorted(line for angle, line in dead if not angle),
        }
        result = image - removed
        warnings = *self._warnings(len(dead), _contrast(removed) > _contrast(result)), *kernels.WARNINGS
        return Result(result, parameters, Solver(0, True), None, warnings, removed=removed)

    def _warnings(self, dead: int, dominant: bool) -> Iterator[Notice]:
        none, unsure = Code.NO_STRIPES.warning, Code.UNCERTAIN_STRIPES.warning
        if self.excuse:
            yield none(f"it looks like {self.excuse}, so nothing was changed; --angle destripes it regardless")
        elif self.weight and not self.layers:
            kept = "in one or more planes, which were left as they were" if self.stacked else "and nothing was changed"
            advice = "give their direction with --angle" if self.angle is None else "check --angle: 90 is vertical"
            yield none(f"no stripes were found {kept}; if there are some, {advice}")
        if self.doubtful is not None:
            problem = "streaks in only part of the picture were taken for the scene's own"
            yield unsure(f"{problem} (--angle {self.doubtful:g} removes them)")
        if self.angle is None and any(layer.name.endswith("streaks") for layer in self.layers):
            yield unsure("streaks were removed, as a straight grain in the scene would be too; --removed shows them")
        if dead:
            yield Code.BAD_SAMPLES.warning(f"dead lines were filled from their neighbours ({dead} of them)")
        if self.angle is None and dominant:
            yield unsure("the stripes were most of the picture, as a grating's would be; --removed shows them")


@dataclass(frozen=True)
class Destripe(Method):
    """Checked options of `dtvcli.destripe`."""

    angle: float | None = None
    strength: float = 1.0

    @classmethod
    def checked(cls, angle: Auto = None, strength: Auto = None) -> Self:
        """From a caller's."""
        given, factor = checks.number("angle", angle, -inf), checks.number("strength", strength, 0, MOST_STRENGTH)
        return cls(None if given is None else 90 - (90 - given) % 180, 1.0 if factor is None else factor)

    def plan(self, stack: Stack, progress: Progress = ignore) -> Destriping:
        stack, plan = _real(stack), Destriping(self.strength, self.angle, stack.count > 1)
        if self.angle is None and (excuse := _unfit(sampling.samples(stack))):
            return replace(plan, excuse=excuse)
        return plan.extended(stack, progress)


def _real(stack: Stack) -> Stack:
    """The stack with each complex channel as two real ones."""
    return replace(stack.mapped(real_channels), channels=len(real_channels(stack.read(0, np.s_[0:1, 0:1]))))


def _cut(length: int, most: int) -> list[slice]:
    """The fewest equal pieces that are at `most` so long."""
    count = -(-length // most)
    return [slice(*ends) for ends in pairwise(length * index // count for index in range(count + 1))]


def _stripes(image: Image, layers: Sequence[Layer], box: Box | None = None, progress: Progress = ignore) -> Image:
    """The sum of the layers, each of which sees the image without those before it."""
    removed = np.zeros_like(image)
    for index, layer in enumerate(layers):
        layer.add_to(removed, image, box or Grid(image.shape[1:]).box)
        progress((index + 1) / len(layers))
    return removed


def _without(stack: Stack, layers: Sequence[Layer]) -> Stack:
    """The stack with these layers taken off whatever is read."""
    return replace(stack, read=lambda index, box: (image := stack.read(index, box)) - _stripes(image, layers, box))


def _contrast(image: Image) -> float:
    known = (channel[np.isfinite(channel)] for channel in image[:, ::3, ::3])
    return sum(float(values.var()) for values in known if values.size)


def _unfit(samples: Sequence[Image]) -> str:
    """What a picture is, if its own rows and columns would be taken for stripes."""
    return "a colour camera's raw mosaic" if is_mosaic(samples) else "text or a drawing" if is_drawing(samples) else ""


def destripe(
    image: ArrayLike,
    *,
    angle: Auto = None,
    strength: Auto = None,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
) -> Result:
    """Remove stripes, curtains, scan lines and dead lines, and keep the rest, noise included.

    The stripes t minimise ``tᵀS⁻¹t + Σⱼ Σ wⱼ (Dⱼy − Dⱼt)²`` for the image y, where S is their spectrum, Dⱼ is the
    difference between lines j apart, and the weights are large where y − t is flat. The result's `removed` holds them.
    Where none are found, the image comes back unchanged, with a warning. Other keywords are as for `denoise`.

    Parameters
    ----------
    angle
        Degrees along the stripes, anticlockwise from horizontal. Given, it is the only direction, and fainter stripes
        are believed.
    strength
        Multiplies the height that the stripes are taken to have.

    References
    ----------
    Stripes as stationary noise under a total variation: Fehrenbach, Weiss and Lorenzo, "Variational algorithms to
    remove stationary noise", IEEE Transactions on Image Processing 21(10), 2012.

    Examples
    --------
    >>> import dtvcli, numpy as np
    >>> random = np.random.default_rng(0)
    >>> result = dtvcli.destripe(random.normal(0, 0.1, (64, 64)) + random.normal(0, 0.05, 64))
    >>> result.parameters["angle"], result.parameters["stripes"]
    (90.0, ['offset lines'])
    """
    return restored(Destripe.checked, **locals())
