"""Pictures and measures that many tests share."""

import numpy as np

ROW, COLUMN = np.mgrid[:96, :128]
STEP = 0.2 + 0.6 * (COLUMN > 63)


def noised(image, sigma=0.1, seed=0):
    return image + sigma * np.random.default_rng(seed).standard_normal(np.shape(image))


NOISY = noised(STEP)


def stripes(degrees, period=8, shape=STEP.shape):
    row, column = np.indices(shape)
    return np.sin(2 * np.pi / period * (column * np.sin(np.radians(degrees)) + row * np.cos(np.radians(degrees))))


def rms(a, b=0):
    return float(np.sqrt(np.mean(np.abs(a - b) ** 2)))


def psnr(a, b):
    return -20 * np.log10(rms(a, b))


def random_samples(shape, dtype, seed=0):
    """Values over the whole of a type's range."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind in "iu":
        return rng.integers(
            max(np.iinfo(dtype).min, -(2**52)), min(np.iinfo(dtype).max, 2**52), shape, dtype, endpoint=True
        )
    values = 100 * rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape) if dtype.kind == "c" else values).astype(dtype)
