"""Turning the patches that an animation stores into the whole frames that it shows."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import numpy as np

Disposal = Literal["keep", "clear", "restore"]


class Patch(NamedTuple):
    samples: np.ndarray  # (h, w, C), alpha last if C is even
    top: int
    left: int
    blend: bool  # False replaces what is under it
    disposal: Disposal  # what becomes of its area afterwards


def composed(patches: Iterable[Patch], height: int, width: int) -> Iterator[np.ndarray]:
    """The canvas after each patch. It starts transparent, or black if there is no alpha."""
    canvas = None
    for patch in patches:
        rows, columns, channels = patch.samples.shape
        if canvas is None:
            canvas = np.zeros((height, width, channels), patch.samples.dtype)
        area = np.s_[patch.top : patch.top + rows, patch.left : patch.left + columns]
        shown = canvas.copy()
        blend = patch.blend and channels % 2 == 0
        shown[area] = _over(patch.samples, canvas[area]) if blend else patch.samples
        if patch.disposal != "restore":
            canvas[area] = shown[area] if patch.disposal == "keep" else 0
        yield shown


def _over(front: np.ndarray, back: np.ndarray) -> np.ndarray:
    opaque = np.iinfo(front.dtype).max
    result = np.where(front[..., -1:] == 0, back, front)
    partial = (front[..., -1] > 0) & (front[..., -1] < opaque)
    above, below = front[partial].astype(float), back[partial].astype(float)
    showing = below[:, -1:] * (1 - above[:, -1:] / opaque)
    alpha = above[:, -1:] + showing
    colour = (above[:, :-1] * above[:, -1:] + below[:, :-1] * showing) / alpha
    result[partial] = np.rint(np.hstack([colour, alpha]))
    return result
