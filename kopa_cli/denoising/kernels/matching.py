"""Finding the blocks most like a reference block."""

import numpy as np

from kopa_cli.denoising.kernels.jit import inner
from kopa_cli.denoising.kernels.settings import GroupSettings
from kopa_cli.denoising.kernels.simd import (
    WIDE,
    Pointer,
    Vector,
    count_bits,
    keys_below,
    load,
    lowest_bit,
    pointer,
    shift,
    splat,
    store_keys,
)

# A key is a distance with the candidate's index in its low bits, so no two keys tie.
MAX_CANDIDATES = 4096
_INDEX_MASK = MAX_CANDIDATES - 1
_NEVER = 2**31 - 1
_LANE_NUMBERS = np.arange(WIDE, dtype=np.float32)


@inner
def _distances(
    reference: Pointer, corner: Pointer, pitch: int, block: int, start: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """Squared distances to 4 rows of WIDE candidates. Each load serves all four rows."""
    sum0 = sum1 = sum2 = sum3 = start
    for j in range(block):
        row0 = load(corner, j, start)
        row1 = load(corner, j + pitch, start)
        row2 = load(corner, j + 2 * pitch, start)
        for i in range(block):
            row3 = load(corner, j + (i + 3) * pitch, start)
            pixel = reference[j + i * pitch]
            gap0, gap1, gap2, gap3 = row0 - pixel, row1 - pixel, row2 - pixel, row3 - pixel
            sum0 += gap0 * gap0
            sum1 += gap1 * gap1
            sum2 += gap2 * gap2
            sum3 += gap3 * gap3
            row0, row1, row2 = row1, row2, row3
    return sum0, sum1, sum2, sum3


@inner
def _limit_for(keys: Pointer, length: int, wanted: int) -> int:
    """A value that exactly `wanted` keys are under. Counting vectorises; sorting does not."""
    low, high = 0, _NEVER
    while high - low > 1:
        middle = (low + high) >> 1
        count = 0
        for i in range(0, length, 64):
            count += count_bits(keys_below(keys, i, middle))
        if count == wanted:
            return middle
        if count < wanted:
            low = middle
        else:
            high = middle
    return high


@inner
def find_group(
    image: Pointer,
    pitch: int,
    places: tuple[int, int],
    y: int,
    x: int,
    settings: GroupSettings,
    variance: float,
    keys: Pointer,
    members: Pointer,
) -> None:
    """Write to `members` the offsets of the blocks nearest to the one at (y, x), itself included.

    `places` counts the rows and columns at which a block can start. The search window slides
    inwards at the edges, so that it stays as large as it can be.
    """
    window, pull = settings.window, settings.pull * variance
    top = max(0, min(y - window // 2, places[0] - window))
    left = max(0, min(x - window // 2, places[1] - window))
    span = (window + WIDE - 1) // WIDE * WIDE
    reference = shift(image, y * pitch + x)
    lanes = load(pointer(_LANE_NUMBERS), 0, splat(0, WIDE))
    for j in range(0, span, WIDE):
        across = lanes + (left + j - x)
        start = across * across * pull
        for i in range(0, window, 4):
            corner = shift(image, (top + i) * pitch + left + j)
            sums = _distances(reference, corner, pitch, settings.block, start)
            for row in range(4):
                down = top + i + row - y
                distance = sums[row] + down * down * pull
                store_keys(keys, (i + row) * span + j, distance, _INDEX_MASK)
    if min(window, places[1]) < span or places[0] < window:
        for i in range(window):
            for j in range(min(window, places[1]) if i < places[0] else 0, span):
                keys[i * span + j] = _NEVER
    # In flat areas every distance ties, and pixels would go uncovered.
    keys[(y - top) * span + x - left] = -1

    limit = _limit_for(keys, window * span, settings.group)
    found = 0
    for first in range(0, window * span, 64):
        bits = keys_below(keys, first, limit)
        while bits:
            i, j = divmod(np.uint32(first + lowest_bit(bits)), np.uint32(span))
            members[found] = (top + i) * pitch + left + j
            found += 1
            bits &= bits - 1
