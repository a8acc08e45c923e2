"""Bringing a matrix to a larger size: by mirroring, with zeros, or by resampling."""

import math

import numpy as np

from kopa_cli.kronecker.rearrangement import Shape


def pad_to(matrix: np.ndarray, shape: Shape, mode: str) -> np.ndarray:
    """`matrix` enlarged to `shape`. Mirrored and zero padding go below and to the right."""
    if matrix.shape[:2] == shape:
        return matrix
    if mode == "resample":
        return resample(matrix, shape)
    widths = [(0, new - old) for old, new in zip(matrix.shape, shape, strict=False)]
    widths += [(0, 0)] * (matrix.ndim - 2)
    return np.pad(matrix, widths, "symmetric") if mode == "mirror" else np.pad(matrix, widths)


def resample(matrix: np.ndarray, shape: Shape) -> np.ndarray:
    """Cosine interpolation to `shape`: enlarging and coming back loses nothing."""
    if matrix.shape[:2] == shape:
        return matrix
    from scipy.fft import dct, idct  # slow to import, and only this mode needs it

    for axis, size in enumerate(shape):
        if size != matrix.shape[axis]:
            spectrum = dct(matrix, axis=axis, norm="ortho")
            spectrum *= math.sqrt(size / matrix.shape[axis])
            matrix = idct(spectrum, n=size, axis=axis, norm="ortho", overwrite_x=True)
    return matrix
