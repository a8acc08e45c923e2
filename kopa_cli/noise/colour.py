"""Opponent colours, in which both pictures and camera noise are nearly uncorrelated."""

import numpy as np

_WEIGHTS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]])
_NORMS = np.linalg.norm(_WEIGHTS, axis=1)

# Rows: brightness and two colour differences. Orthonormal, so white noise keeps its deviation.
OPPONENT = _WEIGHTS / _NORMS[:, None]


def to_opponent(rgb: np.ndarray) -> np.ndarray:
    """For (3, ...) floats; one plane stays as it is. Grey has differences of exactly zero."""
    if len(rgb) == 1:
        return rgb
    red, green, blue = rgb
    sums = np.stack([red + green + blue, red - blue, (red - green) + (blue - green)])
    sums /= _NORMS.astype(rgb.dtype).reshape(3, *[1] * red.ndim)
    return sums


def to_rgb(opponent: np.ndarray) -> np.ndarray:
    if len(opponent) == 1:
        return opponent
    luma, amber, purple = (opponent[i] / float(norm) for i, norm in enumerate(_NORMS))
    return np.stack([luma + purple + amber, luma - 2 * purple, luma + purple - amber])
