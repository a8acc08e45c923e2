"""Van Loan and Pitsianis's rearrangement, which turns A ⊗ B into the rank-one vec(A) vec(B)'."""

import numpy as np

Shape = tuple[int, int]


def rearrange(matrix: np.ndarray, block_shape: Shape) -> np.ndarray:
    """One row for each block of `matrix`, in row-major order, and each block flattened likewise.

    A third axis (channels) stays inside the blocks.
    """
    height, width = block_shape
    rows, columns = matrix.shape[0] // height, matrix.shape[1] // width
    blocks = matrix.reshape(rows, height, columns, -1).transpose(0, 2, 1, 3)
    return blocks.reshape(rows * columns, -1)


def restore(rearranged: np.ndarray, block_shape: Shape, shape: tuple[int, ...]) -> np.ndarray:
    """The inverse of `rearrange`, for a matrix of `shape`."""
    height, width = block_shape
    blocks = rearranged.reshape(shape[0] // height, shape[1] // width, height, -1)
    return blocks.transpose(0, 2, 1, 3).reshape(shape)
