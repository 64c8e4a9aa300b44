"""The figures and pictures of docs/orientation.md: orientation.py [accuracy] [chance] [volumes] [speed] [pictures].

`accuracy`, `volumes` and `speed` need the package structure-tensor.
"""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from common import ROOT, processor_seconds, table
from PIL import Image
from scipy import ndimage

import dtvcli

Family = tuple[float, float, float]
"""Its angle, standard deviation and share."""


def texture(families: Sequence[Family], rng: np.random.Generator, side: int = 384) -> np.ndarray:
    """Random, of unit variance, with wrapped normal families of directions that cross everywhere."""
    down, right = np.fft.fftfreq(2 * side)[:, None], np.fft.rfftfreq(2 * side)
    angles, power = np.degrees(np.arctan2(right, down)), 0
    for angle, spread, share in families:
        offsets = (angles - angle + 90) % 180 - 90
        power += share / spread * sum(np.exp(-0.5 * ((offsets + turn) / spread) ** 2) for turn in (-180, 0, 180))
    gain = np.sqrt(power) * np.exp(-0.5 * (np.hypot(down, right) / 0.1) ** 2)
    image = np.fft.irfft2(gain * np.fft.rfft2(rng.standard_normal((2 * side, 2 * side))))[:side, :side]
    return image / image.std()


def true_order(families: Sequence[Family]) -> float:
    return abs(sum(share * np.exp(2j * np.radians(at) - 2 * np.radians(sd) ** 2) for at, sd, share in families))


def grain(axis, rng, shape=(48, 48, 48), spacing=(1, 1, 1), sheets=False) -> np.ndarray:
    """A random volume of unit variance: fibres along `axis`, or sheets across it."""
    frequency = np.stack(np.meshgrid(*map(np.fft.fftfreq, shape, spacing), indexing="ij"), -1)
    squares, along = (frequency**2).sum(-1), (frequency @ axis) ** 2
    gain = np.exp(-2 * np.pi**2 * (10**2 * (squares - along if sheets else along) + 1.5**2 * squares))
    volume = np.fft.ifftn(np.fft.fftn(rng.standard_normal(shape)) * gain).real
    return volume / volume.std()


def miss(found, truth):
    return abs((found - truth + 90) % 180 - 90)


def between(first, second) -> float:
    """Degrees between two lines."""
    return float(np.degrees(np.arccos(min(abs(np.dot(first, second)), 1))))


def peer_order(image: np.ndarray) -> float:
    """From structure-tensor's local directions, weighted by energy."""
    from structure_tensor import eig_special_2d, structure_tensor_2d

    values, (y, x) = eig_special_2d(structure_tensor_2d(image, 1, 4))
    return abs(np.average((x + 1j * y) ** 2, weights=values.sum(axis=0)))


def accuracy() -> str:
    rng, rows = np.random.default_rng(1), []
    for label, kind, sigma in (
        ("One family, spread 5°", [(0, 5, 1)], 0),
        ("One family, spread 20°", [(0, 20, 1)], 0),
        ("Two, 30° apart, 70:30", [(0, 5, 0.7), (30, 5, 0.3)], 0),
        ("Two, 90° apart, 50:50", [(0, 8, 0.5), (90, 8, 0.5)], 0),
        ("Three, 60° apart", [(0, 6, 1 / 3), (60, 6, 1 / 3), (120, 6, 1 / 3)], 0),
        ("One family, spread 5°, noise as strong", [(0, 5, 1)], 1),
    ):
        right, errors, orders = 0, [], []
        for turn in rng.uniform(0, 180, 10):
            families = [(angle + turn, spread, share) for angle, spread, share in kind]
            image = texture(families, rng)
            image += sigma * rng.standard_normal(image.shape)
            found = dtvcli.estimate_angle(image)
            right += len(found.peaks) == len(families)
            orders.append(np.abs(np.array([found.order, peer_order(image)]) - true_order(families)))
            for angle, spread, share in families:
                peak = min(found.peaks, key=lambda peak: miss(peak.angle, angle))
                errors.append([miss(peak.angle, angle), abs(peak.spread - spread), abs(peak.share - share)])
        rows.append([label, f"{right} of 10", *np.mean(errors, axis=0), *(f"{e:.3f}" for e in np.mean(orders, axis=0))])
    return table(["Texture", "Families counted", "Angle, °", "Spread, °", "Share", "Order", "structure-tensor's"], rows)


def chance() -> str:
    rng, rows = np.random.default_rng(2), []
    for label, shapes, options in (
        ("Planes", [(24, 24), (64, 64), (100, 300), (256, 256)], {}),
        ("Volumes", [(12, 24, 24), (32, 32, 32), (24, 64, 64)], {"volume": True}),
        ("Volumes, 2×1×1", [(12, 24, 24), (24, 64, 64)], {"volume": True, "spacing": (2, 1, 1)}),
    ):
        found = [dtvcli.estimate_angle(rng.standard_normal(shape), **options) for shape in shapes * 25]
        rows.append([label, len(found), sum(each.angle is not None or bool(each.peaks) for each in found)])
    return table(["White noise", "Tried", "With a direction or a family"], rows)


