"""``dtvcli zigzag``."""

from typing import Any

import click

from dtvcli.cli import options, restoring
from dtvcli.cli.options import choice


@click.command()
@options.output
@click.option("--passes", metavar="LIST", help="In order.  [default: zigzag-down,zigzag-up,horizontal,vertical]")
@choice("--scan", "snake", "raster", help="Turn round at the end of a row, or jump to the next row's start.")
@options.smoothing("half the paper's λ")
@options.scoring
@options.writing
def zigzag(**given: Any) -> int:
    """Denoise quickly and in little memory, by 1-D passes.

    \b
    Example:
      dtvcli zigzag noisy/ -o clean/ --report run.json
    """
    from dtvcli.restore.zigzag import Zigzag

    return restoring.run("zigzag", Zigzag.checked, given)
