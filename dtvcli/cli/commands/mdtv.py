"""``dtvcli mdtv``."""

from pathlib import Path
from typing import Any

import click

from dtvcli.cli import options, restoring
from dtvcli.cli.options import choice
from dtvcli.cli.values import File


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
@options.smoothing("half the paper's α")
@options.volume
@options.stopping
@options.scoring
@options.writing
def mdtv(**given: Any) -> int:
    """Denoise without staircases, or recover undersampled MRI.

    \b
    Examples:
      dtvcli mdtv scan.tif -o clean.tif
      dtvcli mdtv raw.cfl --kspace -o brain.tif
    """
    from dtvcli.core.methods.mdtv import Mdtv
    from dtvcli.files.reading import read_mask

    return restoring.run(
        "mdtv", Mdtv, given, {"mask": lambda name: read_mask(Path(name))}, "coils" if given["kspace"] else None
    )
