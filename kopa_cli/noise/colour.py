"""Opponent colours, in which both pictures and camera noise are nearly uncorrelated."""

import numpy as np

_WEIGHTS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]])
_NORMS = np.linalg.norm(_WEIGHTS, axis=1)

# Rows: brightness and two colour differences. Orthonormal, so white noise keeps its deviation.
OPPONENT = _WEIGHTS / _NORMS[:, None]


def to_opponent(rgb: np.ndarray) -> np.ndarray:
    """For (3, ...) floats. Summed before scaling, so that grey has differences of exactly zero."""
    red, green, blue = rgb
    sums = np.stack([red + green + blue, red - blue, (red - green) + (blue - green)])
    sums /= _NORMS.astype(rgb.dtype).reshape(3, *[1] * red.ndim)
    return sums


def to_rgb(opponent: np.ndarray) -> np.ndarray:
    luma, amber, purple = (plane / float(norm) for plane, norm in zip(opponent, _NORMS, strict=True))
    return np.stack([luma + purple + amber, luma - 2 * purple, luma + purple - amber])
