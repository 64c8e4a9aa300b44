"""The commands that only measure."""

from pathlib import Path
from typing import Any

import click

from dtvcli import checks
from dtvcli.cli import options
from dtvcli.cli.options import AUTO, PATH
from dtvcli.cli.values import File, FileOrFolder

PLOTS, MAPS = ("png", "svg", "pdf"), ("png", "tif", "tiff", "npy")
mask = click.option("--mask", type=File(), help="Count only the pixels where this picture is not black.")


@click.command("estimate-angle")
@options.inputs
@click.option(
    "--scale", type=AUTO, help="The size of detail to follow, in pixels.  [default: 1, or up to 4 under noise]"
)
@mask
@click.option("--curve", is_flag=True, help="Add directional TV against the angle to the report.")
@click.option(
    "--plot", type=FileOrFolder(*PLOTS), help="Plot that curve and the orientation histogram: a file, or a folder."
)
@options.choice("--plot-format", *PLOTS, help="For a folder of plots.")
@click.option(
    "--map", type=FileOrFolder(*MAPS), help="Local angle and coherence: colours in .png, else numbers; or a folder."
)
@options.choice("--map-format", *MAPS, help="For a folder of maps.")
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
    views = {option: options.take_view(option, given) for option in ("plot", "map")}
    return angles.run(call, angles.Measuring(call.limits, **given), inputs, **views)


@click.command()
@click.argument("reference", type=PATH)
@click.argument("images", nargs=-1, required=True, metavar="IMAGE...", type=PATH)
@options.metrics
@options.data_range
@mask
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
