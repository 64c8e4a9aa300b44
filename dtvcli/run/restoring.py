"""The one pipeline of every command that writes pictures: read, plan, compute, write, record."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from dtvcli.core.arrays import Array
from dtvcli.core.method import Method, Plan, part
from dtvcli.errors import DataError, OptionError
from dtvcli.files import atomic, formats
from dtvcli.files.canvas import Canvas
from dtvcli.files.conversion import converted
from dtvcli.files.picture import Layout, Picture
from dtvcli.files.reading import REFERENCE, Limits, open_beside, open_picture
from dtvcli.metric_names import METRICS
from dtvcli.run import batch, budget, inputs
from dtvcli.run.batch import Call, Turn
from dtvcli.run.inputs import Item
from dtvcli.run.planes import Tally, restore_planes, samples_of
from dtvcli.run.recording import recorded
from dtvcli.run.report import Entry
from dtvcli.run.tuning import best_weight

METHODS = {
    "denoise": ("denoising", "Denoise"),
    "deblur": ("deblurring", "Deblur"),
    "mdtv": ("multiple_degree", "Mdtv"),
    "zigzag": ("scanning", "Zigzag"),
    "degrade": ("degrading", "Degrade"),
}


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
    preview: Path | None = None
    data_range: float | None = None

    def method(self) -> Method:
        """The core's method, which checks the settings."""
        module, name = METHODS[self.command]
        settings = dict(self.settings)
        if settings.get("weight") == "best":
            settings["weight"] = 1 if settings.get("strength") is not None else None  # so that both are refused
        return getattr(import_module(f"dtvcli.core.{module}"), name)(**settings)

    def __call__(self, item: Item, turn: Turn) -> Entry:
        if self.skip_existing and item.output and all(map(os.path.isfile, formats.with_companions(item.output))):
            return {"status": "skipped"}
        with ExitStack() as stack:
            picture = stack.enter_context(open_picture(item.origin, self.limits))
            limits = replace(self.limits, channel_axis=None) if self.settings.get("kspace") else self.limits
            reference = open_beside(stack, item.reference, limits, REFERENCE)
            return self._restore(item, picture, reference, turn)

    def _restore(self, item: Item, picture: Picture, reference: Picture | None, turn: Turn) -> Entry:
        layout, limit, method = picture.layout, self.limits.max_memory, self.method()
        made = self._made(layout)
        target = converted(made, item.extension, self.dtype)
        if reference:
            import_module("dtvcli.run.scoring").check_alike(reference.layout, made)
        method.windows(layout.frames, layout.height, layout.width)
        Canvas.check(target, limit)
        held = picture.resident + (reference.resident if reference else 0) + Canvas.memory(target, limit // 4)
        turn.claim(held + 16 * layout.channels * layout.height * layout.width)
        canvas = Canvas(item.output, target, made, limit // 4, self.keep_counts)

        groups, plans, tallies = layout.groups(), [], dict[int, Tally]()
        for index, planes in enumerate(groups):
            share = part(turn.progress, 0.95 * index / len(groups), 0.95 * (index + 1) / len(groups))
            plans.append(method.plan(samples_of(picture, method, planes), turn.poll))
            if reference and self.settings.get("weight") == "best":
                plans[-1] = best_weight(plans[-1], method, picture, reference, planes, turn.poll)
            cut = budget.cut(plans[-1], layout, limit, held)
            turn.claim(held + cut.memory)
            memory = min(limit, turn.share) - held
            tallies |= restore_planes(
                picture, planes, method, plans[-1], cut, canvas, replace(turn, progress=share), memory
            )
        written = canvas.save(turn.progress)

        entry = recorded(layout, [tallies[plane] for plane in range(layout.frames)], cut, self.sources)
        entry["metrics"]["clipped_fraction"] = canvas.clipped_fraction
        entry["warnings"] = [*layout.warnings, *entry["warnings"], *written]
        if self.command == "degrade" and canvas.clipped_fraction:
            entry["warnings"].append(
                f"{canvas.clipped_fraction:.2%} of the samples were clipped; --dtype float32 keeps them"
            )
        before = _zero_filled(picture, plans[0], made) if self.settings.get("kspace") else picture
        if reference:
            entry = self._scored(entry, reference, before, canvas.picture, memory, turn)
        if self.preview:
            _preview(self.preview, item.name, entry, before, canvas.picture, plans[0])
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
        self, entry: Entry, reference: Picture, before: Picture, after: Picture, memory: float, turn: Turn
    ) -> Entry:
        from dtvcli.run import scoring

        for key, picture in (("metrics", after), ("input_metrics", before)):
            found = scoring.compare(reference, picture, METRICS, self.data_range, memory, turn.poll)
            entry = scoring.scored(entry, found, key)
        entry["warnings"] += found.warnings
        return entry | {"evaluation": {"data_range": found.data_range, "ssim_window": scoring.SSIM_WINDOW}}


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
    call: Call, job: Restoring, names: Sequence[str], output: str, extension: str | None, reference: str | None
) -> int:
    """Check the call as a whole, then do each file."""
    job.method()
    if (
        job.settings.get("radial_lines")
        and not extension
        and formats.extension(Path(output)) not in formats.BY_EXTENSION
    ):
        extension = "npy"
    items, others = inputs.gather(names, call.recursive, Path(output))
    items = inputs.with_outputs(items, names, output, extension)
    if reference is not None:
        items = inputs.with_references(items, reference, call.recursive)[0]
    inputs.only_one(items, preview=job.preview)
    reads = [Path(name) for name in job.sources.values() if os.path.exists(name)]
    inputs.refuse_clashes(items, [*reads, call.baseline], [call.report, job.preview])
    for item in items:
        _refuse_impossible(job, item)
    atomic.prepare(job.preview)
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
