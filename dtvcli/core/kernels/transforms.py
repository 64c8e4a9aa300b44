"""Orthonormal Fourier transforms of many lines: the twin of c/transforms.h, which takes lengths of 2ᵃ3ᵇ5ᶜ only."""

import numpy as np

from dtvcli.core.kernels.types import Array

REAL_ROWS, ROWS, COLUMNS = range(3)


def transform(values: Array, spectra: Array, turns: Array, lines: int, inverse: bool, first: int, last: int) -> None:
    """Fill `lines` `first` to `last` of `spectra` from those of `values`, or the `inverse`; the two may be one array.

    All are float32, with a complex number as two neighbours. `turns` holds exp(−2πik / length) for each k.
    """
    real, length = lines == REAL_ROWS, len(turns) // 2
    at, axis = (np.s_[:, first:last], 0) if lines == COLUMNS else (np.s_[first:last], 1)
    signal: Array = (values if real else values.view(np.complex64))[at]
    spectrum: Array = spectra.view(np.complex64)[at]
    if inverse:
        (np.fft.irfft if real else np.fft.ifft)(spectrum, length, axis, "ortho", signal)
    else:
        (np.fft.rfft if real else np.fft.fft)(signal, length, axis, "ortho", spectrum)
