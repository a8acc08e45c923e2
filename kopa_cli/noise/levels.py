"""From the spectra of quiet blocks to the noise at each scale.

Powers here are densities: white noise has the same at every frequency and scale, its variance.
Channels are one grey plane, or brightness and two colour differences.
"""

from typing import NamedTuple

import numpy as np

from kopa_cli.noise.blocks import DIRECTIONS, HIGH, LOW, MIDDLE, TOP
from kopa_cli.noise.colour import plain_basis
from kopa_cli.noise.model import NoiseModel
from kopa_cli.noise.texture import noise_likeness

_TINY = 1e-30

MOST_ANISOTROPY = 1.6  # a band is held to this multiple of its weakest direction
FALL_ALLOWED, FALL_PENALTY = 1.1, 1.3  # a floor that still falls at the top is partly detail
# White noise on faint detail has a spectrum that is not quite flat either. But detail goes on
# rising towards low frequencies, where noise levels off. Each pair is a ramp from no to yes.
STEEP, STEEP_IF_LEVEL = (7.0, 16.0), (1.6, 2.4)  # the low band over the top band
NOT_LEVEL_CLIMB = 1.2, 1.5  # the low band over the middle band
NOT_LEVEL_GROWTH = 1.5, 2.2  # the next scale's low band over this one's
HARMLESS = 0.015  # of the picture's range: grain this faint may go, even if it could be texture
# Ramps, in the same unit. Correlated noise is seldom strong, and seldom lies on a white floor.
STRONG, REAL_FLOOR = (0.05, 0.12), (0.006, 0.012)
# Coarser blocks hold ever more of the picture, so each scale is held to a multiple of the last.
LUMA_GROWTH = 2.0, 1.3, 1.0
CHROMA_GROWTH = np.inf, 6.0, 2.5
# Share of the detail in brightness that is taken to show in the colour differences: more where the
# noise in brightness is white, since coarse colour noise is then unlikely.
LEAKS = 0.15, 0.02
CHROMA_DOUBT = 1.5  # colour noise must stand this far over the white floor to count

# The white noise that filters best in place of correlated noise, as a multiple of its low band at
# each scale. Most for colour, which has little fine detail to lose.
LUMA_STAND_IN = 2.2, 1.4, 1.2, 0.0
CHROMA_STAND_IN = 10.0, 4.0, 1.2, 1.0
CHROMA_FLOOR = 0.6  # of the luma's: JPEG empties the quiet blocks of colour noise, not the others
CLIMBING, FLATTENED = (1.0, 3.0), (5.0, 12.0)  # ramps of the low band over the middle band
FLATTENED_STAND_IN = 1.5  # a spectrum that steep is JPEG's work, done most in the quiet blocks
STRONG_STAND_IN = 0.5  # strong noise would take much of the picture with it
WORTH_A_SCALE = 0.25  # of the white floor; a smaller excess does not repay the time


class _Shape(NamedTuple):
    """The first channel's low band, over other measures."""

    steepness: float  # over the top band
    rise: float  # over the white floor
    climb: float  # over the middle band
    growth: float  # the other way up: the next scale's low band over it

    @classmethod
    def of(cls, spectrum: np.ndarray, low: np.ndarray, white: np.ndarray) -> "_Shape":
        others = np.array([_band(spectrum, TOP)[0], white[0], _band(spectrum, MIDDLE)[0]])
        steepness, rise, climb = low[0, 0] / (others + _TINY)
        return cls(steepness, rise, climb, low[:2, 0][-1] / low[0, 0])

    @property
    def colouredness(self) -> float:
        """How sure it is that what stands over the white floor is noise."""
        return max(
            _ramp(self.steepness, STEEP),
            _ramp(self.rise, STEEP_IF_LEVEL) * (1 - _ramp(self.climb, NOT_LEVEL_CLIMB)),
            _ramp(self.steepness, STEEP_IF_LEVEL) * (1 - _ramp(self.growth, NOT_LEVEL_GROWTH)),
        )

    @property
    def stand_in(self) -> np.ndarray:
        factors = np.array(LUMA_STAND_IN)
        factors[0] = np.interp(self.climb, CLIMBING, [1, factors[0]])
        factors *= np.interp(self.climb, FLATTENED, [1, FLATTENED_STAND_IN])
        # Fast growth says that even the quiet blocks hold some of the picture.
        return factors * min(1, NOT_LEVEL_GROWTH[1] / self.growth) ** 0.25


