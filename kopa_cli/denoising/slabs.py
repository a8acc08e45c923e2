"""Cutting a large image into overlapping slabs, so that memory does not grow with it."""

from itertools import pairwise, product
from typing import NamedTuple

SLAB_SIDE = 1536  # larger wastes less on margins, and takes more memory
MARGIN = 48  # pixels this far from a slab's cut edge no longer feel it
GRID = 16  # slabs start on this, so that their coarser scales line up


class Slab(NamedTuple):
    read: tuple[slice, slice]  # in the image, with the margin
    write: tuple[slice, slice]  # in the image
    keep: tuple[slice, slice]  # the same pixels, within what was read


def cut(shape: tuple[int, int]) -> list[Slab]:
    spans = product(_spans(shape[0]), _spans(shape[1]))
    return [Slab(*zip(rows, columns, strict=True)) for rows, columns in spans]


def _spans(size: int) -> list[tuple[slice, slice, slice]]:
    count = -(-size // SLAB_SIDE)
    spans = []
    for start, stop in pairwise([*(size * i // count // GRID * GRID for i in range(count)), size]):
        first, last = max(0, start - MARGIN), min(size, stop + MARGIN)
        spans.append((slice(first, last), slice(start, stop), slice(start - first, stop - first)))
    return spans
