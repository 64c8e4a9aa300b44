"""Whole commands, from process start to exit. Linux only.

`scale.py sizes` gives time and peak memory at two sizes ten times apart. `scale.py limits` gives the peak of every
command, model and format under one low limit, and exits with 1 if any is over it or fails.
A further word picks rows.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pydicom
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


def measure(command: str, folder: str) -> tuple[float, float, str]:
    """Seconds, megabytes, and the error if there was one."""
    start = time.perf_counter()
    words = [sys.executable, "-c", MEASURED, *command.split(), "--quiet"]
    done = subprocess.run(words, cwd=folder, check=False, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    if done.returncode < 0:
        raise RuntimeError(f"`{command}` was ended by signal {-done.returncode}")
    error, _, peak = done.stderr.rstrip().rpartition("\n")
    return time.perf_counter() - start, int(peak) / 1024, error if done.returncode else ""


def run(command: str, folder: str) -> tuple[float, float]:
    """Seconds and megabytes."""
    seconds, peak, error = measure(command, folder)
    if error:
        raise RuntimeError(error)
    return seconds, peak


def limited_commands() -> Iterator[str]:
    """Two iterations claim all the memory that more would."""
    for command, models in MODELS.items():
        yield from (f"{command} colour.tif -o out.tif --max-iter 2 --model {model}" for model in models)
    for name in ("colour.tif", "planes.tif", "frames.tif", "bands.npy --channel-axis -1", "files"):
        for command in ("denoise", "deblur --psf box:3 --model tv", "mdtv") * (name != "colour.tif"):
            yield f"{command} {name} -o out/ --max-iter 2"
        yield from (f"{command} {name} -o out/" for command in ("zigzag", "degrade --psf box:3 --sigma 0.1"))
        yield from (f"estimate-angle {name} --map maps/ --map-format npy", f"evaluate {name.split()[0]} {name}")


def cases() -> Iterator[tuple[str, str]]:
    """Each command, and any that makes its input with no limit. Each format is written, and then read."""
    yield from ((command, "") for command in limited_commands())
    radial = "degrade files/0.tif -o raw.npy --radial-lines 40"
    yield from ((radial, ""), ("mdtv raw.npy --kspace -o out.tif --max-iter 2", radial))
    for form in formats.WRITTEN:
        name, source = f"made.{form.extensions[0]}", "large.tif" if 3 in (form.channels or (3,)) else "planes.tif"
        source = "planes.dcm" if name.endswith(".dcm") else source  # which is written only from its like
        write = f"zigzag {source} -o {name} --weight 0"
        yield from ((write, ""), (f"zigzag {name} -o out.npy --weight 0", write))


def write_dicom(path: Path, frames: np.ndarray) -> None:
    scan = pydicom.Dataset()
    scan.SOPClassUID = pydicom.uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage
    scan.set_pixel_data(frames, "MONOCHROME2", 8)
    scan.save_as(path, enforce_file_format=True)


def limits(word: str = "") -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "files").mkdir()
        for name, (planes, height, width, channels) in SHAPES.items():
            scene = np.tile(data.camera() / np.float32(255), (6, 6))[:height, :width, None]
            values = (255 * noised(np.tile(scene, (planes, 1, 1, channels)), 0.04).clip(0, 1)).astype(np.uint8)
            (np.save if name.endswith(".npy") else tifffile.imwrite)(Path(folder, name), values.squeeze())
        write_dicom(Path(folder, "planes.dcm"), tifffile.imread(Path(folder, "planes.tif")))
        for command, before in (case for case in cases() if word in case[0]):
            if before:
                measure(before, folder)
            _, peak, error = measure(f"{command} --max-memory {LIMIT}M", folder)
            verdict = "within" if not error else "refused" if "--max-memory" in error else "FAILED"
            rows.append((f"`{command}`", round(peak), "OVER" if peak > LIMIT + ALLOWANCE else verdict))
            print(*rows[-1], error, file=sys.stderr)
    print(table(["Command", "MB", f"Under `--max-memory {LIMIT}M`"], rows))
    sys.exit(not rows or any(verdict in ("OVER", "FAILED") for *_, verdict in rows))


def sizes(word: str = "") -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for kind, scene in (("grey", data.camera()), ("colour", data.astronaut())):
            sources = [Path(folder, f"{height}.tif") for height, _ in SIZES]
            for source, (height, width) in zip(sources, SIZES, strict=True):
                tiled = np.tile(scene / np.float32(255), (6, 8, 1)[: scene.ndim])[:height, :width]
                tifffile.imwrite(source, (255 * noised(tiled, 0.04).clip(0, 1)).astype(np.uint8))
            added = (np.prod(SIZES[1]) - np.prod(SIZES[0])) / 1e6
            for source in sources:  # for `evaluate`, should no row before it be picked
                measure(f"zigzag {source.name} -o out-{source.name}", folder)
            for command in (command for command in COMMANDS if word in command):
                calls = (command.replace("IN", path.name).replace("OUT", f"out-{path.name}") for path in sources)
                (short, less, first), (long, more, second) = (measure(call, folder) for call in calls)
                if first or second:
                    sys.exit(first or second)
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
