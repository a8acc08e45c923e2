"""White noise under a regular pattern, such as a weave or a halftone.

A pattern leaks into every cosine coefficient. But it spans only a few principal components of the
blocks, and the rest hold the noise alone.
"""

import numpy as np

from kopa_cli.noise.blocks import LOW, RADIUS, stride_for
from kopa_cli.noise.evidence import Evidence

FEWEST_BLOCKS = 200  # with fewer, chance makes peaks
# Times the median power at about the same frequency: more in the low band, where noise is steep.
PEAK, LOW_PEAK = 5.0, 25.0
LEAST_SHARE = 0.05  # of all the power; JPEG leaves weaker peaks than this
QUARTILE_OF_NOISE = 0.87  # where the lower quartile of the components lies, for unit white noise

_MEASURED = np.flatnonzero(RADIUS > 1.9)
_NEAREST = np.argsort(abs(RADIUS[_MEASURED, None] - RADIUS[_MEASURED]), kind="stable")[:, :7]


def is_patterned(power: np.ndarray, blocks: int) -> bool:
    """Whether a (SIDE²,) spectrum has a peak, where that of noise is the same all round."""
    power = power[_MEASURED]
    peaks = np.where(LOW[_MEASURED], LOW_PEAK, PEAK)
    least = np.maximum(peaks * np.median(power[_NEAREST], axis=1), LEAST_SHARE * power.sum())
    return blocks >= FEWEST_BLOCKS and bool(np.any(power > least))


def variances_under_pattern(planes: np.ndarray, evidence: Evidence) -> np.ndarray:
    rows = evidence.blocks(planes, stride_for(planes.shape))[0].astype(np.float64)
    components = np.linalg.eigvalsh(rows.transpose(0, 2, 1) @ rows / rows.shape[1])
    return np.maximum(np.quantile(components, 0.25, axis=1), 0) / QUARTILE_OF_NOISE
