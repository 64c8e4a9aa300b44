"""The one pipeline of every command that writes pictures: read, plan, compute, write, record."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dtvcli.core.arrays import Array
from dtvcli.core.method import Method, Plan, Progress, part
from dtvcli.errors import DataError, OptionError
from dtvcli.files import formats, writing
from dtvcli.files.canvas import Canvas
from dtvcli.files.conversion import converted
from dtvcli.files.picture import Layout, Linear, Picture
from dtvcli.files.reading import REFERENCE, Limits, open_beside, open_picture
from dtvcli.metric_names import METRICS
from dtvcli.run import batch, budget, inputs
from dtvcli.run.batch import Call, Turn
from dtvcli.run.inputs import Item, View
from dtvcli.run.planes import Tally, restore_planes, samples_of
from dtvcli.run.recording import lost_in_rounding, recorded
from dtvcli.run.report import Entry
from dtvcli.run.tuning import best_weight, squared_error

METHODS = {
    "denoise": ("denoising", "Denoise"),
    "deblur": ("deblurring", "Deblur"),
    "mdtv": ("multiple_degree", "Mdtv"),
    "zigzag": ("scanning", "Zigzag"),
    "degrade": ("degrading", "Degrade"),
}
OUTPUT = "the output"
SKIPPED: Entry = {"status": "skipped", "skipped": True}


class Filled(NamedTuple):
    """A restored picture that is not yet saved, with the plan of its first planes."""

    plan: Plan
    cut: budget.Cut
    canvas: Canvas
    tallies: dict[int, Tally]


@dataclass(frozen=True)
class Restoring:
    """What to do to each file. `settings` are the method's own options, and `sources` the files that gave some."""

    command: str
    settings: Mapping[str, Any]
    limits: Limits
    sources: Mapping[str, str] = field(default_factory=dict)
    dtype: str = "same"
    keep_counts: bool = False
    skip_existing: bool = False
    data_range: float | None = None
    metrics: Sequence[str] = METRICS
    quality: int | None = None

    def method(self) -> Method:
        """The core's method, which checks the settings."""
        module, name = METHODS[self.command]
        settings = dict(self.settings)
        if settings.get("weight") == "best":
            settings["weight"] = 1 if settings.get("strength") is not None else None  # so that both are refused
        return getattr(import_module(f"dtvcli.core.{module}"), name)(**settings)

    @property
    def history(self) -> str:
        """The call, for the formats that record one. It is the same for every file."""
        given = {**self.settings, **{option: Path(name).name for option, name in self.sources.items()}}
        words = [f"{option}={value}" for option, value in given.items() if value is not None and value is not False]
        return " ".join(["dtvcli", self.command, *words])

    def __call__(self, item: Item, turn: Turn) -> Entry:
        skips = self.skip_existing and item.output and formats.is_written(item.output)
        if skips and not item.reference:
            return SKIPPED
        with ExitStack() as stack:
            picture = stack.enter_context(open_picture(item.origin, self.limits))
            limits = replace(self.limits, channel_axis=None) if self.settings.get("kspace") else self.limits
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
            existing = _from_counts(existing, source)
        held = existing.resident + reference.resident
        turn.claim(held + scoring.tile_memory(existing.layout, self.limits.max_memory - held))
        entry: Entry = SKIPPED | {"warnings": []}
        return self._scored(entry, reference, {"metrics": existing}, self.limits.max_memory - held, turn)

    def _restore(self, item: Item, picture: Picture, reference: Picture | None, turn: Turn) -> Entry:
        layout, limit, method = picture.layout, self.limits.max_memory, self.method()
        made, groups = self._made(layout), layout.groups()
        target = converted(made, item.extension, self.dtype, self.quality, self.history)
        method.windows(layout.frames, layout.height, layout.width)
        Canvas.check(target, limit)
        held = picture.resident + (reference.resident if reference else 0) + Canvas.memory(target, limit // 4)
        memory = min(limit, turn.share) - held
        turn.claim(held + 16 * layout.channels * layout.height * layout.width)
        if reference:
            turn.claim(held + import_module("dtvcli.run.scoring").tile_memory(made, memory))
        writing.prepare(item.output, target)

        def filled(plans: list[Plan], room: int, progress: Progress) -> Filled:
            cuts = [budget.cut(plan, layout, limit, held) for plan in plans]
            turn.claim(held + max(cut.memory for cut in cuts))
            canvas, tallies = Canvas(item.output, target, made, room, self.keep_counts), dict[int, Tally]()
            for index, (planes, plan, cut) in enumerate(zip(groups, plans, cuts, strict=True)):
                share = replace(turn, progress=part(progress, index / len(groups), (index + 1) / len(groups)))
                tallies |= restore_planes(picture, planes, method, plan, cut, canvas, share, memory)
            return Filled(plans[0], cuts[-1], canvas, tallies)

        plans = [method.plan(samples_of(picture, method, planes), turn.poll) for planes in groups]
        if reference and self.settings.get("weight") == "best":
            tuned = [
                best_weight(plan, method, picture, reference, planes, turn.poll)
                for plan, planes in zip(plans, groups, strict=True)
            ]
            # The search saw samples, unrounded. The report's own measure decides between its weight and the automatic.
            both = (
                filled(tuned, limit // 4, part(turn.progress, 0, 0.5)),
                filled(plans, 0, part(turn.progress, 0.5, 0.95)),
            )
            done = min(both, key=lambda one: squared_error(reference, one.canvas.picture, memory, turn.poll))
        else:
            done = filled(plans, limit // 4, part(turn.progress, 0, 0.95))
        plan, cut, canvas, tallies = done
        written = canvas.save(turn.progress)

        entry = recorded(layout, [tallies[plane] for plane in range(layout.frames)], cut, self.sources)
        entry["metrics"]["clipped_fraction"] = canvas.clipped_fraction
        entry["warnings"] = [*layout.warnings, *entry["warnings"], *written, *lost_in_rounding(groups, tallies, target)]
        if self.command == "degrade" and canvas.clipped_fraction:
            entry["warnings"].append(
                f"{canvas.clipped_fraction:.2%} of the samples were clipped; --dtype float32 keeps them"
            )
        before = _zero_filled(picture, plan, made) if self.settings.get("kspace") else picture
        if reference:
            with ExitStack() as stack:  # what a chosen quality costs counts against the gates
                after = open_beside(stack, item.output if self.quality else None, self.limits, OUTPUT) or canvas.picture
                entry = self._scored(entry, reference, {"metrics": after, "input_metrics": before}, memory, turn)
        if preview := item.views.get("preview"):
            _preview(preview, item.name, entry, before, canvas.picture, plan)
        return entry

    def _made(self, layout: Layout) -> Layout:
        """The layout of the results, before they are fitted to a format."""
        if not (self.settings.get("kspace") or self.settings.get("radial_lines")):
            return layout
        dtype = np.result_type(layout.dtype if layout.dtype.kind in "fc" else np.float32, np.complex64)
        channels = 1 if self.settings.get("kspace") else layout.channels
        own = layout.own if layout.format == formats.CFL else 0 if channels > 1 else None  # coils come first
        form = formats.CFL if layout.format == formats.CFL else formats.NPY
        return Layout(form, layout.height, layout.width, channels, dtype, stack=layout.stack, own=own)

    def _scored(
        self, entry: Entry, reference: Picture, pictures: dict[str, Picture], memory: float, turn: Turn
    ) -> Entry:
        from dtvcli.run import scoring

        for key, picture in pictures.items():
            found = scoring.compare(reference, picture, self.metrics, self.data_range, memory, turn.poll)
            entry = scoring.scored(entry, found, key)
            entry["warnings"] += found.warnings if key == "metrics" else ()
        return entry | {"evaluation": {"data_range": found.data_range, "ssim_window": scoring.SSIM_WINDOW}}


def _from_counts(picture: Picture, source: Layout) -> Picture:
    """A file written with ``--keep-counts``, back on its source's intensity scale."""
    layout = picture.layout
    back = source.levels.then(("scaling" not in layout.format.holds and source.scaling) or Linear()).inverse

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        stored = picture.samples(plane, rows, columns)
        return np.dstack([back(picture.colour(stored)), stored[..., layout.channels :]])

    return Picture(replace(layout, nodata=None), samples, picture.resident)


def _zero_filled(kspace: Picture, plan: Plan, made: Layout) -> Picture:
    whole = slice(0, made.height), slice(0, made.width)

    def samples(plane: int, rows: slice, columns: slice) -> Array:
        return plan.with_weight(0).apply(kspace.read(plane, *whole)).image[rows, columns]

    return Picture(made, samples)


def _preview(path: Path, name: str, entry: Entry, before: Picture, after: Picture, plan: Plan) -> None:
    from dtvcli.files import sheets

    group = before.layout.groups()[0]
    at = group[len(group) // 2], *sheets.middle(before.layout.height, before.layout.width)
    words = [
        f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in entry["parameters"].items()
    ]
    seen = before.read(*at)
    directions = plan.for_plane(at[0], lambda: [seen]).directions(seen)
    sheets.restoration(path, f"{Path(name).name}: {', '.join(words[:5])}", seen, after.read(*at), directions)


def run(
    call: Call,
    job: Restoring,
    names: Sequence[str],
    output: str,
    extension: str | None,
    reference: str | None,
    preview: View | None,
) -> int:
    """Check the call as a whole, then do each file."""
    job.method()
    if (
        job.settings.get("radial_lines")
        and not extension
        and formats.extension(Path(output)) not in formats.BY_EXTENSION
    ):
        extension = "npy"
    items, others = inputs.gather(names, call.recursive, [Path(output), preview])
    items = inputs.with_outputs(items, names, output, extension)
    if reference is not None:
        items = inputs.with_references(items, reference, call.recursive)[0]
    items = inputs.with_views(items, preview=preview)
    reads = [Path(name) for name in job.sources.values() if os.path.exists(name)]
    inputs.refuse_clashes(items, [*reads, *call.reads], call.writes)
    forms = {formats.BY_EXTENSION[item.extension] for item in items if not item.problem}
    if job.quality and forms and not forms & {formats.JPEG, formats.WEBP}:
        raise OptionError("quality", "applies only to JPEG and WebP output")
    for item in items:
        _refuse_impossible(job, item)
    return batch.run(call, items, job, others, to_stdout=output != inputs.STREAM)


def _refuse_impossible(job: Restoring, item: Item) -> None:
    if item.problem:
        return
    form, sigma = formats.BY_EXTENSION[item.extension], job.settings.get("sigma")
    if job.dtype != "same" and form.dtypes and job.dtype not in form.dtypes:
        raise OptionError("dtype", f"is {job.dtype}, which {form.name} cannot hold; write TIFF or .npy")
    if job.settings.get("radial_lines") and (form not in (formats.NPY, formats.CFL) or job.dtype != "same"):
        raise OptionError("radial_lines", "makes complex k-space, which needs a .npy or .cfl output and no --dtype")
    if isinstance(sigma, float) and sigma > 1 and (isinstance(item.origin, bytes) or formats.of_file(item.origin)):
        with suppress(DataError), open_picture(item.origin, job.limits) as picture:
            if limits := picture.layout.limits:
                hint = f"for {sigma:g} grey levels, write --sigma {sigma:g}/{limits[1] - limits[0]}"
                raise OptionError("sigma", f"is on a scale of 0 to 1 for an integer file such as {item.name}; {hint}")
