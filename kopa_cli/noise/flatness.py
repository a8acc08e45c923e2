"""The parts of a picture that have no noise: flat, drawn or hidden."""

import numpy as np

from kopa_cli.noise.blocks import SIDE, block_means

MOST_TIES = 0.55  # noise much wider than a step seldom repeats a value; drawings do it all the time
FEWEST_LEVELS = 16  # a picture with fewer is a drawing, and the gap between them is an edge
FEW_HOLES, MOST_HOLES = 0.05, 0.3  # shares of a cell that are hidden or not finite
_GROWTH = 1, 1, 2, 4, 8  # shifts that grow a pixel into a square of 17


def value_step(planes: np.ndarray) -> float:
    """The gap between the values that occur, whatever the sample type; near 0 for true floats."""
    values = np.unique(planes[..., :: max(1, planes[0].size // 8192) | 1, :])
    return float(np.median(np.diff(values))) if len(values) > 1 else 0.0


def _in_runs(ties: np.ndarray) -> np.ndarray:
    """Where a row has 16 ties on end, as between lines of print."""
    runs = ties.copy()
    for shift in _GROWTH[1:]:
        runs[:, :-shift] &= runs[:, shift:]
    runs[:, 1 - sum(_GROWTH) :] = False
    return runs


def noise_free(planes: np.ndarray, usable: np.ndarray | None, step: float) -> np.ndarray:
    """An (H, W) mask of what is flat, drawn or hidden, and of what borders on that.

    A frame or a blown sky is quieter than the noise. Clean text is louder, and is not noise either.
    """
    height, width = planes.shape[1:]
    gaps = np.zeros((2, height, width), np.float32)
    for plane in planes:
        np.maximum(gaps[0][1:], abs(plane[1:] - plane[:-1]), out=gaps[0][1:])
        np.maximum(gaps[1][:, 1:], abs(plane[:, 1:] - plane[:, :-1]), out=gaps[1][:, 1:])
    ties = block_means((gaps == 0).mean(axis=0, dtype=np.float32), SIDE)
    mean_gap = block_means(gaps.mean(axis=0), SIDE)
    runs = _in_runs(gaps[1] == 0) | _in_runs(gaps[0].T == 0).T
    repeats = (ties > MOST_TIES) | (block_means(runs, SIDE) > 0)
    step = min(step, float(np.ptp(planes)) / FEWEST_LEVELS)
    is_free = (ties == 1) | (repeats & (mean_gap > 2 * step * (1 - ties)))
    hidden = np.zeros_like(ties) if usable is None else block_means(~usable, SIDE)
    # Scattered holes are in every cell, and hardly matter: only those with more than usual do.
    is_hidden = hidden > min(FEW_HOLES + 1.5 * np.quantile(hidden, 0.1), MOST_HOLES)
    around = np.pad(is_free & ~is_hidden, 1)
    around = around[:-2] | around[1:-1] | around[2:]
    around = around[:, :-2] | around[:, 1:-1] | around[:, 2:]
    mask = (around | is_hidden).repeat(SIDE, axis=0).repeat(SIDE, axis=1)
    return np.pad(mask, ((0, height % SIDE), (0, width % SIDE)), "edge")


def exactly_flat(planes: np.ndarray) -> np.ndarray:
    """An (H, W) mask of the pixels in some 17 x 17 square of one value, which has no noise."""
    mask = np.zeros(planes.shape[1:], bool)
    if min(mask.shape) <= sum(_GROWTH):
        return mask
    corner = planes[:, :-1, :-1]
    flat = np.all((corner == planes[:, 1:, :-1]) & (corner == planes[:, :-1, 1:]), axis=0)
    flat &= np.all(corner == planes[:, 1:, 1:], axis=0)
    for shift in _GROWTH[1:]:
        flat = flat[shift:] & flat[:-shift]
        flat = flat[:, shift:] & flat[:, :-shift]
    if flat.any():
        mask[: flat.shape[0], : flat.shape[1]] = flat
        for shift in _GROWTH:
            mask[shift:] |= mask[:-shift]
            mask[:, shift:] |= mask[:, :-shift]
    return mask
