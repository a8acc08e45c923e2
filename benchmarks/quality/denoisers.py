"""The contestants. Each imports its library when called, so that memory is its own."""

from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.quality.cases import Case

NOMINAL_SIGMA = 8.0  # for camera noise, where a denoiser must be told something


def _sigma(case: Case) -> float:
    return case.sigma or (case.peak and 255 / (2 * case.peak) ** 0.5) or NOMINAL_SIGMA


def _kopa(method: str, is_told: bool, noisy: np.ndarray, case: Case) -> np.ndarray:
    from kopa_cli import denoise

    return denoise(noisy, method, _sigma(case) if is_told else None)


def _bm3d(noisy: np.ndarray, case: Case) -> np.ndarray:
    import bm3d

    return (bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d)(noisy / 255, _sigma(case) / 255) * 255


def _anscombe_bm3d(noisy: np.ndarray, case: Case) -> np.ndarray:
    """With the true peak, and Mäkitalo and Foi's closed form of the exact unbiased inverse."""
    import bm3d

    stable = 2 * np.sqrt(noisy * (case.peak / 255) + 3 / 8)
    least, span = stable.min(), np.ptp(stable)
    d = np.maximum(bm3d.bm3d((stable - least) / span, 1 / span) * span + least, 1.5**0.5)
    counts = d**2 / 4 + 1.5**0.5 * (1 / (4 * d) + 5 / (8 * d**3)) - 11 / (8 * d**2) - 1 / 8
    return counts * (255 / case.peak)


def _opencv_means(noisy: np.ndarray, case: Case) -> np.ndarray:
    import cv2

    samples = np.clip(np.rint(noisy), 0, 255).astype(np.uint8)
    if noisy.ndim == 2:
        return cv2.fastNlMeansDenoising(samples, h=0.9 * _sigma(case))
    strength = 0.6 * _sigma(case)
    return cv2.fastNlMeansDenoisingColored(samples[..., ::-1], None, strength, strength)[..., ::-1]


def _skimage_means(noisy: np.ndarray, case: Case) -> np.ndarray:
    from skimage.restoration import denoise_nl_means, estimate_sigma

    axis = -1 if noisy.ndim == 3 else None
    noisy = noisy.astype(float)
    sigma = case.sigma or estimate_sigma(noisy, average_sigmas=True, channel_axis=axis)
    return denoise_nl_means(noisy, 5, 6, 0.6 * sigma, sigma=sigma, channel_axis=axis)


def _skimage_tv(noisy: np.ndarray, case: Case) -> np.ndarray:
    from skimage.restoration import denoise_tv_chambolle

    axis = -1 if noisy.ndim == 3 else None
    return denoise_tv_chambolle(noisy / 255, 0.8 * _sigma(case) / 255, channel_axis=axis) * 255


DENOISERS: dict[str, Callable[[np.ndarray, Case], np.ndarray]] = {
    "noisy": lambda noisy, case: noisy,
    "bm3d": _bm3d,
    "Anscombe + bm3d": _anscombe_bm3d,
    "OpenCV NL means": _opencv_means,
    "scikit-image NL means": _skimage_means,
    "scikit-image TV": _skimage_tv,
    **{
        f"kopa {name}": partial(_kopa, name, True) for name in ("fast", "standard", "best", "paper")
    },
    **{f"kopa {name}, blind": partial(_kopa, name, False) for name in ("fast", "standard", "best")},
}
