"""KoPA's selection, as the local methods use it: to size the blocks of the first pass."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kopa_cli.denoising.pixels import Picture
from kopa_cli.kronecker.selection import Selection, select
from kopa_cli.options import Options

# Selection looks at no more than this, so that its cost is bounded, and small even beside `fast`.
SAMPLE_SIDE, FAST_SAMPLE_SIDE = 512, 256
PIECE_SIDE = 128  # of the sample's pieces; far larger than any B that a photograph picks
SMALLEST_BLOCK, LARGEST_BLOCK = 7, 13


@dataclass(frozen=True)
class Sizing:
    selection: Selection
    is_sampled: bool

    @property
    def block(self) -> int:
        """The stronger the noise is against the detail, the larger B, and the larger the block."""
        side = round(3 + math.log2(math.prod(self.selection.block_shape)))
        return min(max(side, SMALLEST_BLOCK), LARGEST_BLOCK)

    def as_report(self) -> dict[str, Any]:
        block = f"so the first pass uses {self.block} x {self.block} blocks"
        return describe(self.selection, block, self.is_sampled) | {"first_block": self.block}


def size_blocks(picture: Picture, options: Options) -> Sizing:
    side = FAST_SAMPLE_SIDE if options.method == "fast" else SAMPLE_SIDE
    # A configuration given outright is one of the whole picture.
    is_sampled = max(picture.shape) > side and options.config is None
    if is_sampled:
        picture = picture.sample(side, side // PIECE_SIDE)
    values = np.moveaxis(picture.floats(), 0, -1)
    return Sizing(select(values, options.kappa, pad=options.pad, config=options.config), is_sampled)


def describe(selection: Selection, consequence: str, is_sampled: bool) -> dict[str, Any]:
    """The report's account of what selection looked at and decided."""
    (m, n), (height, width) = selection.config, selection.block_shape
    rows, columns = selection.shape
    verb = "picks" if selection.config == selection.best else "is overruled by"
    where = f" on a {rows} x {columns} sample" if is_sampled else ""
    decision = (
        f"{selection.criterion_name} {verb} ({m}, {n}){where}: "
        f"B is {height} x {width}, {consequence}"
    )
    return {"decision": decision, "sampled": is_sampled, "shape": [rows, columns]}
