"""``dtvcli denoise``."""

from typing import Any

import click

from dtvcli.cli import options, restoring
from dtvcli.cli.options import choice


@click.command()
@options.output
@choice(
    "--model",
    "adaptive",
    "dtv",
    "tv",
    help="A direction for each pixel, one direction, or none; dtv if either is given below.",
)
@options.direction
@options.smoothing("the paper's λ, and scikit-image's weight")
@choice(
    "--noise",
    "auto",
    "white",
    "poisson",
    "speckle",
    "correlated",
    "rician",
    help="The kind of noise; speckle grows with the signal; rician is for MR magnitudes.",
)
@options.remove_outliers
@options.refine
@choice("--effort", "normal", "high", help="For adaptive: high also pools similar patches: better, and slower.")
@options.volume
@options.volume_options
@options.stopping
@options.experiment
@options.scoring
@options.writing
def denoise(**given: Any) -> int:
    """Remove noise, keeping lines, fibres and layers.

    The default solves a convex problem, which the report's 'solver' describes, and ends in small networks that were
    fitted on free photographs and drawn scenes. Another estimates the noise. --no-refine, tv and dtv have no fitted
    stage. A JPEG's blocks and ringing are removed too.

    \b
    Examples:
      dtvcli denoise scan.tif -o clean.tif
      dtvcli denoise wood.png -o out.png --angle 90 --anisotropy 5 --weight 0.03
      dtvcli denoise ct.nii.gz -o clean.nii.gz --volume
    """
    from dtvcli.restore.denoise.method import Denoise

    return restoring.run("denoise", Denoise.checked, given)