def volumes() -> str:
    from structure_tensor import eig_special_3d, structure_tensor_3d

    rng, rows = np.random.default_rng(3), []
    for shape, spacing, sigma in [
        (s, *rest) for s in ("fibre", "sheet") for rest in (((1, 1, 1), 0.3), ((1, 1, 1), 2), ((2, 1, 1), 0.3))
    ]:
        right, errors = 0, []
        for axis in rng.standard_normal((6, 3)):
            axis /= np.linalg.norm(axis)
            volume = grain(axis, rng, (64 // spacing[0], 64, 64), spacing, shape == "sheet")
            volume += sigma * rng.standard_normal(volume.shape)
            found = dtvcli.estimate_angle(volume, volume=True, spacing=spacing)
            cubic = ndimage.zoom(volume, spacing, order=1).astype(np.float32)
            vectors = eig_special_3d(structure_tensor_3d(cubic, 1, 3), full=True)[1][0 if shape == "sheet" else 2]
            vectors = np.nan_to_num(vectors[::-1].reshape(3, -1))
            right += found.shape == shape
            errors.append([between(found.direction, axis), between(np.linalg.eigh(vectors @ vectors.T)[1][:, 2], axis)])
        rows.append([shape, "×".join(map(str, spacing)), str(sigma), f"{right} of 6", *np.max(errors, axis=0)])
    return table(["Shape", "Voxel", "Noise", "Shape found", "Worst error, °", "structure-tensor's"], rows)


def speed() -> str:
    from structure_tensor import eig_special_2d, eig_special_3d, structure_tensor_2d, structure_tensor_3d

    rng, rows = np.random.default_rng(4), []
    for label, image in (
        ("Plane, clear direction", texture([(30, 10, 1)], rng, 1024)),
        ("Plane, noise (three scales)", rng.standard_normal((1024, 1024))),
        ("Volume", grain(np.array([0.6, 0, 0.8]), rng, (128, 128, 128))),
    ):
        image, deep = image.astype(np.float32), image.ndim == 3
        tensor, solve = (structure_tensor_3d, eig_special_3d) if deep else (structure_tensor_2d, eig_special_2d)
        ours = processor_seconds(lambda image=image, deep=deep: dtvcli.estimate_angle(image, volume=deep, jobs=1))
        peer = processor_seconds(lambda image=image, tensor=tensor, solve=solve: solve(tensor(image, 1, 4)))
        rows.append([label, *(round(1e9 * seconds / image.size) for seconds in (ours, peer))])
    return table(["Processor ms for a million samples", "dtvcli", "structure-tensor"], rows)


def mat(rng: np.random.Generator, side: int = 384, count: int = 110) -> np.ndarray:
    """A simulated micrograph: bent round fibres, drawn at random from families about 25° and −50°."""
    row, column = np.indices((side, side)) - side / 2
    image = np.full((side, side), 0.05)
    for depth in np.linspace(0, 1, count):
        turn = np.radians(rng.normal(25 if rng.random() < 0.65 else -50, 7))
        along, across = column * np.cos(turn) - row * np.sin(turn), column * np.sin(turn) + row * np.cos(turn)
        across = across + side * rng.uniform(-0.65, 0.65) + 5 * np.sin(along / rng.uniform(50, 120) + rng.uniform(0, 7))
        radius = rng.uniform(2, 4.5)
        cover = (radius + 0.5 - np.abs(across)).clip(0, 1)
        image += cover * ((0.2 + 0.7 * depth) * (1 - 0.45 * (across / radius) ** 2).clip(0) - image)
    return np.rint(255 * (image + 0.015 * rng.standard_normal(image.shape)).clip(0, 1)).astype(np.uint8)


def pictures() -> str:
    sample = ROOT / "sample_images/fibres.png"
    Image.fromarray(mat(np.random.default_rng(5))).save(sample, optimize=True)
    (ROOT / "docs/images").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        options = "--overlay", "overlay.png", "--plot", "plot.png", "--report", "report.json"
        subprocess.run([sys.executable, "-m", "dtvcli", "estimate-angle", sample, *options], cwd=folder, check=True)
        for name, saved in (("overlay", "orientation_overlay.jpg"), ("plot", "orientation_plot.png")):
            picture = Image.open(Path(folder, f"{name}.png")).convert("RGB")
            picture.thumbnail((800, 800), Image.Resampling.LANCZOS)
            picture.save(ROOT / "docs/images" / saved, quality=75, optimize=True)
    return "The sample and docs/images/orientation_* are written.\n"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, chance, volumes, speed, pictures)}
    for name in sys.argv[1:] or parts:
        print(parts[name](), flush=True)
