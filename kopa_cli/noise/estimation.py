"""Estimating the noise model from the picture alone."""

from dataclasses import replace

import numpy as np

from kopa_cli.noise.blocks import SIDE, Spectra, block_means, cut_blocks, stride_for
from kopa_cli.noise.brightness import fit_curve
from kopa_cli.noise.clipping import MOST_CUT, Limit, kept_variance, sigma_at_limit
from kopa_cli.noise.colour import to_opponent
from kopa_cli.noise.evidence import noise_free, value_step
from kopa_cli.noise.gaps import variances_in_gaps
from kopa_cli.noise.levels import measure_levels
from kopa_cli.noise.model import NoiseModel
from kopa_cli.noise.patterns import is_patterned, variances_under_pattern
from kopa_cli.noise.resampling import halve
from kopa_cli.noise.texture import noise_likeness

SMALLEST_SIDES = SIDE, 16, 16, 40  # at which each scale is still measured
QUIET_SHARE = 0.25  # of the blocks; fewer hold less detail, and give a less certain figure
FEWEST_QUIET = 200  # a tiny picture gives up more of its blocks
LEAST_EVIDENCE = 0.02  # share of the blocks; what is left of a drawing is no sign of noise
FEWEST_STEPS = 2.5  # narrower noise that piles up at zero is a count of photons, which is unbiased
WIDEST_AT_LIMIT = 2.0  # times the typical deviation; more than that is an edge, not noise


def estimate_noise(
    planes: np.ndarray, usable: np.ndarray | None = None, *, roughly: bool = False
) -> NoiseModel:
    """The noise in (1, H, W) grey or (3, H, W) RGB float32 planes, where they are `usable`.

    `roughly` looks at one scale and ignores brightness: enough to check a given sigma.
    """
    if min(planes.shape[1:]) < SIDE:
        return NoiseModel.white(np.zeros(len(planes)))
    step = value_step(planes)
    ignored = noise_free(planes, usable, step).astype(np.float32)
    ends = float(planes.min()), float(planes.max())
    is_cut = (planes == ends[0]) | (planes == ends[1])
    model = _fit(to_opponent(planes), ignored, is_cut.mean(axis=0, dtype=np.float32), roughly)
    bounds = FEWEST_STEPS * step, WIDEST_AT_LIMIT * model.sigma
    limits = []
    for value, inwards in zip(ends, (1, -1), strict=True):
        if sigma := _sigma_at(value, planes, ignored, bounds):
            # Without a curve, the whole picture gives a better figure than the limit's few blocks.
            limits.append(Limit(value, inwards, sigma if model.curve else min(sigma, model.sigma)))
    return replace(model, limits=tuple(limits))


def _fit(planes: np.ndarray, ignored: np.ndarray, cut: np.ndarray, roughly: bool) -> NoiseModel:
    by_scale = _survey(planes, ignored, cut, roughly)
    if not by_scale:
        return NoiseModel.white(np.zeros(len(planes)))
    curve = None if roughly else fit_curve(by_scale[0])
    if curve:
        by_scale = [spectra.divided_by(curve.at(spectra.brightness)) for spectra in by_scale]
    likeness = noise_likeness(by_scale[0])
    if likeness == 0 and (variances := variances_in_gaps(planes, ignored, cut)) is not None:
        return NoiseModel.white(variances)
    share = min(max(QUIET_SHARE, FEWEST_QUIET / len(by_scale[0])), 0.75)
    quiet = [spectra.quiet(share) for spectra in by_scale]
    if is_patterned(quiet[0][0], len(by_scale[0])):
        return NoiseModel.white(variances_under_pattern(planes, ignored))
    contrast = float(np.ptp(by_scale[0].brightness))
    return replace(measure_levels(quiet, likeness, contrast), curve=curve)


def _survey(
    planes: np.ndarray, ignored: np.ndarray, cut: np.ndarray, roughly: bool
) -> list[Spectra]:
    """The telling blocks at each scale, with the variance that clipping took put back."""
    by_scale = []
    for scale, smallest in enumerate(SMALLEST_SIDES[: 1 if roughly else None]):
        if scale:
            planes, ignored, cut = halve(planes), halve(ignored), halve(cut)
        if min(ignored.shape) < smallest:
            break
        stride = SIDE if roughly else stride_for(ignored.shape)
        cut_share = block_means(cut, stride)
        telling = (block_means(ignored, stride) == 0) & (cut_share < MOST_CUT)
        if telling.mean() < LEAST_EVIDENCE:
            break
        spectra = Spectra.of(cut_blocks(planes, stride)[:, telling])
        by_scale.append(spectra.divided_by(kept_variance(cut_share[telling]) / 4**scale))
    return by_scale


def _sigma_at(
    value: float, planes: np.ndarray, ignored: np.ndarray, bounds: tuple[float, float]
) -> float | None:
    is_cut = planes == value
    if np.count_nonzero(is_cut) < SIDE**2:
        return None
    telling = block_means(ignored, SIDE) == 0
    shares = np.array([block_means(plane, SIDE)[telling] for plane in is_cut])
    means = np.array([block_means(plane, SIDE)[telling] for plane in planes])
    return sigma_at_limit(abs(means - value), shares, bounds)
