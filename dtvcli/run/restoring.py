"""The one pipeline of every command that writes pictures: read, plan, compute, write, record."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dtvcli.codes import Code
from dtvcli.core.base.arrays import Array
from dtvcli.core.base.grid import Stack
from dtvcli.core.base.progress import Progress, ignore, nth, part
from dtvcli.errors import DataError, OptionError
from dtvcli.files import formats, writing
from dtvcli.files.canvas import Canvas, on_scale_of
from dtvcli.files.conversion import converted
from dtvcli.files.masks import Mask
from dtvcli.files.picture import Layout, Linear, Picture
from dtvcli.files.reading import REFERENCE, Limits, open_beside, open_picture
from dtvcli.metric_names import Terms
from dtvcli.restore import driver
from dtvcli.restore.method import Method, Plan
from dtvcli.run import budget, footprint, stacks
from dtvcli.run.batch import Turn
from dtvcli.run.cache_tiles import quickened
from dtvcli.run.filling import Filling, Tally
from dtvcli.run.inputs import Item
from dtvcli.run.recording import lost_in_rounding, recorded
from dtvcli.run.report import Entry
from dtvcli.run.saving import Saving
from dtvcli.run.stacks import Series

OUTPUT = "the output"
SKIPPED: Entry = {"status": "skipped", "skipped": True}
CANVAS_SHARE = 4
"""A result stays in memory if it takes at most one part in so many of the limit."""
PLANNING_BYTES = 16
"""For each sample of a plane, what the automatic choices may need before the plan can say."""
MOST_OVERSHOOT = 0.1
"""Clipping is said, however few the samples, if they lose this much of white: a sharpened star's light is in them."""
WORK_SHARE = 0.95
"""Of the progress; the rest is for writing."""


class Like(NamedTuple):
    """The plans that were made on one picture for all, one for each of its series; and how many channels each has."""

    plans: list[Plan]
    channels: int


class Filled(NamedTuple):
    """A restored picture that is not yet saved, with the plan of its first series and the tallies of each."""

    plan: Plan
    cut: budget.Cut
    filling: Filling
    tallies: list[list[Tally]]


