"""``dtvcli deblur``."""

from typing import Any

import click

from dtvcli.cli import options, psfs, restoring
from dtvcli.cli.options import AUTO, choice
from dtvcli.cli.values import Numbers


@click.command()
@options.output
@psfs.deblurring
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
@click.option("--adaptiveness", type=AUTO, help="For 2d and 4d: the paper's α, 0 to 1, or auto.  [default: 0.5]")
@click.option(
    "--beta", type=Numbers(), metavar="BX,BY", help="For atv: the weights of x and y differences.  [default: 1,1]"
)
@options.balance
@options.direction
@options.boundary
@options.smoothing("1 over the paper's μ")
@choice("--noise", "auto", "white", "poisson", help="The kind of noise; poisson grows with brightness.")
@click.option(
    "--nonnegative/--no-nonnegative",
    default=None,
    help="Allow no negative light.  [default: on, if the weight is automatic and the input has none]",
)
@options.remove_outliers
@options.refine
@choice("--effort", "normal", "high", help="For adaptive: high is better on textures, and slower.")
@options.volume
@options.volume_options
@options.stopping
@options.experiment
@options.scoring
@options.writing
def deblur(**given: Any) -> int:
    """Undo a blur.

    The default solves a convex problem, which the report's 'solver' describes, and ends in small fitted networks, as
    denoise does. --no-refine and the other models have no fitted stage.

    \b
    Examples:
      dtvcli deblur soft.jpg -o sharp.jpg --psf auto
      dtvcli deblur photo.png -o sharp.png --psf motion:15:30
      dtvcli deblur cells.tif -o sharp.tif --psf bead.tif
      dtvcli deblur stack.ome.tif -o sharp.ome.tif --volume --psf widefield:1.4:520:1.515
    """
    from dtvcli.restore.deblur.method import Deblur

    return restoring.run("deblur", Deblur.checked, given, psfs.loaders(given))
