"""Applies a plan to a picture's planes and tiles, on threads or on a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from threading import Lock
from typing import NamedTuple

import numpy as np

from dtvcli.core import parallel
from dtvcli.core.arrays import Array, Plane
from dtvcli.core.method import Method, Plan
from dtvcli.core.results import Result
from dtvcli.core.tiling import Tile
from dtvcli.errors import DataError
from dtvcli.files.canvas import Canvas
from dtvcli.files.picture import Picture
from dtvcli.run import rounding
from dtvcli.run.batch import Turn
from dtvcli.run.budget import Cut


class Task(NamedTuple):
    """One tile of one plane."""

    plane: int
    tile: Tile


@dataclass
class Tally:
    """What a plane's tiles came to. The results keep no pixels."""

    results: dict[tuple[int, int], Result] = field(default_factory=dict)
    removed: dict[tuple[int, int], tuple[float, int]] = field(default_factory=dict)
    rounded: dict[tuple[int, int], Array] = field(default_factory=dict)

    @property
    def ordered(self) -> list[Result]:
        """In reading order, whichever finished first."""
        return [self.results[corner] for corner in sorted(self.results)]


def samples_of(picture: Picture, method: Method, planes: Sequence[int]) -> list[Plane]:
    """What `method` wants to see of some planes."""
    layout = picture.layout
    return method.samples(lambda index, *at: picture.read(planes[index], *at), len(planes), layout.height, layout.width)


def restore_planes(
    picture: Picture,
    planes: Sequence[int],
    method: Method,
    plan: Plan,
    cut: Cut,
    canvas: Canvas,
    turn: Turn,
    memory: float,
) -> dict[int, Tally]:
    """Fill `canvas` with these planes, with as many tiles at once as `memory` holds."""
    tasks = [Task(plane, tile) for plane in planes for tile in cut.tiles]
    tallies, lock, done = {plane: Tally() for plane in planes}, Lock(), [0.0]
    channels = picture.layout.channels

    @cache
    def plan_for(plane: int) -> Plan:
        own = plan.for_plane(plane, lambda: samples_of(picture, method, [plane])) if picture.layout.frames > 1 else plan
        return own.for_tiles() if len(cut.tiles) > 1 else own

    def load(task: Task) -> tuple[Plan, Plane, tuple[slice, slice]]:
        return plan_for(task.plane), picture.read(task.plane, *task.tile.outer), task.tile.inner

    def advance(step: float) -> None:
        with lock:
            done[0] += step / len(tasks)
        turn.progress(done[0])

    def store(task: Task, result: Result | DataError, counted: float = 0) -> None:
        if isinstance(result, DataError):
            raise result
        plane, (rows, columns) = task.plane, task.tile.core
        squares, count, step = 0.0, 0, max(1, (1 << 22) // result.image[0].size)
        for top in range(0, len(result.image), step):
            after = result.image[top : top + step]
            band = slice(rows.start + top, rows.start + top + len(after))
            stored = picture.samples(plane, band, columns)
            canvas.put(plane, band, columns, after, stored)
            if not plan.changes_domain:
                with np.errstate(invalid="ignore", over="ignore"):
                    change = np.abs(picture.colour(stored) - after)
                known = np.isfinite(change)
                squares, count = (
                    squares + float(np.square(change, dtype=float).sum(where=known)),
                    count + int(known.sum()),
                )
        tallies[plane].results[rows.start, columns.start] = replace(result, image=np.empty(0))
        tallies[plane].removed[rows.start, columns.start] = squares, count
        tallies[plane].rounded[rows.start, columns.start] = rounding.sums(result.image, picture.layout, canvas.layout)
        advance(1 - counted)

    def locally(task: Task) -> None:
        reached = [0.0]

        def progress(fraction: float) -> None:
            step, reached[0] = max(fraction - reached[0], 0), max(fraction, reached[0])
            advance(step)

        own, values, inner = load(task)
        result = own.consume(values, progress)
        del values
        store(task, replace(result, image=result.image[inner]), reached[0])

    if turn.cluster:
        rows, columns = cut.tiles[0].outer
        in_flight = 3 * (rows.stop - rows.start + cut.halo) * (columns.stop - columns.start + cut.halo) * channels * 8
        turn.cluster.spread(_remotely, load, store, tasks, max(2, int(memory // in_flight)))
    else:
        parallel.each(locally, tasks, max(1, int(memory // cut.memory)))
    return tallies


def _remotely(plan: Plan, values: Plane, inner: tuple[slice, slice]) -> Result:
    result = plan.apply(values)  # not `consume`: a task that is run again must find its input as it was
    return replace(result, image=np.ascontiguousarray(result.image[inner]))
