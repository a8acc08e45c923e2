"""What is known about a picture's noise."""

from dataclasses import dataclass, replace

import numpy as np

from kopa_cli.noise.brightness import Curve
from kopa_cli.noise.clipping import Limit
from kopa_cli.noise.colour import mixed, plain_basis
from kopa_cli.noise.resampling import enlarge, halve, smooth


@dataclass(frozen=True)
class NoiseModel:
    """Channels are one grey plane, or three opponent colours."""

    basis: np.ndarray  # (C, C): from the stored channels to these
    variances: np.ndarray  # (C,): of one pixel, at typical brightness
    densities: np.ndarray  # (scales, C): of the white noise that the filter assumes in its place
    depths: np.ndarray  # (C,): how many of those scales each channel needs
    curve: Curve | None = None
    limits: tuple[Limit, ...] = ()

    @classmethod
    def white(cls, variances: np.ndarray) -> "NoiseModel":
        count = len(variances)
        return cls(plain_basis(count), variances, variances[None], np.ones(count, int))

    @property
    def stored_sigmas(self) -> np.ndarray:
        """The deviation in each stored channel: grey, or red, green and blue."""
        return np.sqrt(np.linalg.inv(self.basis) ** 2 @ self.variances)

    @property
    def sigma(self) -> float:
        return float(np.sqrt(np.mean(self.stored_sigmas**2)))

    def as_white(self, sigma: float) -> "NoiseModel":
        """White noise of a deviation that the user knows, cut off where this model's is."""
        sigmas = np.full(len(self.variances), sigma)
        limits = tuple(replace(limit, sigmas=sigmas) for limit in self.limits if sigma > 1e-9)
        return replace(self.white(sigmas**2), limits=limits)

    def gains(self, planes: np.ndarray) -> np.ndarray | None:
        """For stored planes, each pixel's variance over the typical one; None if all are 1."""
        if not (self.curve or self.limits):
            return None
        means = smooth(halve(planes))
        gains = np.ones_like(means[:1])
        if self.curve:
            gains *= self.curve.at(mixed(self.basis[:1], means))
        for limit in self.limits:
            gains *= limit.kept_variance(means).mean(axis=0)
        return enlarge(gains, planes.shape)
