"""Denoising at several scales, for noise whose grain is larger than a block can see."""

from collections.abc import Sequence

import numpy as np

from kopa_cli.denoising.cascade import run_cascade
from kopa_cli.denoising.passes import Pass
from kopa_cli.denoising.workers import Workers
from kopa_cli.noise.resampling import enlarge, halve, smooth

LEAST_VARIANCE = 1e-12  # keeps every inverse finite, in a channel that has no noise
MEAN_SCALES = 4  # halvings; fewer would bring visible noise back with the mean


def denoise_at_scales(
    noisy: np.ndarray,
    gains: np.ndarray | None,
    densities: np.ndarray,
    depths: np.ndarray,
    passes: Sequence[Sequence[Pass]],
    workers: Workers,
) -> np.ndarray:
    """Denoise (C, H, W) planes, and take their lowest frequencies from a denoised half-size copy.

    `densities` and `passes` have a row for each scale. Channel c goes `depths[c]` scales deep.
    """
    variances = densities[0, :, None, None] * (1 if gains is None else gains)
    clean = run_cascade(noisy, variances + np.float32(LEAST_VARIANCE), passes[0], workers)
    if depths.max() > 1:
        smaller = halve(noisy), None if gains is None else halve(gains)
        # A mean of four pixels has a quarter of the variance, at the same density.
        coarse = denoise_at_scales(*smaller, densities[1:] / 4, depths - 1, passes[1:], workers)
        for channel in np.flatnonzero(depths > 1):
            plane = clean[channel : channel + 1]
            plane += enlarge(smooth(coarse[channel] - halve(plane)), noisy.shape)
    return clean


def keep_local_mean(noisy: np.ndarray, clean: np.ndarray) -> None:
    """Give `clean` the broad brightness of `noisy`, from which skewed noise leads it astray."""
    lack, shapes = noisy - clean, []
    for _ in range(MEAN_SCALES):
        shapes.append(lack.shape)
        lack = halve(lack)
    lack = smooth(lack)
    for shape in reversed(shapes):
        lack = enlarge(lack, shape)
    clean += lack
