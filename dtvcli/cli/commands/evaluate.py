"""``dtvcli evaluate``."""

from pathlib import Path
from typing import Any

import click

from dtvcli import checks
from dtvcli.cli import options
from dtvcli.cli.options import PATH
from dtvcli.cli.values import FileOrFolder


@click.command()
@click.argument("reference", type=PATH)
@click.argument("images", nargs=-1, required=True, metavar="IMAGE...", type=PATH)
@options.metrics
@options.data_range
@options.mask
@options.gates
@click.option("--preview", type=FileOrFolder("png"), help="Maps of the error and of SSIM: a .png, or a folder.")
@options.common
def evaluate(reference: str, images: tuple[str, ...], mask: Path | None, **given: Any) -> int:
    """Score images against a reference, and gate on the scores.

    Folders are matched by name, without the extension.

    \b
    Example:
      dtvcli evaluate golden/ clean/ --min psnr=30 --min ssim=0.9
    """
    from dtvcli.run import evaluating

    call = options.take_call("evaluate", given)
    data_range = checks.positive("data_range", given["data_range"])
    job = evaluating.Evaluating(call.limits, options.take_metrics(call, given), data_range, mask)
    return evaluating.run(call, job, reference, images, options.take_view("preview", given))
