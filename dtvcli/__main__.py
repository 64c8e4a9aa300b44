"""The ``dtvcli`` script, and ``python -m dtvcli``."""

import sys


def start() -> None:
    """Run the command line, which can answer Ctrl-C itself only once it is imported."""
    try:
        from dtvcli.cli import main

        main(prog_name="dtvcli")
    except KeyboardInterrupt:
        print("error: interrupted", file=sys.stderr)
        sys.exit(130)


if __name__ == "__main__":
    start()
