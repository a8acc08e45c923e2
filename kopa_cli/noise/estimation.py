"""Estimating the noise model from the picture alone."""

from dataclasses import replace

import numpy as np

from kopa_cli.noise.blocks import HIGH, LOW, MIDDLE, SIDE, TOP, block_means
from kopa_cli.noise.brightness import fit_curve
from kopa_cli.noise.clipping import Limit, sigma_at_limit
from kopa_cli.noise.colour import OPPONENT, balanced_basis, mixed, plain_basis
from kopa_cli.noise.evidence import Evidence
from kopa_cli.noise.gaps import variances_in_gaps
from kopa_cli.noise.levels import STRONG, measure_levels
from kopa_cli.noise.model import NoiseModel
from kopa_cli.noise.patterns import is_patterned, variances_under_pattern
from kopa_cli.noise.texture import directedness_of, noise_likeness

QUIET_SHARE = 0.25  # of the blocks; fewer hold less detail, and give a less certain figure
FEWEST_QUIET = 200  # a tiny picture gives up more of its blocks
UNEQUAL, MOST_UNEQUAL = 1.3, 400.0  # ratios between the variances of red, green and blue
DETAIL_ALLOWED = 1.8  # times their mean; more in a lower band or in brightness is not such noise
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
    evidence = Evidence.of(planes, usable)
    is_plain = roughly or len(planes) == 1
    basis = plain_basis(len(planes)) if is_plain else _choose_basis(planes, evidence)
    model = replace(_fit(mixed(basis, planes), evidence, roughly), basis=basis)
    limits = (_limit(planes, evidence, model, inwards) for inwards in (1, -1))
    return replace(model, limits=tuple(filter(None, limits)))


def _choose_basis(planes: np.ndarray, evidence: Evidence) -> np.ndarray:
    """A balanced one if red, green and blue have unequal noise that is white and independent."""
    if not (by_scale := evidence.survey(planes, roughly=True)):
        return OPPONENT
    spectrum = by_scale[0].quiet(QUIET_SHARE)
    variances = spectrum[:, HIGH | TOP].mean(axis=1)
    most = DETAIL_ALLOWED * variances.mean()
    if variances.max() <= UNEQUAL * variances.min() or spectrum[:, MIDDLE].mean() > most:
        return OPPONENT
    luma = evidence.survey(mixed(OPPONENT[:1], planes), roughly=True)[0].quiet(QUIET_SHARE)
    if luma[0, HIGH | TOP].mean() > most:
        return OPPONENT
    return balanced_basis(np.maximum(variances, variances.max() / MOST_UNEQUAL))


def _fit(planes: np.ndarray, evidence: Evidence, roughly: bool) -> NoiseModel:
    if not (by_scale := evidence.survey(planes, roughly=roughly)):
        return NoiseModel.white(np.zeros(len(planes)))
    curve = None if roughly else fit_curve(by_scale[0])
    if curve:
        by_scale = [spectra.divided_by(curve.at(spectra.brightness)) for spectra in by_scale]
    share = min(max(QUIET_SHARE, FEWEST_QUIET / len(by_scale[0])), 0.75)
    quiet = [spectra.quiet(share) for spectra in by_scale]
    directedness = directedness_of(by_scale[0])
    contrast = max(float(np.ptp(by_scale[0].brightness)), 1e-9)
    has_pattern = is_patterned(quiet[0][0], len(by_scale[0]))
    is_busy = np.sqrt(quiet[0][0, LOW].mean()) > STRONG[0] * contrast
    bounds = []  # on white noise, where the quiet blocks are not quiet
    if is_busy and (has_pattern or noise_likeness(directedness) < 1):
        bounds += variances_in_gaps(planes, evidence)
    if has_pattern:
        bounds += [variances_under_pattern(planes, evidence), quiet[0][:, HIGH | TOP].mean(axis=1)]
    if bounds:
        return NoiseModel.white(np.min(bounds, axis=0))
    return replace(measure_levels(quiet, directedness, contrast), curve=curve)


def _limit(planes: np.ndarray, evidence: Evidence, model: NoiseModel, inwards: int) -> Limit | None:
    """Black (`inwards` is 1) or white (-1), if the noise is cut off there."""
    value = float(planes.min() if inwards > 0 else planes.max())
    is_cut = planes == value
    if np.count_nonzero(is_cut) < SIDE**2:
        return None
    telling = block_means(evidence.ignored, SIDE) == 0
    shares = np.array([block_means(plane, SIDE)[telling] for plane in is_cut])
    means = np.array([block_means(plane, SIDE)[telling] for plane in planes])
    bounds = FEWEST_STEPS * evidence.step, WIDEST_AT_LIMIT * model.sigma
    if not (sigma := sigma_at_limit(abs(means - value), shares, bounds)):
        return None
    if (
        model.curve
        and model.sigma * np.sqrt(model.curve.gains[0 if inwards > 0 else -1]) < bounds[0]
    ):
        return None
    # Without a curve, the whole picture gives a better figure than the few blocks at the limit.
    factor = sigma / model.sigma if model.curve else min(sigma / model.sigma, 1)
    return Limit(value, inwards, factor * model.stored_sigmas)
