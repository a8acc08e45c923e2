"""The passes of `fast`, `standard` and `best`.

Each goes from large blocks, which find the picture in the noise, to small ones, which bring back
its detail. The figures come from a coordinate search for PSNR against time, on crops of Set12 and
Kodak at σ = 15 to 50. `Pass` says what each trades.
"""

from collections.abc import Sequence
from dataclasses import replace

from kopa_cli.denoising.passes import Pass
from kopa_cli.noise.model import NoiseModel
from kopa_cli.options import Options

A, B = True, False  # the side of A ⊗ B on which a pass filters
COARSE_GRAIN = 3.0  # the noise's density over its variance, which is 1 for white noise
# The passes for the finest scale of such grain, and for the others.
_IN_COARSE_GRAIN = {
    "fast": ("fast", "brisk"),
    "standard": ("brisk", "standard"),
    "best": ("standard", "best"),
}
JOINT_BLOCK, LARGEST_JOINT_GROUP = 4, 64  # three channels of a larger block cost too much

# The first pass is its own guide, and so needs a sharper shrinker than 1 - q.
_CUBIC = 1, -0.15, -3.138

# fmt: off
_METHODS = {
    #     block  stride  side       shrinker          pull        match        source     enough
    #        group  window   ridge                          trust        guide        step
    "fast": (
        Pass(9, 16, 9, 16, A, 2.71, (*_CUBIC, 2.084), 37.2),
        Pass(8, 16, 8, 16, A, 0.56, (1, -1.108),      0.00,  0.43,  0.43,  0.06, 1.08, 0.94, 1),
        Pass(5, 32, 5, 16, B, 0.70, (1, -1.009),      0.07,  0.87, -0.33,  0.00, 0.93, 1.10, 1),
    ),
    # No method of its own: a step between its neighbours, for coarse grain.
    "brisk": (
        Pass(9, 16, 9, 16, A, 3.13, (*_CUBIC, 2.114), 2.95),
        Pass(7, 32, 7, 32, A, 0.56, (1, -1.101),      0.05,  0.43,  0.62,  0.06, 1.15, 1.30, 1),
        Pass(6, 40, 4, 32, B, 0.75, (1, -1.014),      0.12,  0.74, -0.20,  0.00, 1.00, 1.09, 1),
    ),
    "standard": (
        Pass(9, 16, 9, 32, A, 3.08, (*_CUBIC, 2.164), 0.59),
        Pass(7, 64, 5, 48, A, 0.56, (1, -1.101),      0.00,  0.30,  0.47,  0.06, 1.15, 1.64, 1),
        Pass(5, 32, 3, 32, B, 0.75, (1, -1.018),      0.03,  0.58, -0.20,  0.02, 0.89, 1.12, 3),
        Pass(4, 24, 4, 16, B, 0.64, (1, -1.008),      7.23,  0.86, -0.35, -0.03, 0.61, 0.71, 0),
    ),
    "best": (
        Pass(9, 16, 5, 48, A, 1.69, (*_CUBIC, 2.214), 0.59, enough=1),
        Pass(9, 64, 4, 48, A, 0.56, (1, -1.113),      0.05, -0.21,  0.62,  0.06, 1.07, 1.18, 4),
        Pass(8, 64, 4, 64, A, 0.56, (1, -1.113),      0.01, -0.04,  0.52,  0.06, 1.15, 0.88, 4),
        Pass(7, 64, 3, 64, A, 0.56, (1, -1.101),      0.00, -0.04,  0.42, -0.01, 1.33, 0.90, 4),
        Pass(6, 64, 3, 64, B, 0.75, (1, -1.036),      0.00,  0.22, -0.39,  0.07, 0.61, 0.74, 6),
        Pass(5, 48, 3, 64, B, 0.66, (1, -1.036),      0.03,  0.02, -0.24, -0.09, 0.87, 0.50, 6),
        Pass(4, 32, 3, 64, B, 0.84, (1, -1.018),      0.04,  0.73, -0.11,  0.02, 0.74, 0.69, 0),
        Pass(4, 16, 2, 16, B, 0.37, (1, -1.008),      3.10,  0.86, -0.53, -0.03, 0.51, 0.68, 0),
    ),
}
# fmt: on


def passes_for(method: str, first_block: int) -> tuple[Pass, ...]:
    """The first pass takes the block that selection chose, and keeps its overlap."""
    first, *rest = _METHODS[method]
    stride = first.stride + first_block - first.block
    return replace(first, block=first_block, stride=stride), *rest


def passes_by_scale(options: Options, first_block: int, model: NoiseModel) -> list[Sequence[Pass]]:
    """Coarse grain, as a camera's, mostly lies at the coarse scales, so they get the time."""
    fine = coarse = passes_for(options.method, first_block)
    if len(model.densities) > 1 and model.densities[0, 0] > COARSE_GRAIN * model.variances[0]:
        fine, coarse = (passes_for(name, first_block) for name in _IN_COARSE_GRAIN[options.method])
        # Channels filtered as one share a noise level, which would mix up unequal strengths.
        if len(model.variances) == 3 and len(set(options.strengths)) == 1:
            coarse = in_joint_colour(coarse)
    return [fine, *[coarse] * (len(model.densities) - 1)]


def in_joint_colour(passes: Sequence[Pass]) -> tuple[Pass, ...]:
    """The same passes, but those that mix pixels also mix the three channels."""
    return tuple(
        each
        if each.across_blocks
        else replace(
            each, joint=True, block=JOINT_BLOCK, group=min(2 * each.group, LARGEST_JOINT_GROUP)
        )
        for each in passes
    )
