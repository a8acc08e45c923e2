"""Denoising one frame: estimate the noise, select, filter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kopa_cli.cores import available_cores
from kopa_cli.denoising.cascade import run_cascade
from kopa_cli.denoising.methods import passes_for
from kopa_cli.denoising.paper import denoise_paper
from kopa_cli.denoising.pixels import Picture
from kopa_cli.denoising.sizing import describe, size_blocks
from kopa_cli.denoising.slabs import cut
from kopa_cli.denoising.workers import start_workers
from kopa_cli.kronecker.selection import Selection
from kopa_cli.options import Options
from dataclasses import replace

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True)
class Denoised:
    pixels: np.ndarray
    selection: Selection
    details: dict[str, Any]  # for the report
    warnings: tuple[str, ...] = ()


def denoise_frame(
    pixels: np.ndarray,
    options: Options,
    *,
    colour: bool,
    visible: np.ndarray | None = None,
    progress: Callable[[float], None] | None = None,
) -> Denoised:
    """Denoise (H, W, C) samples. Those not finite or not `visible` stay, and spoil no others."""
    picture = Picture.of(pixels, visible)
    limits = None if pixels.dtype.kind == "f" else (float(pixels.min()), float(pixels.max()))
    if options.method == "paper":
        planes = picture.floats()
        sigma = None if options.sigma is None else options.sigma / picture.unit
        out, selection, details = denoise_paper(
            planes, replace(options, sigma=sigma), colour=colour, progress=progress
        )
        details["noise"]["sigma"] *= picture.unit
        details["selection"] = describe(selection, "for every term", False)
        return Denoised(picture.changed_by(out - planes, limits), selection, details)
    sizing = size_blocks(picture, options)
    sigma = options.sigma
    if sigma is None:
        p = picture.part((slice(0, 1024), slice(0, 1024))).floats()
        d = np.diff(np.diff(p, axis=1), axis=2)
        sigma = float(np.median(abs(d)) / 1.349 * picture.unit) if d.size else 0.0
    details = {
        "noise": {"sigma": sigma, "summary": f"white, sigma {sigma:.3g}"},
        "selection": sizing.as_report(),
    }
    result = pixels.copy()
    if sigma * options.strength == 0:
        return Denoised(result, sizing.selection, details)
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done
        done += amount
        if progress:
            progress(min(1.0, done / pixels.size))

    passes = passes_for(options.method, sizing.block)
    level = sigma * options.strength / picture.unit
    with start_workers(options.threads or available_cores(), advance) as workers:
        for slab in cut(picture.shape):
            planes = picture.part(slab.read).floats() / level
            one = np.ones(1, np.float32)
            if colour:
                mix = OPPONENT.astype(np.float32)
                out = run_cascade(np.tensordot(mix, planes, 1), one, None, passes, workers)
                out = np.tensordot(mix.T, out, 1)
            else:
                out = np.concatenate(
                    [run_cascade(p[None], one, None, passes, workers) for p in planes]
                )
            change = ((out - planes) * level)[:, *slab.keep]
            result[slab.write] = picture.part(slab.write).changed_by(change, limits)
    return Denoised(result, sizing.selection, details)
