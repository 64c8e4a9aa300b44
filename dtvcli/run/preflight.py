"""A restoring command's call as a whole: what it is refused for before any work, and its start."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from dtvcli.core.base import parallel
from dtvcli.errors import DataError, OptionError
from dtvcli.files import formats
from dtvcli.files.reading import open_picture
from dtvcli.run import batch, footprint, inputs
from dtvcli.run.batch import Call
from dtvcli.run.inputs import Item, View
from dtvcli.run.restoring import Restoring

REUSED, AMPLE = 31 << 20, 1 << 30
"""Once a block of under 32 MB has been freed, glibc reuses the pages of smaller ones instead of asking for new pages,
which the system must clear: see M_MMAP_THRESHOLD in mallopt(3). That is done where the memory's limit is ample."""


def run(
    call: Call,
    job: Restoring,
    names: Sequence[str],
    output: str,
    extension: str | None,
    reference: str | None,
    views: Mapping[str, View | None],
) -> int:
    """Check the call as a whole, then do each file."""
    if job.method.complex_because and not extension and formats.extension(Path(output)) not in formats.BY_EXTENSION:
        extension = "npy"
    items, others = inputs.gather(names, call.recursive, [Path(output), *views.values()], job.volume)
    items = inputs.with_outputs(items, names, output, extension)
    if reference is not None:
        items = inputs.with_references(items, reference, call.recursive)[0]
    items = inputs.with_views(items, **views)
    named = [*job.sources.values(), *job.by_channel.values()]
    reads = [Path(name) for name in named if isinstance(name, str) and os.path.exists(name)]
    footprint.refuse_clashes(items, [*reads, *call.reads], call.writes)
    forms = {formats.BY_EXTENSION[item.extension] for item in items if not item.problem}
    if job.quality and forms and not forms & {formats.JPEG, formats.WEBP}:
        raise OptionError("quality", "applies only to JPEG and WebP output")
    for item in items:
        _refuse_impossible(job, item)
    if call.limits.max_memory >= AMPLE:
        np.empty(REUSED, np.uint8)  # freed at once, which is its purpose
    if "like" in job.sources:
        with parallel.threads(call.jobs):
            job = job.made_like(Path(job.sources["like"]))
    return batch.run(call, items, job, others, to_stdout=output != inputs.STREAM)


def _refuse_impossible(job: Restoring, item: Item) -> None:
    if item.problem:
        return
    form, sigma = formats.BY_EXTENSION[item.extension], job.method.smoothing.sigma
    if job.dtype != "same" and form.dtypes and job.dtype not in form.dtypes:
        raise OptionError("dtype", f"is {job.dtype}, which {form.name} cannot hold; write TIFF or .npy")
    if job.method.complex_because and (form not in (formats.NPY, formats.CFL) or job.dtype != "same"):
        raise OptionError(
            job.method.complex_because, "makes complex k-space, which needs a .npy or .cfl output and no --dtype"
        )
    is_large = sigma and sigma > 1 and job.terms.units != "file"
    if is_large and (isinstance(item.origin, bytes) or formats.of_file(item.origin)):
        with suppress(DataError), open_picture(item.origin, job.limits) as picture:
            if limits := picture.layout.limits:
                hint = f"for grey levels, write --sigma {sigma:g}/{limits[1] - limits[0]}, or add --units file"
                raise OptionError("sigma", f"is on a scale of 0 to 1 for an integer file such as {item.name}; {hint}")
