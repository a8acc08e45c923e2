"""The spectra of small blocks, and the noise that the quietest of them show."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SIDE = 8
ENOUGH_BLOCKS = 3000  # blocks overlap until there are this many; more costs time, and adds little

_DOWN, _ACROSS = np.divmod(np.arange(SIDE * SIDE), SIDE)
RADIUS = np.hypot(_DOWN, _ACROSS)  # in cycles per 16 pixels
_IS_ODD = (_DOWN + _ACROSS) % 2 == 1
HALVES = np.stack([_IS_ODD, ~_IS_ODD])

# Bands of frequency. The lowest is left out of all, because a smooth gradient fills it.
LOW = (RADIUS > 1.9) & (RADIUS < 3.3)
MIDDLE = (RADIUS > 3.3) & (RADIUS < 5.5)
HIGH = (RADIUS > 5.5) & (RADIUS < 7.5)
TOP = RADIUS > 7.5
LEANING = np.stack([_DOWN > _ACROSS, _ACROSS > _DOWN])
_AXES = np.stack([_DOWN > 2 * _ACROSS, _ACROSS > 2 * _DOWN])
DIRECTIONS = np.vstack([_AXES, ~_AXES.any(axis=0)])


def cosine_transform(side: int) -> np.ndarray:
    """The orthonormal matrix that takes flattened blocks, as rows, to their coefficients."""
    waves = np.cos(np.outer(np.arange(side), np.arange(side) + 0.5) * np.pi / side)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    return np.kron(waves, waves).T.astype(np.float32)


_TRANSFORM = cosine_transform(SIDE)
_DETAIL = (HALVES & (RADIUS > 0) & (RADIUS < 5.5)).T.astype(np.float32)


def stride_for(shape: tuple[int, ...]) -> int:
    area = shape[-2] * shape[-1]
    return next((stride for stride in (8, 4) if area >= ENOUGH_BLOCKS * stride**2), 2)


def cut_blocks(planes: np.ndarray, stride: int, side: int = SIDE) -> np.ndarray:
    """A view of (..., H, W) planes as (..., rows, columns, side, side)."""
    return sliding_window_view(planes, (side, side), axis=(-2, -1))[..., ::stride, ::stride, :, :]


def block_means(plane: np.ndarray, stride: int, side: int = SIDE) -> np.ndarray:
    """The mean of each block that `cut_blocks` gives, for the price of a few additions."""
    for _ in range(2):
        count = (len(plane) - side) // stride + 1
        plane = np.sum([plane[i::stride][:count] for i in range(side)], axis=0).T
    return plane / np.float32(side**2)


@dataclass(frozen=True)
class Spectra:
    power: np.ndarray  # (C, N, SIDE²): squared cosine coefficients of N blocks
    brightness: np.ndarray  # (N,): the mean of the first channel
    detail: np.ndarray  # (N, 2): the power at low frequencies, in each half of the coefficients

    @classmethod
    def of(cls, blocks: np.ndarray) -> "Spectra":
        """From (C, N, SIDE²) blocks."""
        power = blocks @ _TRANSFORM
        brightness = power[0, :, 0] / SIDE
        power[..., 0] = 0
        np.square(power, out=power)
        return cls(power, brightness, (power @ _DETAIL).sum(axis=0))

    def __len__(self) -> int:
        return len(self.brightness)

    def divided_by(self, gains: np.ndarray) -> "Spectra":
        column = gains[:, None].astype(np.float32)
        return replace(self, power=self.power / column, detail=self.detail / column)

    def quiet(self, share: float, among: np.ndarray | None = None) -> np.ndarray:
        """The (C, SIDE²) mean power of the `share` of blocks that have least detail."""
        among = np.arange(len(self)) if among is None else among
        return quiet_power(self.power, self.detail, among, share, _IS_ODD)


def quiet_power(
    power: np.ndarray, detail: np.ndarray, among: np.ndarray, share: float, is_odd: np.ndarray
) -> np.ndarray:
    """Mean power over the blocks with least `detail`, which is given for each half.

    Blocks picked for being quiet would understate the noise. So each half of the coefficients is
    measured in blocks picked on the other half, whose noise is independent of it.
    """
    count = min(len(among), max(4, round(share * len(among))))
    by_odd, by_even = (
        power[:, among[np.argpartition(half, count - 1)[:count]]].mean(axis=1)
        for half in detail[among].T
    )
    return np.where(is_odd, by_even, by_odd).astype(np.float64)