@dataclass(frozen=True)
class Restoring:
    """What to do to each file. `history` is the call, and `sources` are the options that named files."""

    method: Method
    limits: Limits
    history: str = "dtvcli"
    sources: Mapping[str, Any] = field(default_factory=dict)
    volume: bool = False
    spacing: Sequence[float] = ()
    dtype: str = "same"
    keep_counts: bool = False
    skip_existing: bool = False
    terms: Terms = field(default_factory=Terms)
    quality: int | None = None
    preview_at: tuple[int, int] | None = None
    holes: Mask | None = None
    """What a method that fills is to fill, beside what is missing."""
    like: Like | None = None

    @property
    def by_channel(self) -> dict[int, str]:
        """The sources that were given as CHANNEL=NAME."""
        pairs = (
            pair.partition("=") for source in self.sources.values() if isinstance(source, tuple) for pair in source
        )
        return {int(channel): name for channel, _, name in pairs}

    def __call__(self, item: Item, turn: Turn) -> Entry:
        skips = self.skip_existing and item.output and footprint.is_written(item)
        if skips and not item.reference:
            return SKIPPED
        with ExitStack() as stack:
            picture = stack.enter_context(open_picture(item.origin, self.limits))
            limits = replace(self.limits, channel_axis=None) if self.method.makes(1) else self.limits
            reference = open_beside(stack, item.reference, limits, REFERENCE)
            if reference:
                import_module("dtvcli.run.scoring").check_alike(reference.layout, self._made(picture.layout))
            if reference and (existing := open_beside(stack, item.output if skips else None, limits, OUTPUT)):
                return self._skip(picture.layout, existing, reference, turn)
            return self._restore(item, picture, reference, turn)

    def _skip(self, source: Layout, existing: Picture, reference: Picture, turn: Turn) -> Entry:
        """An output that is there already is scored as it stands, so that a retry meets the same gates."""
        from dtvcli.run import scoring

        scoring.check_alike(reference.layout, existing.layout)
        if self.keep_counts and source.limits and existing.layout.dtype.kind == "f":
            counts = ("scaling" not in existing.layout.format.holds and source.scaling) or Linear()
            existing = on_scale_of(source, existing, source.levels.then(counts).inverse)
        held = existing.resident + reference.resident
        turn.claim(held + scoring.tile_memory(existing.layout, self.limits.max_memory - held))
        entry: Entry = SKIPPED | {"warnings": []}
        return self._scored(entry, reference, {"metrics": existing}, self.limits.max_memory - held, turn)

    def _restore(self, item: Item, picture: Picture, reference: Picture | None, turn: Turn) -> Entry:
        layout, limit = picture.layout, self.limits.max_memory
        made, (scene, groups, counted) = self._made(layout), self._seen(picture)
        bar = layout.height - scene.layout.height
        target = converted(made, item.extension, self.dtype, self.quality, self.history, item.sliced)
        Canvas.check(target, limit)
        budget.check_window(layout, limit)
        held = sum(each.resident for each in (picture, reference, self.holes) if each)
        held += Canvas.memory(target, limit // CANVAS_SHARE)
        memory = min(limit, turn.share) - held
        turn.claim(held + PLANNING_BYTES * layout.channels * layout.height * layout.width)
        if reference:
            turn.claim(held + import_module("dtvcli.run.scoring").tile_memory(made, memory))
        plans = self._plans(layout, counted, turn.poll)
        writing.prepare(item.output, target)

        def filled(plans: list[Plan], room: int, progress: Progress) -> Filled:
            shape = groups[0].grid.shape
            cuts = [quickened(budget.cut(plan, layout, shape, limit, held), plan, layout, shape) for plan in plans]
            turn.claim(held + max(cut.memory for cut in cuts))
            canvas = Canvas(item.output, target, made, room, self.keep_counts)
            saving, tallies = Saving(item.views, scene.layout, 0), []
            filling = Filling(scene, canvas, saving, made is layout, not self.like, self._units(layout))
            for index, each in enumerate(zip(groups, counted, plans, cuts, strict=True)):
                tallies.append(filling.fill(*each, replace(turn, progress=nth(progress, index, len(groups))), memory))
            for plane in range(layout.frames if bar else 0):
                box = slice(layout.height - bar, layout.height), slice(0, layout.width)
                canvas.put(plane, *box, picture.read(plane, *box), picture.samples(plane, *box))
            return Filled(plans[0], cuts[-1], filling, tallies)

        progress = part(turn.progress, 0, WORK_SHARE)
        if reference and self.method.smoothing.best:
            tuned = [
                driver.best_weight(stack, plan, group.stack(reference), turn.poll)
                for stack, plan, group in zip(counted, plans, groups, strict=True)
            ]
            # The search saw samples, unrounded. The report's own measure decides between its weight and the automatic.
            both = filled(tuned, limit // CANVAS_SHARE, nth(progress, 0, 2)), filled(plans, 0, nth(progress, 1, 2))
            done = min(both, key=lambda one: _squared_error(reference, one.filling.canvas.picture, memory, turn))
        else:
            done = filled(plans, limit // CANVAS_SHARE, progress)
        canvas, changed = done.filling.canvas, done.filling.is_changed()
        original = None if changed or self.quality else _original(item, layout, target)
        written = [*canvas.save(turn.progress, original), *done.filling.saving.save()]
        written += lost_in_rounding(done.tallies, target)

        entry = recorded(layout, done.tallies, done.cut, self.sources)
        entry["changed"] = changed or any(warning.code == Code.LOSSY for warning in written)
        entry["parameters"] |= {"masked_fraction": self.holes.share} if self.holes else {}
        entry["has_depth"] = layout.depth_axis is not None and made is layout and not self.volume
        entry["metrics"]["clipped_fraction"] = canvas.clipped_fraction
        entry["warnings"] = [*layout.warnings, *entry["warnings"], *written]
        if canvas.clipped_fraction > self.method.harmless_clipping or canvas.overshoot > MOST_OVERSHOOT:
            clipped = f"{100 * canvas.clipped_fraction:.3g}% of the samples were clipped"
            entry["warnings"].append(Code.CLIPPED.warning(f"{clipped}; --dtype float32 keeps them"))
        before = picture if made is layout else _unsmoothed(picture, done.plan, made)
        if reference:
            with canvas.written(self.limits) as after:
                entry = self._scored(entry, reference, {"metrics": after, "input_metrics": before}, memory, turn)
        if path := item.views.get("preview"):
            from dtvcli.run.previews import preview

            result = done.tallies[0][0].ordered[0]
            preview(path, item.name, entry, groups[0], before, canvas.picture, done.plan, result, self.preview_at)
        return entry

    def made_like(self, path: Path) -> "Restoring":
        """With every automatic choice made now, on that picture."""
        self.method.check_like()
        try:
            with open_picture(path, self.limits) as picture:
                plans = self._plans(picture.layout, self._seen(picture)[2], ignore)
        except DataError as error:
            raise OptionError("like", f"{path}: {error}") from None
        return replace(self, like=Like(plans, picture.layout.channels))

    def _seen(self, picture: Picture) -> tuple[Picture, list[Series], list[Stack]]:
        """A picture without any info bar, its series, and what the method is shown of each."""
        layout, method = picture.layout, self.method
        scene = replace(
            picture, layout=replace(layout, height=layout.height - layout.info_bar * method.spares_info_bar)
        )
        groups = stacks.series(scene.layout, self.volume, self.spacing)
        if groups[0].channel is not None and (last := max(self.by_channel, default=0)) >= len(groups):
            raise DataError(f"it has no channel {last}: it has {len(groups)}, counted from 0")
        holes = stacks.Holes(scene, self.holes, self.limits) if method.fills else None
        shown = [
            group.counted(scene, self.limits, holes) if method.restores else group.stack(scene) for group in groups
        ]
        return scene, groups, shown

    def _plans(self, layout: Layout, counted: Sequence[Stack], progress: Progress) -> list[Plan]:
        if not self.like:
            return [self.method.in_units(self._units(layout).gain).plan(stack, progress) for stack in counted]
        plans, channels = self.like
        if len(plans) != len(counted):
            raise OptionError("like", f"has {len(plans)} channel(s), and this picture {len(counted)}")
        return [driver.borrowed(plan, channels, stack) for plan, stack in zip(plans, counted, strict=True)]

    def _units(self, layout: Layout) -> Linear:
        """From a picture's intensities to the numbers that are given and reported."""
        return layout.real if self.terms.units == "file" else Linear()

    def _made(self, layout: Layout) -> Layout:
        """The layout of the results, before they are fitted to a format: this one, if they are like their input."""
        if (channels := self.method.makes(layout.channels)) is None:
            return layout
        dtype = np.result_type(layout.dtype if layout.dtype.kind in "fc" else np.float32, np.complex64)
        own = layout.own if layout.format == formats.CFL else 0 if channels > 1 else None  # coils come first
        form = formats.CFL if layout.format == formats.CFL else formats.NPY
        return Layout(form, layout.height, layout.width, channels, dtype, stack=layout.stack, own=own)

    def _scored(
        self, entry: Entry, reference: Picture, pictures: dict[str, Picture], memory: float, turn: Turn
    ) -> Entry:
        from dtvcli.run import scoring

        for key, picture in pictures.items():
            both = scoring.Scoring(reference, picture, self.terms)
            entry = scoring.scored(entry, found := both.compare(memory, turn.poll), key)
            if key == "metrics":
                entry |= {"evaluation": both.recorded(found), "warnings": [*entry["warnings"], *found.warnings]}
        return entry


def _original(item: Item, source: Layout, target: Layout) -> Path | bytes | None:
    """The input itself, where encoding the same picture in the same format again would only lose."""
    alike = target.format == source.format and target.format in (formats.JPEG, formats.GIF)
    return item.origin if alike and (isinstance(item.origin, bytes) or item.origin.is_file()) else None


def _unsmoothed(picture: Picture, plan: Plan, made: Layout) -> Picture:
    """The input as a picture of the result's kind, to compare that with."""
    box = np.s_[0 : made.height, 0 : made.width]

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        image = plan.with_weight(0).apply(stacks.reader(picture, plane)(box)).image
        return np.moveaxis(image[:, rows, columns], 0, -1)

    return Picture(made, samples)


def _squared_error(reference: Picture, result: Picture, memory: float, turn: Turn) -> float:
    from dtvcli.run import scoring  # which a run without a reference need not wait for

    return scoring.Scoring(reference, result, Terms(("mse",))).compare(memory, turn.poll).metrics["mse"]
