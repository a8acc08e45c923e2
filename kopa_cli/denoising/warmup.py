"""Compiling the kernels ahead of their first use, so that a command can say why it waits."""

import numpy as np

from kopa_cli.denoising.cascade import run_cascade
from kopa_cli.denoising.kernels.jit import CACHE_FOLDER
from kopa_cli.denoising.kernels.strip import filter_strip
from kopa_cli.denoising.methods import passes_for
from kopa_cli.denoising.workers import start_workers


def is_compiled() -> bool:
    """Whether the kernels are in memory, or on disk from an earlier run."""
    return bool(filter_strip.signatures or (CACHE_FOLDER and any(CACHE_FOLDER.rglob("strip*.nbc"))))


def compile_kernels() -> None:
    ones = np.ones((1, 1, 1), np.float32)
    with start_workers(1, lambda _: None) as workers:
        run_cascade(ones, ones, passes_for("standard", 7), workers)
