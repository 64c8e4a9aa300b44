"""``dtvcli mdtv``."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from dtvcli.cli import options, restoring
from dtvcli.cli.options import choice
from dtvcli.cli.values import File, FileOrFolder
from dtvcli.errors import OptionError


@click.command()
@options.output
@choice(
    "--model",
    "mdtv",
    "hdtv",
    "tv",
    "tgv",
    "adaptive",
    "dtv",
    help="Multiple-degree TV, the paper's rivals, or denoise's models.",
)
@options.balance
@options.direction
@click.option(
    "--kspace", is_flag=True, help="The input is centred, orthonormal k-space: .cfl, or .npy with coils first."
)
@click.option("--mask", type=File(), help="Which samples of k-space were measured.  [default: those not zero]")
@click.option(
    "--coils",
    metavar="espirit|joint|FILE",
    help="The coils' sensitivities: estimated from the centre of k-space, none, or a .npy or .cfl.  "
    "[default: espirit, if the weight is automatic and the centre is fully sampled]",
)
@click.option(
    "--save-coils", type=FileOrFolder("npy", "cfl"), help="Write the sensitivities: a .npy or .cfl, or a folder."
)
@click.option(
    "--keep-samples/--no-keep-samples",
    default=None,
    help="With sensitivities: put the measured samples back at the end, noise and all.  [default: automatic]",
)
@options.smoothing("half the paper's α")
@options.experiment
@options.volume
@options.stopping
@options.scoring
@options.writing
def mdtv(**given: Any) -> int:
    """Denoise without staircases, or recover undersampled MRI.

    \b
    Examples:
      dtvcli mdtv scan.tif -o clean.tif
      dtvcli mdtv raw.cfl --kspace -o brain.tif --model adaptive
    """
    from dtvcli.files.masks import read_mask
    from dtvcli.files.reading import Limits
    from dtvcli.restore.mri.method import BY_SLICE, checked

    if given["kspace"] and given["volume"]:
        raise OptionError("volume", BY_SLICE)
    if given["save_coils"] and not given["kspace"]:
        raise OptionError("save_coils", "applies only to k-space")
    if given["save_coils"] and given["coils"] == "joint":
        raise OptionError("save_coils", "cannot go with --coils joint, which uses no maps")
    limits = Limits(given["max_pixels"], given["max_memory"])
    loaders: dict[str, Callable[[str], object]] = {"mask": lambda name: read_mask(Path(name), limits).array}
    if given["coils"] not in ("auto", "espirit", "joint"):
        loaders["coils"] = _read_maps
    return restoring.run("mdtv", checked, given, loaders, "coils" if given["kspace"] else None)


def _read_maps(name: str) -> object:
    """As (slice, coil, row, column), with any second set of BART's after the first set's coils."""
    import numpy as np

    from dtvcli.files import cfl, formats
    from dtvcli.files.reading import Limits, open_picture

    if formats.extension(Path(name)) not in ("npy", "cfl"):
        raise OptionError("coils", f"must be espirit, joint, or a .npy or .cfl file, not {name!r}")
    with open_picture(Path(name), Limits(channel_axis="coils"), "file") as picture:
        layout = picture.layout
        planes = [picture.read(at, slice(0, layout.height), slice(0, layout.width)) for at in range(layout.frames)]
    maps = np.moveaxis(np.stack(planes), -1, 1)
    if layout.format == formats.CFL:
        return cfl.with_sets_as_coils(maps, layout)
    return maps if layout.frames > 1 else maps[0]
