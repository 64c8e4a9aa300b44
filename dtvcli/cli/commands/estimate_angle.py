"""``dtvcli estimate-angle``."""

from typing import Any

import click

from dtvcli import checks
from dtvcli.cli import options
from dtvcli.cli.options import AUTO
from dtvcli.cli.values import FileOrFolder

PLOTS, MAPS = ("png", "svg", "pdf"), ("png", "tif", "tiff", "npy")


@click.command("estimate-angle")
@options.inputs
@click.option(
    "--scale", type=AUTO, help="The size of detail to follow, in pixels.  [default: 1, or up to 4 under noise]"
)
@options.mask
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
