"""``dtvcli deblur``."""

from typing import Any

import click

from dtvcli.cli import options, restoring
from dtvcli.cli.options import AUTO, choice
from dtvcli.cli.psfs import PSF_HELP, load_psf
from dtvcli.cli.values import Numbers


@click.command()
@options.output
@click.option("--psf", required=True, metavar="PSF", help=PSF_HELP)
@choice(
    "--model",
    "adaptive",
    "4d",
    "2d",
    "atv",
    "tv",
    "dtv",
    "mdtv",
    help="4d and 2d are the paper's, and atv is anisotropic TV.",
)
@click.option("--adaptiveness", type=AUTO, help="For 2d and 4d: the paper's α, 0 to 1.  [default: 0.5]")
@click.option(
    "--beta", type=Numbers(), metavar="BX,BY", help="For atv: the weights of x and y differences.  [default: 1,1]"
)
@options.balance
@options.direction
@options.boundary
@options.smoothing("1 over the paper's μ")
@options.refine
@options.volume
@options.stopping
@options.scoring
@options.writing
def deblur(**given: Any) -> int:
    """Undo a known blur.

    \b
    Examples:
      dtvcli deblur photo.png -o sharp.png --psf motion:15:30
      dtvcli deblur cells.tif -o sharp.tif --psf bead.tif
    """
    from dtvcli.core.methods.deblur import Deblur

    return restoring.run("deblur", Deblur, given, {"psf": load_psf})
