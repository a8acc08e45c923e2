"""The local methods on one grey or RGB picture, a slab at a time."""

from collections.abc import Sequence

import numpy as np

from kopa_cli.cores import available_cores
from kopa_cli.denoising.methods import passes_by_scale
from kopa_cli.denoising.passes import Pass
from kopa_cli.denoising.pixels import WIDEST_SIGMA, Picture
from kopa_cli.denoising.points import restore_points
from kopa_cli.denoising.scales import broad_part, denoise_at_scales
from kopa_cli.denoising.slabs import Slab, cut
from kopa_cli.denoising.workers import Workers, start_workers
from kopa_cli.lanes import Progress, map_in_lanes
from kopa_cli.noise.colour import mixed
from kopa_cli.noise.flatness import exactly_flat
from kopa_cli.noise.model import NoiseModel
from kopa_cli.options import Options

# Two slabs at once hide each other's serial steps; more would take too much memory.
FEWEST_SLABS_IN_LANES = 6
MOST_CHANGE = 6.0  # deviations; more than this is not noise, but rounding beside a huge value


def denoise_locally(
    picture: Picture,
    model: NoiseModel,
    first_block: int,
    options: Options,
    out: np.ndarray,
    progress: Progress,
) -> None:
    """Write the denoised samples to `out`, and tell `progress` what share is done."""
    strengths = np.array(options.strengths[: len(model.variances)])
    if not np.any((strengths > 0) & (model.densities > 0)):
        out[...] = picture.samples
        return
    by_scale = passes_by_scale(options, first_block, model)
    slabs, limits = cut(picture.shape), picture.limits()
    threads = options.threads or available_cores()
    lanes = 2 if threads % 2 == 0 and len(slabs) >= FEWEST_SLABS_IN_LANES else 1

    def work(slab: Slab, report: Progress) -> None:
        planes = picture.part(slab.read).floats()
        total = planes.size * sum(4.0**-scale for scale in range(len(by_scale)))
        with start_workers(threads // lanes, lambda done: report(min(1, done / total))) as workers:
            change = _change(planes, model, strengths, by_scale, workers)
        out[slab.write] = picture.part(slab.write).changed_by(change[:, *slab.keep], limits)

    for _ in map_in_lanes(work, slabs, lanes, lambda done: progress(done / len(slabs))):
        pass


def _change(
    planes: np.ndarray,
    model: NoiseModel,
    strengths: np.ndarray,
    passes: Sequence[Sequence[Pass]],
    workers: Workers,
) -> np.ndarray:
    """What to add to grey or RGB planes."""
    noisy, gains = mixed(model.basis, planes), model.gains(planes)
    sigmas = np.minimum(np.sqrt(model.densities) * np.minimum(strengths, 1e30), WIDEST_SIGMA)
    densities = np.square(sigmas, dtype=np.float32)
    clean = denoise_at_scales(noisy, gains, densities, model.depths, passes, workers)
    variances = densities[:2, 0].max() * (1 if gains is None else gains[0])
    restore_points(noisy, clean, np.sqrt(variances))
    change = clean - noisy
    largest_gain = 1.0 if gains is None else gains.max()
    for plane, density in zip(change, densities.max(axis=0), strict=True):
        most = MOST_CHANGE * float(np.sqrt(density * largest_gain))
        np.clip(plane, -most, most, out=plane)
    if model.curve:  # skewed noise, as of a few photons, would shift the mean
        change[:1] -= broad_part(change[:1])
    back = np.linalg.inv(model.basis)
    if model.limits:
        biased = planes + mixed(back, change)
        levels = biased.copy()
        for limit in model.limits:
            limit.remove_bias(levels)
        change += mixed(model.basis, levels - biased) * np.minimum(strengths, 1)[:, None, None]
    change *= ~exactly_flat(planes)
    return mixed(back, change)