def _white_floor(spectrum: np.ndarray) -> np.ndarray:
    """The variance of the white noise under a (C, SIDE²) spectrum."""
    high, top = _band(spectrum, HIGH), _band(spectrum, TOP)
    fall = np.maximum(high / (top + _TINY) - FALL_ALLOWED, 0)
    floor = np.minimum((high + top) / 2, 1.05 * top) * np.maximum(1 - FALL_PENALTY * fall, 0)
    if len(floor) > 1:  # detail hides the floor in brightness sooner than in colour
        floor[0] = max(floor[0], min(top[0], *floor[1:]))
    return np.minimum(floor, 2 * _band(spectrum, MIDDLE))


def measure_levels(spectra: list[np.ndarray], directedness: float, contrast: float) -> NoiseModel:
    """The noise in the quiet blocks' `spectra`, of which there is one for each scale.

    `directedness` is theirs at the first scale, and `contrast` is the range of the first channel.
    """
    white = _white_floor(spectra[0])
    low = np.array([_band(spectrum, LOW) for spectrum in spectra]) + _TINY
    shape = _Shape.of(spectra[0], low, white)
    is_strong = _ramp(np.sqrt(low[0, 0]) / contrast, STRONG)
    doubt = max(is_strong, _ramp(np.sqrt(white[0]) / contrast, REAL_FLOOR))
    likeness = noise_likeness(directedness, doubt)
    trust = max(likeness, min(1.0, (HARMLESS * contrast) ** 2 / low[0, 0]) ** 2)

    shares = np.zeros_like(low)  # of the power over the white floor, how much is noise
    shares[:, 0] = trust * shape.colouredness
    held = low.copy()
    _hold_growth(held[:, :1], LUMA_GROWTH, 0.0)
    luma_noise = white[0] + shares[:, :1] * np.maximum(held[:, :1] - white[0], 0)
    leak = np.interp(shares[0, 0], [0, 1], LEAKS)
    held[:, 1:] -= np.minimum(leak * np.maximum(low[:, :1] - luma_noise, 0), held[:, 1:])
    _hold_growth(held[:, 1:], CHROMA_GROWTH, CHROMA_FLOOR * luma_noise[:2].max())
    shares[:, 1:] = trust * np.clip(held[:, 1:] / (CHROMA_DOUBT * white[1:] + _TINY) - 1, 0, 1)
    shares[3:] = np.minimum(shares[3:], shares[2:3])  # too few blocks to stand alone

    factors = np.column_stack([shape.stand_in, *[CHROMA_STAND_IN] * (len(white) - 1)])[: len(low)]
    factors *= 1 - is_strong * (1 - STRONG_STAND_IN)
    excess = shares * np.maximum(held * factors - white, 0)
    excess[:, 1:] = np.maximum(excess[:, 1:], CHROMA_FLOOR * excess[:, :1])
    depths = np.max((excess > WORTH_A_SCALE * white) * np.arange(len(low))[:, None], axis=0) + 1
    variances = white + _pixel_excess(spectra[0], held, white, shares)
    densities = (white + excess)[: depths.max()]
    return NoiseModel(plain_basis(len(white)), variances, densities, depths)


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return float(np.interp(value, ends, [0, 1]))


def _band(spectrum: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Mean power in a band. Noise fills every direction; stripes and weaves do not."""
    ways = [way for way in DIRECTIONS & band if way.any()]
    least = np.min([spectrum[:, way].mean(axis=1) for way in ways], axis=0)
    return np.minimum(spectrum[:, band].mean(axis=1), MOST_ANISOTROPY * least)


def _hold_growth(low: np.ndarray, growth: tuple[float, ...], least: float) -> None:
    for scale, factor in enumerate(growth[: len(low) - 1], 1):
        low[scale] = np.minimum(low[scale], factor * (np.maximum(low[scale - 1], least) + _TINY))


def _pixel_excess(
    spectrum: np.ndarray, held: np.ndarray, white: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """What correlated noise adds to a pixel's variance: each band's density times its area."""
    fine = sum(_band(spectrum, band) * band.mean() for band in (MIDDLE, HIGH, TOP))
    fine -= white * (MIDDLE | HIGH | TOP).mean()
    areas = LOW.mean() / 4.0 ** np.arange(len(held))
    return shares[0] * np.maximum(fine, 0) + areas @ (shares * np.maximum(held - white, 0))
