"""One pass of the local model: what can be set."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Pass:
    """Group similar blocks, shrink each group's Kronecker terms, and average the overlaps.

    A pass sees three blends of the estimate so far (0) and the noisy image (1): it matches blocks
    on one, designs its filter on the guide, and applies it to the source.
    """

    block: int  # side in pixels; larger tells signal from stronger noise, and loses fine detail
    group: int  # blocks in a group; the cost grows with its square or cube
    stride: int  # between reference blocks; the cost falls with its square
    window: int  # side of the search area
    across_blocks: bool  # filter on the side of A (mixing blocks), not of B (mixing pixels)
    ridge: float  # the noise that the filter assumes, as a multiple of the true variance
    shrinker: tuple[float, ...] = (1.0, -1.0)  # polynomial in q; see kernels/shrinkage.py
    pull: float = 0.0  # preference for near blocks, which are alike for better reasons than noise
    trust: float = 0.0  # share of a group's mean block taken from the guide
    match_share: float = 0.0
    guide_share: float = 0.0
    source_share: float = 1.0
    step: float = 1.0  # how far the estimate moves to this pass's result; over 1 extrapolates
    enough: int = 0  # skip a reference that this many groups have served; 0 skips none
    joint: bool = False  # one block holds all three colour channels
