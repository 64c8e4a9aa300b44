"""The ``dtvcli`` script, and ``python -m dtvcli``."""

import gc
import io
import sys


def start() -> None:
    """Run the command line, which can answer Ctrl-C itself only once it is imported."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows has no code for the help's Greek letters
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    try:
        from dtvcli.cli import main

        main(prog_name="dtvcli")
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    start()
