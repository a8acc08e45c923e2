"""Brightness and two colour differences, in which pictures and noise are nearly uncorrelated."""

import numpy as np

# Rows: brightness, red-blue and green-magenta. Orthonormal, so white noise keeps its deviation.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def plain_basis(channels: int) -> np.ndarray:
    return OPPONENT if channels == 3 else np.eye(channels)


def balanced_basis(variances: np.ndarray) -> np.ndarray:
    """Opponent colours that make independent noise of these RGB variances equal and uncorrelated.

    Brightness leans on the quiet channels, and keeps its scale. Grey still has no differences.
    """
    weights = variances**-0.5
    axes, signs = np.linalg.qr(np.column_stack([weights, *OPPONENT[1:]]))
    return (axes * np.sign(signs.diagonal())).T * weights * (np.sqrt(3) / np.linalg.norm(weights))


def mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """`matrix` applied to the channels of (C, H, W) planes. Grey stays as it is, uncopied."""
    return planes if len(planes) == 1 else np.tensordot(matrix.astype(planes.dtype), planes, 1)
