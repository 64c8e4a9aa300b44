"""Whole commands, from process start to exit. Linux only.

`scale.py sizes` gives time and peak memory at two sizes ten times apart. `scale.py limits` gives the peak of every
command, model and format under one low limit, and exits with 1 if any is over it. A further word picks rows.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import tifffile
from common import noised, table
from skimage import data

from dtvcli.files import formats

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
LIMIT, ALLOWANCE = 100, 100
"""Megabytes: `--max-memory`, and what the manual allows beyond it for the libraries and the automatic choices."""
MODELS = {
    "denoise": ("adaptive", "adaptive --effort high", "dtv", "tv", "tv --weight best --reference colour.tif"),
    "deblur --psf gaussian:1.5": ("adaptive", "4d", "2d", "atv", "tv", "mdtv"),
    "mdtv": ("mdtv", "hdtv", "tv", "tgv"),
}
SHAPES = {
    "colour.tif": (1, 1500, 1500, 3),
    "large.tif": (1, 3000, 3000, 3),
    "planes.tif": (100, 512, 512, 1),
    "frames.tif": (3000, 16, 16, 1),
    "bands.npy": (1, 512, 512, 64),
    **{f"files/{index}.tif": (1, 512, 512, 1) for index in range(100)},
}
"""Planes, rows, columns and channels."""
MEASURED = """import atexit, pathlib, sys
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(status.read_text().split("VmHWM:")[1].split()[0], file=sys.stderr))
from dtvcli.cli import main
main()"""


def measure(command: str, folder: str) -> tuple[float, float, bool]:
    """Seconds, megabytes, and whether the work was done rather than refused for want of memory."""
    start = time.perf_counter()
    words = [sys.executable, "-c", MEASURED, *command.split()]
    done = subprocess.run(words, cwd=folder, check=False, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if done.returncode and "--max-memory" not in done.stderr:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, int(done.stderr.split()[-1]) / 1024, not done.returncode


def limited_commands() -> Iterator[str]:
    """Two iterations claim all the memory that more would."""
    for command, models in MODELS.items():
        yield from (f"{command} colour.tif -o out.tif --max-iter 2 --model {model}" for model in models)
    for name in ("colour.tif", "planes.tif", "frames.tif", "bands.npy --channel-axis -1", "files"):
        for command in ("denoise", "deblur --psf box:3 --model tv", "mdtv") * (name != "colour.tif"):
            yield f"{command} {name} -o out/ --max-iter 2"
        yield from (f"{command} {name} -o out/" for command in ("zigzag", "degrade --psf box:3 --sigma 0.1"))
        yield from (f"estimate-angle {name} --map maps/ --map-format npy", f"evaluate {name.split()[0]} {name}")
    yield "degrade files/0.tif -o raw.npy --radial-lines 40"
    yield "mdtv raw.npy --kspace -o out.tif --max-iter 2"


def format_commands(folder: str) -> Iterator[str]:
    """Each format written, and then read from a file that was made without the limit."""
    for form in formats.WRITTEN:
        name, source = f"made.{form.extensions[0]}", "large.tif" if 3 in (form.channels or (3,)) else "planes.tif"
        yield f"zigzag {source} -o {name} --weight 0"
        if not Path(folder, name).exists():
            measure(f"zigzag {source} -o {name} --weight 0", folder)
        yield f"zigzag {name} -o out.npy --weight 0"


def limits(word: str = "") -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "files").mkdir()
        for name, (planes, height, width, channels) in SHAPES.items():
            scene = np.tile(data.camera() / np.float32(255), (6, 6))[:height, :width, None]
            values = (255 * noised(np.tile(scene, (planes, 1, 1, channels)), 0.04).clip(0, 1)).astype(np.uint8)
            (np.save if name.endswith(".npy") else tifffile.imwrite)(Path(folder, name), values.squeeze())
        for command in chain(limited_commands(), format_commands(folder)):
            if word in command:
                _, peak, done = measure(f"{command} --max-memory {LIMIT}M", folder)
                verdict = "OVER" if peak > LIMIT + ALLOWANCE else "within" if done else "refused"
                rows.append((f"`{command}`", round(peak), verdict))
                print(*rows[-1], file=sys.stderr)
    print(table(["Command", "MB", f"Under `--max-memory {LIMIT}M`"], rows))
    sys.exit(any(verdict == "OVER" for *_, verdict in rows))


def sizes(word: str = "") -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for kind, scene in (("grey", data.camera()), ("colour", data.astronaut())):
            sources = [Path(folder, f"{height}.tif") for height, _ in SIZES]
            for source, (height, width) in zip(sources, SIZES, strict=True):
                tiled = np.tile(scene / np.float32(255), (6, 8, 1)[: scene.ndim])[:height, :width]
                tifffile.imwrite(source, (255 * noised(tiled, 0.04).clip(0, 1)).astype(np.uint8))
            added = (np.prod(SIZES[1]) - np.prod(SIZES[0])) / 1e6
            for command in (command for command in COMMANDS if word in command):
                calls = (command.replace("IN", path.name).replace("OUT", f"out-{path.name}") for path in sources)
                (short, less, _), (long, more, _) = (measure(call, folder) for call in calls)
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
    {"sizes": sizes, "limits": limits}[(sys.argv[1:] or ["sizes"])[0]](*sys.argv[2:])
