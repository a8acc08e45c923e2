"""Compiling the kernels ahead of their first use, so that a command can say why it waits."""

from collections.abc import Callable

import numpy as np
from numba.core import event

from kopa_cli.denoising.cascade import run_cascade
from kopa_cli.denoising.methods import passes_for
from kopa_cli.denoising.workers import start_workers


class _FirstCompilation(event.Listener):
    """Only numba knows whether what is on disk suits this Python, processor and install."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self._pending = [announce]

    def on_start(self, _: event.Event) -> None:
        while self._pending:
            self._pending.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


def compile_kernels(announce: Callable[[], None] = lambda: None) -> None:
    """`announce` is called once if the kernels are not simply loaded from the cache."""
    ones = np.ones((1, 1, 1), np.float32)
    with (
        event.install_listener("numba:compile", _FirstCompilation(announce)),
        start_workers(1, lambda _: None) as workers,
    ):
        run_cascade(ones, ones, passes_for("standard", 7), workers)
