"""The value of ``--psf``."""

from pathlib import Path

from dtvcli.errors import DataError

PSF_HELP = "gaussian:SIGMA[:SIZE], disk:RADIUS, box:SIZE, motion:LENGTH:ANGLE, or a picture, .npy or text table."


def load_psf(name: str) -> object:
    """From a description or a file."""
    from dtvcli.core.terms import psf
    from dtvcli.files import tables

    if psf.is_spec(name) or (":" in name and not Path(name).suffix[1:2].isalpha() and "/" not in name):
        return psf.as_psf(name)
    values = tables.read_psf(Path(name))
    try:
        return psf.as_psf(values)
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
