"""The metrics, and which way is better. The command line needs these before it imports NumPy."""

from collections.abc import Iterable

from dtvcli.errors import OptionError

HIGHER_IS_BETTER = {
    "mse": False,
    "rmse": False,
    "psnr": True,
    "snr": True,
    "ssim": True,
    "lmse": False,
    "nae": False,
    "vsnr": True,
    "msvd": False,
}
METRICS = tuple(HIGHER_IS_BETTER)


def checked_metrics(names: str | Iterable[str] | None, option: str = "metrics") -> tuple[str, ...]:
    """Known names, from a list or a comma-separated string; by default all."""
    names = METRICS if names is None else names.split(",") if isinstance(names, str) else names
    chosen = tuple(dict.fromkeys(name.strip().lower() for name in names))
    for name in chosen:
        if name not in METRICS:
            raise OptionError(option, f"names {name!r}, which is not one of {', '.join(METRICS)}")
    return chosen
