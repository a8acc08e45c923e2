"""Noise cut off at black or white, which makes shadows lighter and highlights darker."""

import math
from dataclasses import dataclass

import numpy as np

FEWEST_BLOCKS = 8
LEAST_CUT, MOST_CUT = 0.1, 0.7  # shares of a block between which its clipping can be measured

# For a true level Z deviations inside a limit: the share of samples that are cut off, and the mean
# (from the limit) and variance of what is stored.
_Z = np.linspace(-3, 4, 141)
_INSIDE = np.array([math.erfc(-z / math.sqrt(2)) / 2 for z in _Z])
_DENSITY = np.exp(-(_Z**2) / 2) / math.sqrt(2 * math.pi)
_MEAN = _Z * _INSIDE + _DENSITY
_VARIANCE = (_Z**2 + 1) * _INSIDE + _Z * _DENSITY - _MEAN**2

_TABLE_STEPS = 64  # entries per deviation, in tables by stored mean
_TABLE_MEANS = np.arange(4 * _TABLE_STEPS + 1) / _TABLE_STEPS
_KEPT_VARIANCE = np.interp(_TABLE_MEANS, _MEAN, _VARIANCE).astype(np.float32)


@dataclass(frozen=True)
class Limit:
    value: float
    inwards: int  # 1 for black, -1 for white
    sigmas: np.ndarray  # (C,): of the noise near the limit, before it was cut off

    def kept_variance(self, means: np.ndarray) -> np.ndarray:
        """The share of the noise's variance that is left, for (C, H, W) stored `means`."""
        index = self._depths(means) * _TABLE_STEPS + 0.5
        return _KEPT_VARIANCE[np.clip(index, 0, len(_KEPT_VARIANCE) - 1).astype(np.intp)]

    def remove_bias(self, means: np.ndarray) -> None:
        """Turn stored means into the levels that gave them, in place. None passes the limit."""
        for plane, depths, sigma in zip(means, self._depths(means), self.sigmas, strict=True):
            near = depths < _MEAN[-1]
            level = np.maximum(np.interp(depths[near], _MEAN, _Z), 0)
            plane[near] = self.value + level * (self.inwards * sigma)

    def _depths(self, means: np.ndarray) -> np.ndarray:
        return (means - self.value) * (self.inwards / self.sigmas).astype(np.float32)[:, None, None]


def kept_variance(cut_share: np.ndarray) -> np.ndarray:
    """The share of the noise's variance that is left where `cut_share` of samples are cut off."""
    return np.interp(1 - cut_share, _INSIDE, _VARIANCE)


def sigma_at_limit(
    depths: np.ndarray, cut_share: np.ndarray, bounds: tuple[float, float]
) -> float | None:
    """The noise, within `bounds`, that explains blocks with these mean `depths` inside a limit."""
    telling = (cut_share > LEAST_CUT) & (cut_share < MOST_CUT)
    sigmas = depths[telling] / np.interp(1 - cut_share[telling], _INSIDE, _MEAN)
    sigmas = sigmas[sigmas < bounds[1]]
    if len(sigmas) < FEWEST_BLOCKS:
        return None
    sigma = float(np.quantile(sigmas, 0.4))  # detail in a block can only raise its figure
    return sigma if sigma > bounds[0] else None
