"""Telling correlated noise from fine texture, whose spectrum can be just the same.

Fur, grass and weaves run in some direction in every block, even the quietest. Noise does not.
"""

import numpy as np

from kopa_cli.noise.blocks import HALVES, LEANING, LOW, MIDDLE, Spectra

QUIET_SHARE = 0.25
# Camera noise measures under 0.3, and photographs with texture everywhere 0.4 to 0.6.
SURELY_NOISE, SURELY_TEXTURE = 0.22, 0.38
CHANCE = 0.02


def noise_likeness(directedness: float, doubt: float = 0.0) -> float:
    """1 if the quiet blocks look like noise, falling to 0 if they look like texture.

    With `doubt` at 1, any sign of texture counts. Noise hides it as the square of its share.
    """
    lenient = np.interp(directedness, [SURELY_NOISE, SURELY_TEXTURE], [1, 0])
    strict = 1 - np.sqrt(np.clip((directedness - CHANCE) / SURELY_TEXTURE, 0, 1))
    return float(lenient + doubt * lenient * (strict - 1))


def directedness_of(spectra: Spectra) -> float:
    """How far the two independent halves of a block's coefficients agree on which way it leans."""
    count = max(1, round(QUIET_SHARE * len(spectra)))
    power = spectra.power[0, np.argpartition(spectra.detail.sum(axis=1), count - 1)[:count]]
    power = power / np.maximum(power.mean(axis=0), 1e-30)
    leans = []
    for half in HALVES & (LOW | MIDDLE):
        down, across = (power[:, half & way].mean(axis=1, dtype=float) for way in LEANING)
        lean = (down - across) / np.maximum(down + across, 1e-30)
        leans.append(lean - lean.mean())
    spread = np.sqrt(np.sum(leans[0] ** 2) * np.sum(leans[1] ** 2))
    return float(np.sum(leans[0] * leans[1]) / spread) if spread > 1e-9 else 1.0
