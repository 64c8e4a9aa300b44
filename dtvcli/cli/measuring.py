"""The commands that only measure."""

from pathlib import Path
from typing import Any

import click

from dtvcli import checks
from dtvcli.cli import options
from dtvcli.cli.options import AUTO, PATH
from dtvcli.cli.values import File
from dtvcli.metric_names import METRICS, checked_metrics

mask = click.option("--mask", type=File(), help="Count only the pixels where this picture is not black.")


@click.command("estimate-angle")
@options.inputs
@click.option(
    "--scale", type=AUTO, help="The size of detail to follow, in pixels.  [default: 1, or up to 4 under noise]"
)
@mask
@click.option("--curve", is_flag=True, help="Add directional TV against the angle to the report.")
@click.option("--plot", type=File("png", "svg", "pdf"), help="Plot that curve and the orientation histogram.")
@click.option(
    "--map", type=File("png", "tif", "tiff", "npy"), help="Local angle and coherence: colours in .png, else numbers."
)
@options.common
def estimate_angle(inputs: tuple[str, ...], **given: Any) -> int:
    """Find the directions in an image.

    Angles are in degrees, along the structure, anticlockwise from horizontal, from -90 to 90.

    \b
    Example:
      dtvcli estimate-angle fibres.tif | jq '.results[0].angle'
    """
    from dtvcli.run import angles

    call = options.take_call("estimate-angle", given)
    given["scale"] = checks.positive("scale", given["scale"])
    return angles.run(call, angles.Measuring(call.limits, **given), inputs)


@click.command()
@click.argument("reference", type=PATH)
@click.argument("images", nargs=-1, required=True, metavar="IMAGE...", type=PATH)
@click.option("--metrics", metavar="LIST", help=f"Some of {', '.join(METRICS)}.  [default: all]")
@options.data_range
@mask
@options.gates
@click.option("--preview", type=File("png"), help="Write a sheet with maps of the error and of SSIM.")
@options.common
def evaluate(
    reference: str, images: tuple[str, ...], metrics: str | None, mask: Path | None, preview: Path | None, **given: Any
) -> int:
    """Score images against a reference, and gate on the scores.

    Folders are matched by name, without the extension.

    \b
    Example:
      dtvcli evaluate golden/ clean/ --min psnr=30 --min ssim=0.9
    """
    from dtvcli.run import evaluating

    call = options.take_call("evaluate", given)
    names = checked_metrics([*checked_metrics(metrics), *call.gates.names])
    data_range = checks.positive("data_range", given["data_range"])
    return evaluating.run(call, evaluating.Evaluating(call.limits, names, data_range, mask, preview), reference, images)
