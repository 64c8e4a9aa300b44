"""``dtvcli destripe``."""

from typing import Any

import click

from dtvcli.cli import options, restoring
from dtvcli.cli.options import AUTO


@click.command()
@options.output
@click.option("--angle", type=AUTO, help="Degrees along the stripes: 0 is horizontal, 90 vertical.  [default: auto]")
@click.option("--strength", type=AUTO, help="Multiplies the height that they are taken to have.  [default: 1]")
@options.removed
@options.scoring
@options.writing
def destripe(**given: Any) -> int:
    """Remove stripes, curtains, scan lines and dead lines.

    \b
    Examples:
      dtvcli destripe fib_sem.tif -o clean.tif --removed curtains.tif
      dtvcli destripe afm.tif -o level.tif --angle 0
    """
    from dtvcli.restore.destripe.method import Destripe

    return restoring.run("destripe", Destripe.checked, given)
