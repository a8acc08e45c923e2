"""White noise in a picture with no quiet block, such as small print: read in the gaps."""

import numpy as np

from kopa_cli.noise.blocks import cosine_transform, quiet_power
from kopa_cli.noise.evidence import Evidence

SIDE, STRIDE = 4, 2
QUIET_SHARES = 0.15, 0.05, 0.02  # tried in turn, until what is left is as flat as white noise
FEWEST_BLOCKS = 40
MOST_SLOPE = 1.5  # of the lower frequencies' power over the higher ones'

_ORDER = np.add(*np.divmod(np.arange(SIDE * SIDE), SIDE))
_IS_ODD = _ORDER % 2 == 1
_DETAIL = np.column_stack([_IS_ODD, ~_IS_ODD & (_ORDER > 0)]).astype(np.float32)
_LOWER, _HIGHER = (_ORDER > 1) & (_ORDER < 4), _ORDER >= 4
_TRANSFORM = cosine_transform(SIDE)


def variances_in_gaps(planes: np.ndarray, evidence: Evidence) -> list[np.ndarray]:
    """A (C,) array of them, or none if even the smallest gaps hold more than white noise."""
    blocks, kept = evidence.blocks(planes, STRIDE, SIDE)
    power = (blocks @ _TRANSFORM) ** 2
    power /= kept[:, None]
    detail, everyone = (power @ _DETAIL).sum(axis=0), np.arange(power.shape[1])
    for share in QUIET_SHARES:
        if share * len(everyone) < FEWEST_BLOCKS:
            break
        spectrum = quiet_power(power, detail, everyone, share, _IS_ODD)
        higher = spectrum[:, _HIGHER].mean(axis=1)
        if spectrum[0, _LOWER].mean() < MOST_SLOPE * higher[0]:
            return [higher]
    return []
