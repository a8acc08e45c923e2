"""Which blocks of a picture can say anything about its noise, and their spectra at each scale."""

from dataclasses import dataclass, replace

import numpy as np

from kopa_cli.noise.blocks import SIDE, Spectra, block_means, cut_blocks, stride_for
from kopa_cli.noise.clipping import MOST_CUT, kept_variance
from kopa_cli.noise.flatness import FEWEST_LEVELS, noise_free, value_step
from kopa_cli.noise.resampling import halve

SMALLEST_SIDES = SIDE, 16, 16, 40  # at which each scale is still measured
LEAST_EVIDENCE = 0.02  # share of the blocks; what is left of a drawing is no sign of noise


@dataclass(frozen=True)
class Evidence:
    ignored: np.ndarray  # (H, W): over 0 where the picture is flat, drawn or hidden
    cut: np.ndarray  # (H, W): the share of channels at the picture's least or greatest value
    step: float  # between the values that occur

    @classmethod
    def of(cls, planes: np.ndarray, usable: np.ndarray | None) -> "Evidence":
        step = value_step(planes)
        is_cut = (planes == planes.min()) | (planes == planes.max())
        is_cut &= np.ptp(planes) > FEWEST_LEVELS * step  # or else these are counts, not clipped
        ignored = noise_free(planes, usable, step).astype(np.float32)
        return cls(ignored, is_cut.mean(axis=0, dtype=np.float32), step)

    def blocks(
        self, planes: np.ndarray, stride: int, side: int = SIDE
    ) -> tuple[np.ndarray, np.ndarray]:
        """The (C, N, side²) telling blocks, and the share of variance that clipping left each."""
        cut_share = block_means(self.cut, stride, side)
        telling = (block_means(self.ignored, stride, side) == 0) & (cut_share < MOST_CUT)
        telling &= telling.mean() >= LEAST_EVIDENCE
        blocks = cut_blocks(planes, stride, side)[:, telling]
        return blocks.reshape(*blocks.shape[:2], side * side), kept_variance(cut_share[telling])

    def survey(self, planes: np.ndarray, *, roughly: bool) -> list[Spectra]:
        """Spectra for as many scales as have any; `roughly`, for one, from fewer blocks."""
        by_scale, evidence = [], self
        for scale, smallest in enumerate(SMALLEST_SIDES[: 1 if roughly else None]):
            if scale:
                planes = halve(planes)
                evidence = replace(self, ignored=halve(evidence.ignored), cut=halve(evidence.cut))
            if min(planes.shape[1:]) < smallest:
                break
            blocks, kept = evidence.blocks(planes, SIDE if roughly else stride_for(planes.shape))
            if not kept.size:
                break
            by_scale.append(Spectra.of(blocks).divided_by(kept / 4**scale))
        return by_scale
