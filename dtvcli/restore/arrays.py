"""From a caller's array to a stack, through the driver, and back."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dtvcli import checks
from dtvcli.analysis.borders import without_borders
from dtvcli.core.base import parallel
from dtvcli.core.base.arrays import Array, stored_range
from dtvcli.core.base.grid import Stack, Tile
from dtvcli.core.base.progress import Progress, ignore, nth
from dtvcli.core.base.results import Result, Solver
from dtvcli.core.base.stacks import as_stack
from dtvcli.errors import DataError, OptionError
from dtvcli.restore import driver
from dtvcli.restore.method import Method, Plan


def restored(
    checked: Callable[..., Method],
    image: ArrayLike,
    channel_axis: int | None = None,
    jobs: int | None = None,
    progress: Progress = ignore,
    reference: ArrayLike | None = None,
    volume: bool = False,
    spacing: Sequence[float] | None = None,
    like: ArrayLike | None = None,
    units: str | None = None,
    **options: Any,
) -> Result:
    """What a method with these `options` makes of an array, laid out as that is. Combined channels leave no axis."""
    method = checked(**options)
    source, leading = as_stack(image, channel_axis, volume, spacing)
    stack = without_borders(source) if method.restores else source
    if method.smoothing.best != (reference is not None):
        problem = "applies only with weight='best'" if reference is not None else "is needed for weight='best'"
        raise OptionError("reference", problem)
    in_counts = checks.choice("units", units, checks.UNITS) == "file"
    black, white = (in_counts and stored_range(np.asarray(image).dtype)) or (0, 1)
    method, channels = method.in_units(white - black), method.makes(stack.channels)
    with parallel.threads(checks.count("jobs", jobs)):
        if like is None:
            plan = method.plan(stack, lambda _: progress(0))
        else:
            method.check_like()
            model = without_borders(as_stack(like, channel_axis, volume, spacing)[0])
            plan = driver.borrowed(method.plan(model, lambda _: progress(0)), model.channels, stack)
        channel_axis = None if channels == 1 else channel_axis
        if reference is None:
            results = _each_image(stack, plan, progress, like is None)
        else:
            clean = as_stack(reference, channel_axis, volume)[0]
            wanted = stack.count, channels or stack.channels, stack.grid.box
            if (clean.count, clean.channels, clean.grid.box) != wanted:
                raise DataError(f"the reference has shape {np.shape(reference)}, which the result would not have")
            results = _tuned(stack, plan, clean, progress)
    for index, result in enumerate(results if channels is None else ()):
        results[index] = driver.completed(result, partial(source.read, index, stack.grid.box), not method.fills)

    def joined(name: str) -> Array | None:
        parts = [getattr(result, name) for result in results]
        if any(part is None for part in parts):
            return None
        return (parts[0] if len(parts) == 1 else np.stack(parts)).reshape(*leading, *parts[0].shape)

    def as_given(values: Array) -> Array:
        own = len(leading)
        return values.squeeze(own) if channel_axis is None else np.moveaxis(values, own, channel_axis)

    maps = {name: values for name in Result.MAPS if (values := joined(name)) is not None}
    maps = {
        name: values if name == "coils" else np.ascontiguousarray(as_given(values)) for name, values in maps.items()
    }
    if hasattr(image, "_mask") and channels is None:
        maps["image"] = np.ma.array(
            maps["image"], mask=np.ma.getmaskarray(np.ma.asarray(image)) & np.isnan(maps["image"])
        )
    warnings = tuple(dict.fromkeys(warning for result in results for warning in result.warnings))
    solver = Solver.summary(result.solver for result in results)
    whole = replace(results[stack.count // 2], solver=solver, warnings=warnings, **maps)  # type: ignore[arg-type]
    return whole.in_units(white - black, black) if in_counts else whole


def _each_image(stack: Stack, plan: Plan, progress: Progress, adapts: bool = True) -> list[Result]:
    results: dict[int, Result] = {}
    tiles = [Tile(stack.grid.box, stack.grid.box)]
    driver.restore(stack, plan, tiles, lambda task, one: results.update({task.image: one}), progress, adapts=adapts)
    return [results[index] for index in range(stack.count)]


def _tuned(stack: Stack, plan: Plan, clean: Stack, progress: Progress) -> list[Result]:
    """The search saw samples, so the whole decides between its weight and the automatic."""

    def error(results: list[Result]) -> float:
        return sum(driver.squared_error(each.image, clean.read(k, clean.grid.box)) for k, each in enumerate(results))

    plans = driver.best_weight(stack, plan, clean, lambda _: progress(0)), plan
    return min((_each_image(stack, each, nth(progress, index, 2)) for index, each in enumerate(plans)), key=error)
