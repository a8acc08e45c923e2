"""Denoising at several scales, for noise whose grain is larger than a block can see."""

from collections.abc import Sequence

import numpy as np

from kopa_cli.denoising.cascade import run_cascade
from kopa_cli.denoising.passes import Pass
from kopa_cli.denoising.workers import Workers
from kopa_cli.noise.resampling import enlarge, halve, smooth

LEAST_VARIANCE = 1e-12  # keeps every inverse finite, in a channel that has no noise
BROAD_SCALES = 4  # halvings; with fewer, the broad part of noise would be visible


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


def broad_part(planes: np.ndarray) -> np.ndarray:
    """What is left of (C, H, W) planes when all but their mean over some tens of pixels is gone."""
    shapes = []
    for _ in range(BROAD_SCALES):
        shapes.append(planes.shape)
        planes = halve(planes)
    planes = smooth(planes)
    for shape in reversed(shapes):
        planes = enlarge(planes, shape)
    return planes
