"""Whole commands, from process start to exit: time and peak memory at two sizes ten times apart. Linux only."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from common import noised, table
from skimage import data

COMMANDS = (
    "denoise IN -o OUT",
    "denoise IN -o OUT --max-memory 200M",
    "denoise IN -o OUT --model dtv",
    "deblur IN -o OUT --psf gaussian:1.5",
    "mdtv IN -o OUT",
    "zigzag IN -o OUT",
    "estimate-angle IN",
    "evaluate IN OUT",
)
SIZES = ((950, 1264), (3000, 4000))
MEASURED = """import atexit, pathlib, sys
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(status.read_text().split("VmHWM:")[1].split()[0], file=sys.stderr))
from dtvcli.cli import main
main()"""


def measure(command: str, source: Path) -> tuple[float, float]:
    """Seconds and megabytes."""
    names = {"IN": str(source), "OUT": str(source.with_stem(f"{source.stem}-out"))}
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", MEASURED, *(names.get(word, word) for word in command.split())],
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start, int(done.stderr.split()[-1]) / 1024


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for kind, scene in (("grey", data.camera()), ("colour", data.astronaut())):
            sources = [Path(folder, f"{height}.tif") for height, _ in SIZES]
            for source, (height, width) in zip(sources, SIZES, strict=True):
                tiled = np.tile(scene / np.float32(255), (6, 8, 1)[: scene.ndim])[:height, :width]
                tifffile.imwrite(source, (255 * noised(tiled, 0.04).clip(0, 1)).astype(np.uint8))
            added = (np.prod(SIZES[1]) - np.prod(SIZES[0])) / 1e6
            for command in COMMANDS:
                (short, less), (long, more) = (measure(command, source) for source in sources)
                name = command.replace(" IN", "").replace(" -o", "").replace(" OUT", "")
                rows.append(
                    (
                        f"`{name}`, {kind}",
                        short,
                        round(less),
                        long,
                        round(more),
                        (long - short) / added,
                        round((more - less) / added),
                    )
                )
    print(table(["Command", "1.2 MP: s", "MB", "12 MP: s", "MB", "s per added MP", "MB per added MP"], rows))


if __name__ == "__main__":
    main()
