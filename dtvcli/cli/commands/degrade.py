"""``dtvcli degrade``."""

from typing import Any

import click

from dtvcli.cli import options, psfs, restoring
from dtvcli.cli.values import Count, Number


@click.command()
@options.output
@psfs.blurring
@options.boundary
@click.option("--photons", type=Number(), help="Count photons, this many for white.")
@click.option("--radial-lines", type=Count(), help="Write k-space, sampled on this many diameters.")
@click.option(
    "--accelerate",
    metavar="R[:CENTRE]",
    help="Or on every Rth row, and on CENTRE rows in the middle.  [default CENTRE: 24]",
)
@click.option("--kspace", is_flag=True, help="The input is k-space already: .cfl, or .npy with coils first.")
@click.option("--sigma", type=Number(), help="Add white noise of this standard deviation, white being 1.")
@click.option("--snr", type=Number(), metavar="DB", help="Or set it by the image's mean square over its variance.")
@click.option("--bsnr", type=Number(), metavar="DB", help="Or by the blurred image's variance over its variance.")
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="The same seed gives the same noise."
)
@options.volume
@options.writing
def degrade(**given: Any) -> int:
    """Make test data: blur, noise or k-space, repeatably.

    \b
    Examples:
      dtvcli degrade clean.png -o noisy.tif --sigma 0.1 --dtype float32
      dtvcli degrade brain.png -o raw.npy --radial-lines 40
      dtvcli degrade full.cfl -o under.cfl --kspace --accelerate 3
    """
    from dtvcli.restore.degrade import Degrade

    return restoring.run("degrade", Degrade.checked, given, psfs.loaders(given), "coils" if given["kspace"] else None)
