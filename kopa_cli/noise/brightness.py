"""How the noise's variance follows brightness."""

from dataclasses import dataclass

import numpy as np

from kopa_cli.noise.blocks import HIGH, LOW, MIDDLE, TOP, Spectra

BINS = 12
FEWEST_BLOCKS = 24  # in a bin
QUIET_SHARE = 0.3
SCATTER = 0.07  # of a bin's variance about the curve, from detail that passes for noise
WORTH_A_TERM = 12.0  # the fall in chi-square that justifies a slope, and then a bend
MOST_DETAIL = 5.0  # times that of the purest bin; a bin with more says nothing of the noise
TABLE_SIZE = 256


@dataclass(frozen=True)
class Curve:
    """Variance as a multiple of the typical one, at even steps of brightness."""

    darkest: float
    brightest: float
    gains: np.ndarray

    def at(self, brightness: np.ndarray) -> np.ndarray:
        last = len(self.gains) - 1
        index = (brightness - self.darkest) * (last / (self.brightest - self.darkest)) + 0.5
        return self.gains[np.clip(index, 0, last).astype(np.intp)]


def fit_curve(spectra: Spectra) -> Curve | None:
    """A line (Poisson-Gaussian noise) or a parabola (the same after a tone curve); None if flat."""
    levels, variances, counts = _bins(spectra)
    if (
        len(levels) < 3
        or variances.min() < 1e-20
        or np.ptp(levels) < 1e-5 * max(float(np.abs(levels).max()), 1.0)
    ):
        return None
    darkest, brightest = float(spectra.brightness.min()), float(spectra.brightness.max())
    places = (levels - darkest) / (brightest - darkest)
    errors = np.sqrt(SCATTER**2 + 0.1 / (QUIET_SHARE * counts))
    fits = [_fit_from_below(places, variances, errors, degree) for degree in range(3)]
    degree = int(np.argmin([misfit + WORTH_A_TERM * i for i, (_, misfit) in enumerate(fits)]))
    if degree == 0:
        return None
    grid = np.linspace(0, 1, TABLE_SIZE)
    if degree == 2:  # a parabola means nothing outside what was measured
        grid = np.clip(grid, places[0], places[-1])
    gains = np.maximum(np.polyval(fits[degree][0], grid), variances.min() / 2)
    typical = np.average(np.interp(places, np.linspace(0, 1, TABLE_SIZE), gains), weights=counts)
    return Curve(darkest, brightest, (gains / typical).astype(np.float32))


def _bins(spectra: Spectra) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Brightness, variance and count, in bins halfway between equally wide and equally full."""
    order = np.argsort(spectra.brightness, kind="stable")
    ordered = spectra.brightness[order]
    span = max(float(ordered[-1] - ordered[0]), 1e-30)
    places = (np.linspace(0, 1, len(order)) + (ordered - ordered[0]) / span) / 2
    bins = np.split(order, np.searchsorted(places, np.arange(1, BINS) / BINS))
    bins = [members for members in bins if len(members) >= FEWEST_BLOCKS]
    if not bins:
        return np.empty(0), np.empty(0), np.empty(0)
    power = np.array([spectra.quiet(QUIET_SHARE, members).sum(axis=0) for members in bins])
    low, middle, high = (power[:, band].mean(axis=1) for band in (LOW, MIDDLE, HIGH | TOP))
    # Detail lives in the lower bands, and so does correlated noise. A bin is judged by how much
    # more it has there than the others: between paper and ink, every block is the edge of a letter.
    high = np.maximum(high, 1e-30)
    is_pure = low / high <= MOST_DETAIL * np.min(low / high)
    variances = high + np.minimum(middle, np.quantile(middle / high, 0.3) * high)
    levels = np.array([spectra.brightness[members].mean() for members in bins])
    counts = np.array([len(members) for members in bins])
    return levels[is_pure], variances[is_pure], counts[is_pure]


def _fit_from_below(
    places: np.ndarray, variances: np.ndarray, errors: np.ndarray, degree: int
) -> tuple[np.ndarray, float]:
    """A polynomial and its chi-square. Bins far above it hold texture, and count for little."""
    powers = np.vander(places, degree + 1)
    weights = np.ones(len(places))
    for _ in range(4):
        scale = weights / (errors * variances)
        terms = np.linalg.lstsq(powers * scale[:, None], variances * scale)[0]
        excess = np.log(variances / np.maximum(powers @ terms, variances / 100)) / errors
        weights = 1 / np.sqrt(1 + np.maximum(excess, 0) ** 2 / 9)
    return terms, float(np.sum((excess * weights) ** 2))
