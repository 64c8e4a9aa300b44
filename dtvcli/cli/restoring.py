"""The commands that write pictures."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from dtvcli import checks
from dtvcli.cli import options
from dtvcli.cli.options import AUTO, choice
from dtvcli.cli.values import Count, File, Number, Numbers
from dtvcli.errors import DataError, OptionError


@click.command()
@options.output
@choice(
    "--model",
    "adaptive",
    "dtv",
    "tv",
    help="A direction for each pixel, one direction, or none; dtv if either is given below.",
)
@click.option(
    "--angle", type=AUTO, help="For dtv: degrees along the structure, anticlockwise from horizontal.  [default: auto]"
)
@click.option(
    "--anisotropy", type=AUTO, help="For dtv: how much more to smooth along it, the paper's α, from 1.  [default: auto]"
)
@options.smoothing("the paper's λ, and scikit-image's weight")
@choice("--noise", "auto", "white", "poisson", help="The kind of noise.")
@options.refine
@choice("--effort", "normal", "high", help="For adaptive: high also pools similar patches: better, and slower.")
@options.stopping
@options.scoring
@options.writing
def denoise(**given: Any) -> int:
    """Remove noise, keeping lines, fibres and layers.

    \b
    Examples:
      dtvcli denoise scan.tif -o clean.tif
      dtvcli denoise wood.png -o out.png --angle 90 --anisotropy 5 --weight 0.03
    """
    return _run("denoise", given)


@click.command()
@options.output
@click.option("--psf", required=True, metavar="PSF", help=options.PSF_HELP)
@choice(
    "--model", "adaptive", "4d", "2d", "atv", "tv", "mdtv", help="4d and 2d are the paper's, and atv is anisotropic TV."
)
@click.option("--adaptiveness", type=AUTO, help="For 2d and 4d: the paper's α, 0 to 1.  [default: 0.5]")
@click.option(
    "--beta", type=Numbers(), metavar="BX,BY", help="For atv: the weights of x and y differences.  [default: 1,1]"
)
@options.balance
@options.boundary
@options.smoothing("1 over the paper's μ")
@options.refine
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
    return _run("deblur", given)


@click.command()
@options.output
@choice("--model", "mdtv", "hdtv", "tv", "tgv", help="Multiple-degree TV, or one of the paper's rivals.")
@options.balance
@click.option(
    "--kspace", is_flag=True, help="The input is centred, orthonormal k-space: .cfl, or .npy with coils first."
)
@click.option("--mask", type=File(), help="Which samples of k-space were measured.  [default: those not zero]")
@options.smoothing("half the paper's α")
@options.stopping
@options.scoring
@options.writing
def mdtv(**given: Any) -> int:
    """Denoise without staircases, or recover undersampled MRI.

    \b
    Examples:
      dtvcli mdtv scan.tif -o clean.tif
      dtvcli mdtv raw.cfl --kspace -o brain.tif
    """
    return _run("mdtv", given)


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
    return _run("zigzag", given)


@click.command()
@options.output
@click.option("--psf", metavar="PSF", help=f"Blur with {options.PSF_HELP}")
@options.boundary
@click.option("--photons", type=Number(), help="Count photons, this many for white.")
@click.option("--radial-lines", type=Count(), help="Write k-space, sampled on this many diameters.")
@click.option("--sigma", type=Number(), help="Add white noise of this standard deviation, white being 1.")
@click.option("--snr", type=Number(), metavar="DB", help="Or set it by the image's mean square over its variance.")
@click.option("--bsnr", type=Number(), metavar="DB", help="Or by the blurred image's variance over its variance.")
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="The same seed gives the same noise."
)
@options.writing
def degrade(**given: Any) -> int:
    """Make test data: blur, noise or k-space, repeatably.

    \b
    Examples:
      dtvcli degrade clean.png -o noisy.tif --sigma 0.1 --dtype float32
      dtvcli degrade brain.png -o raw.npy --radial-lines 40
    """
    return _run("degrade", given)


def _run(command: str, given: dict[str, Any]) -> int:
    from dtvcli.run import restoring

    call = options.take_call(command, given)
    names, output, extension = given.pop("inputs"), given.pop("output"), given.pop("extension")
    reference, data_range = given.pop("reference", None), checks.positive("data_range", given.pop("data_range", None))
    dtype, keep_counts = given.pop("dtype") or "same", given.pop("keep_counts")
    skip_existing, preview = given.pop("skip_existing"), options.take_view("preview", given)
    scored: dict[str, object] = {"min": call.gates.least, "max": call.gates.most, "baseline": call.gates.baseline}
    scored |= {"data_range": data_range, "allow_missing": call.gates.allow_missing is not None}
    scored |= {"metrics": given.get("metrics"), "weight best": given.get("weight") == "best"}
    for option, value in scored.items():
        if value and reference is None:
            raise OptionError(option, "needs --reference")
    if keep_counts and dtype != "float32":
        raise OptionError("keep_counts", "applies only with --dtype float32")
    limits = call.limits
    if given.get("kspace") and limits.channel_axis is None:
        limits = replace(limits, channel_axis="coils")
    sources = {option: str(given[option]) for option in ("psf", "mask") if given.get(option) is not None}
    for option, name in sources.items():
        given[option] = _loaded(option, name)
    metrics, quality = options.take_metrics(call, given), given.pop("quality")
    job = restoring.Restoring(
        command, given, limits, sources, dtype, keep_counts, skip_existing, data_range, metrics, quality
    )
    return restoring.run(call, job, names, output, extension, reference, preview)


def _loaded(option: str, name: str) -> object:
    """What is wrong with a PSF or a mask is wrong for every input, so it is a fault of the call."""
    from dtvcli.core import psf
    from dtvcli.files import reading, tables

    try:
        if option == "mask":
            return reading.read_mask(Path(name))
        if psf.is_spec(name) or (":" in name and not Path(name).suffix[1:2].isalpha() and "/" not in name):
            return psf.as_psf(name)
        return tables.read_psf(Path(name))
    except DataError as error:
        raise OptionError("psf" if option == "psf" else "", str(error)) from None
