"""One denoiser on one case."""

import resource
import time
from typing import NamedTuple

import numpy as np

from benchmarks.quality.cases import Case
from benchmarks.quality.denoisers import DENOISERS
from benchmarks.tools import mebibytes
from kopa_cli.reporting.metrics import Comparison

WARM_UP_SIDE = 64


class Score(NamedTuple):
    psnr: float
    ssim: float
    mean_error: float  # the largest, over the images, as a share of the true mean
    seconds: float
    mebibytes: float


def score(name: str, case: Case) -> Score:
    """Call this in a fresh process, whose peak memory it reports. Imports are not timed."""
    denoiser, shots = DENOISERS[name], list(case.shots())
    denoiser(shots[0].noisy[:WARM_UP_SIDE, :WARM_UP_SIDE], case)
    figures, seconds = [], 0.0
    for noisy, clean in shots:
        started = time.perf_counter()
        result = denoiser(noisy, case)
        seconds += time.perf_counter() - started
        comparison = Comparison()
        comparison.add(np.atleast_3d(np.clip(result, 0, 255)), np.atleast_3d(clean), 255)
        report = comparison.as_report()
        figures.append((report["psnr"], report["ssim"], abs(result.mean() / clean.mean() - 1)))
    psnr, ssim, mean_error = np.transpose(figures)
    peak = mebibytes(resource.getrusage(resource.RUSAGE_SELF))
    return Score(psnr.mean(), ssim.mean(), mean_error.max(), seconds, peak)
