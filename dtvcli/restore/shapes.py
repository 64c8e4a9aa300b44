"""The shapes of a prior that its automatic options leave open, and the search among them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dtvcli.core.base.arrays import Image
from dtvcli.core.base.grid import Stack
from dtvcli.core.base.sampling import bricks
from dtvcli.core.priors.models import VOLUME_OPTIONS, Model
from dtvcli.errors import OptionError

CHOICES = {"balance": (0.25, 0.5, 0.7, 0.85), "adaptiveness": (0, 0.25, 0.5, 0.7, 0.9)}
"""What each of these options is chosen among."""
DEEP_BRICK = 40, 48, 48
"""What a volume's direction is read from, which needs as much depth as width."""
ACROSS = 0.5
"""A given direction is a sheet's normal if the volume has sheets, and this is the least squared cosine to theirs."""


def candidates(
    model: Model, automatic: set[str], stack: Stack, planes: Sequence[Image], anisotropies: Sequence[float]
) -> list[Model]:
    """The shapes to choose among, in order of their one free parameter. Their direction is the picture's own."""
    model = model.on(stack.grid)
    if model.name == "dtv" and stack.grid.ndim == 3:
        if "angle" not in automatic:
            raise OptionError("angle", "applies only to planes; give a volume's --direction")
        if (directed := _directed(model, automatic, stack)) is None:
            return [replace(model, anisotropy=1.0)]
        model = directed
    elif model.name == "dtv" and (given := [each for each in VOLUME_OPTIONS if each not in automatic]):
        raise OptionError(given[0], "applies only with --volume")
    elif "angle" in automatic:
        if (angle := dominant_angle(planes)) is None:
            return [model]
        model = replace(model, angle=angle)
    for option, values in {**CHOICES, "anisotropy": anisotropies}.items():
        if option in automatic:
            return [replace(model, **{option: value}) for value in values]  # type: ignore[arg-type]
    return [model]


def least(count: int, cost: Callable[[int], object]) -> int:
    """Which of so many shapes has the least `cost`, by a walk downhill from the middle one."""
    index = count // 2
    while (better := min(range(max(index - 1, 0), min(index + 2, count)), key=cost)) != index:  # type: ignore[arg-type]
        index = better
    return index


def dominant_angle(planes: Sequence[Image]) -> float | None:
    """The angle that `estimate_angle` finds in these samples together."""
    from dtvcli.analysis.directions.measure import dominant_direction  # which the default model need not wait for

    return dominant_direction(Stack.of(planes)).angle


def _directed(model: Model, automatic: set[str], stack: Stack) -> Model | None:
    """`model` with the volume's own direction and shape, where those were left `automatic`; None if it has none."""
    if not automatic & set(VOLUME_OPTIONS):
        return model
    from dtvcli.analysis.directions.measure import dominant_direction

    crops = Stack.of(bricks(stack, DEEP_BRICK))
    found = dominant_direction(replace(crops, grid=replace(stack.grid, shape=crops.grid.shape)))
    if found.direction is None or found.shape is None:
        return None if "direction" in automatic else model
    if "direction" in automatic:
        return replace(model, direction=found.direction, shape=found.shape if "shape" in automatic else model.shape)
    return replace(model, shape=found.shape) if np.dot(found.direction, model.direction) ** 2 > ACROSS else model
