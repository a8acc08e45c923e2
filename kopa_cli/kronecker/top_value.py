"""The top squared singular value of a rearrangement, without an SVD."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from kopa_cli.kronecker.spectrum import as_tall

# A Lanczos residual says little before this many steps.
FEWEST_STEPS = 3


class Strips:
    """A matrix stored as column strips, one after another.

    Cutting the strips at any height gives that configuration's rearrangement, with its rows in
    another order, so one copy serves every block of this width.
    """

    def __init__(self, image: np.ndarray, width: int, dtype: DTypeLike) -> None:
        rows, columns, channels = image.shape
        self._count, self._rows, self._width = columns // width, rows, width * channels
        # Moving a block's row as one opaque item is several times faster than value by value.
        items = np.ascontiguousarray(image).reshape(rows, -1)
        items = items.view(f"V{self._width * image.itemsize}")
        self._values = np.ascontiguousarray(items.T).view(image.dtype).astype(dtype, copy=False)
        self._block_grams: dict[int, np.ndarray] = {}
        self._grid_grams: dict[int, np.ndarray] = {}

    def rearranged(self, height: int) -> np.ndarray:
        return self._values.reshape(-1, height * self._width)

    def short_side(self, height: int) -> int:
        return min(self._count * (self._rows // height), height * self._width)

    def gram(self, height: int) -> np.ndarray:
        """The Gram matrix of the short side. Ask for large ones first: small ones follow."""
        if self.short_side(height) == height * self._width:
            return self._block_gram(height)
        return self._grid_gram(height)

    def _block_gram(self, height: int) -> np.ndarray:
        size = height * self._width
        for taller, gram in reversed(self._block_grams.items()):
            if taller % height == 0:
                parts = taller // height
                return gram.reshape(parts, size, parts, size).trace(axis1=0, axis2=2)
        matrix = self.rearranged(height)
        return self._block_grams.setdefault(height, matrix.T @ matrix)

    def _grid_gram(self, height: int) -> np.ndarray:
        matrix = self.rearranged(height)
        for shorter, gram in reversed(self._grid_grams.items()):
            if height % shorter == 0:
                parts = height // shorter
                return gram.reshape(len(matrix), parts, len(matrix), parts).trace(axis1=1, axis2=3)
        return self._grid_grams.setdefault(height, matrix @ matrix.T)


def lanczos(
    matrix: np.ndarray, is_enough: Callable[[float, float], bool], most_steps: int
) -> tuple[float, float]:
    """The top eigenvalue of `matrix`'s Gram matrix, from below, and the norm of its residual.

    It stops once `is_enough(value, residual)`. The top value needs no reorthogonalisation.
    """
    tall = as_tall(matrix)
    vector = previous = _start_vector(tall.shape[1], tall.dtype)
    rounding = float(np.finfo(tall.dtype).eps)
    diagonal: list[float] = []
    couplings = [0.0]
    next_check = FEWEST_STEPS
    while True:
        following = (tall @ vector) @ tall
        diagonal.append(float(following @ vector))
        following -= diagonal[-1] * vector + couplings[-1] * previous
        couplings.append(math.sqrt(following @ following))
        steps = len(diagonal)
        is_last = steps >= most_steps or couplings[-1] <= rounding * max(diagonal)
        if is_last or steps >= next_check:
            value, residual = _top_ritz_pair(diagonal, couplings)
            if is_last or is_enough(value, residual):
                return value, residual
            next_check = steps + 1 + steps // 4
        previous, vector = vector, following / couplings[-1]


def _top_ritz_pair(diagonal: list[float], couplings: list[float]) -> tuple[float, float]:
    steps = len(diagonal)
    lower = np.zeros(steps * steps)
    lower[:: steps + 1] = diagonal
    lower[steps :: steps + 1] = couplings[1:-1]
    values, vectors = np.linalg.eigh(lower.reshape(steps, steps))
    return float(values[-1]), couplings[-1] * abs(float(vectors[-1, -1]))


@cache
def _start_vector(size: int, dtype: np.dtype) -> np.ndarray:
    """Mostly constant, as a photograph's top factor is, but with a part in every direction."""
    # A quadratic Weyl sequence is as good as random here, and spares importing numpy.random.
    vector = 0.25 + (np.arange(1, size + 1) ** 2 * math.sqrt(2)) % 1
    return (vector / np.linalg.norm(vector)).astype(dtype)
