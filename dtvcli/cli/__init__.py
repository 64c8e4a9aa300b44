"""The command line. Nothing here imports NumPy until a command has work to do."""

import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NoReturn

import click

from dtvcli import __version__
from dtvcli.cli.help import Grouped
from dtvcli.errors import DataError, OptionError
from dtvcli.files.atomic import staging
from dtvcli.run.console import Console, stopping

COMMANDS = "denoise", "deblur", "destripe", "inpaint", "mdtv", "zigzag", "estimate_angle", "evaluate", "degrade"
"""The files in `commands`, in the order that the help shows."""


class Program(click.Group):
    """Ends every call with an exit status and, if it failed, one sentence."""

    def main(self, *args: Any, **options: Any) -> NoReturn:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # --jobs is the only source of threads
        warnings.simplefilter("ignore", RuntimeWarning)  # NumPy's remarks on a file's NaNs are not for users
        warnings.filterwarnings("ignore", module="PIL")  # nor Pillow's on damaged EXIF
        problem, status = "", 0
        with _signals() as received:
            try:
                options["standalone_mode"] = False
                status = super().main(*args, **options) or 0
                if received:  # during the last write, which was let finish
                    raise KeyboardInterrupt
            except click.exceptions.NoArgsIsHelpError as error:
                error.show()
                status = 2
            except click.ClickException as error:
                problem, status = " ".join(error.format_message().split()), 2
            except OptionError as error:
                problem, status = f"--{error.option.replace('_', '-')} " * bool(error.option) + error.problem, 2
            except DataError as error:
                problem, status = str(error), 1
            except (click.Abort, KeyboardInterrupt):
                problem, status = "interrupted", 128 + (received or [signal.SIGINT])[0]
            except Exception as error:
                if received:  # a library may dress Ctrl-C up as its own error, as NumPy does while it is imported
                    problem, status = "interrupted", 128 + received[0]
                elif isinstance(error, OSError):
                    problem, status = str(error.strerror or error).lower(), 1
                else:
                    raise
        if problem:
            Console(quiet=True).say(f"error: {problem}", important=True)
        atexit.register(gc.freeze)  # or Python would search them all once more as it exits
        sys.exit(status)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@contextmanager
def _signals() -> Iterator[list[int]]:
    """Make SIGTERM and SIGHUP unwind as Ctrl-C does, and all stop the other threads. A second lets the tidying end."""
    received: list[int] = []

    def stop(number: int, frame: object) -> None:
        received.append(number)
        stopping.set()
        if len(received) == 1 and not staging.get():
            raise KeyboardInterrupt

    stopping.clear()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        numbers.append(signal.SIGHUP)
    in_charge = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, stop) for number in numbers if in_charge}
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            if not received:
                signal.signal(number, handler)


def _version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        from dtvcli.core import kernels

        click.echo(f"dtvcli {__version__} ({kernels.describe()})")
        context.exit()


@click.group("dtvcli", cls=Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_version,
    help="Show the version and kernels.",
)
def main() -> None:
    """Restore images with directional total variation.

    Each command chooses its own settings, and prints a JSON report of them.

    \b
    Exit status: 0 done, 1 an input failed, 2 bad usage, 3 a gate was missed.
    """


for _name in COMMANDS:
    main.add_command(Grouped.of(getattr(import_module(f"dtvcli.cli.commands.{_name}"), _name)))
