"""Between a frame's own samples and the float32 planes that the mathematics works on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

Region = tuple[Any, Any]  # rows and columns, as slices or index arrays

# In units of the picture's spread: beyond these, sums of squares would overflow float32.
_FAR, WIDEST_SIGMA = 1e9, 1e6


@dataclass(frozen=True)
class Picture:
    """(H, W, C) samples. Floats are `(sample - offset) / unit`, whatever the file's scale."""

    samples: np.ndarray
    usable: np.ndarray | None  # (H, W), False where hidden or not finite; None if all are
    offset: float
    unit: float

    @classmethod
    def of(cls, samples: np.ndarray, visible: np.ndarray | None) -> "Picture":
        usable = visible
        if samples.dtype.kind == "f":
            finite = np.isfinite(samples).all(axis=2)
            usable = finite if visible is None else finite & visible
        if usable is not None and usable.all():
            usable = None
        return cls(samples, usable, *_offset_and_unit(samples, usable))

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples.shape[0], self.samples.shape[1]

    def part(self, region: Region) -> "Picture":
        usable = None if self.usable is None else self.usable[region]
        return replace(self, samples=self.samples[region], usable=usable)

    def sample(self, side: int, pieces: int) -> "Picture":
        """A mosaic of `pieces` x `pieces` at full resolution, no larger than `side` x `side`.

        Both are powers of two, so that no block straddles two pieces.
        """
        if max(self.shape) <= side:
            return self
        rows, columns = (_spread_lines(size, side, pieces) for size in self.shape)
        return self.part((rows[:, None], columns))

    def channel(self, index: int) -> "Picture":
        return Picture.of(self.samples[..., index : index + 1], self.usable)

    def floats(self) -> np.ndarray:
        """(C, H, W) planes, in which an unusable pixel repeats the nearest usable one."""
        planes = np.empty((self.samples.shape[2], *self.shape), np.float32)
        exact = np.float32 if self.samples.itemsize <= 2 else np.float64
        with np.errstate(invalid="ignore", over="ignore"):
            for index, plane in enumerate(planes):
                centred = np.subtract(self.samples[..., index], self.offset, dtype=exact)
                np.clip(np.divide(centred, self.unit, out=centred), -_FAR, _FAR, out=plane)
        if self.usable is None or self.usable.all():
            return planes
        if not self.usable.any():
            return np.zeros_like(planes)
        from scipy.ndimage import distance_transform_edt  # slow to import, and seldom needed

        nearest = distance_transform_edt(~self.usable, return_distances=False, return_indices=True)
        return planes[:, nearest[0], nearest[1]]

    def limits(self) -> tuple[float, float] | None:
        """The range to which integers are held: their own, so that 12 bits stay 12 bits."""
        if self.samples.dtype.kind == "f":
            return None
        return float(self.samples.min()), float(self.samples.max())

    def changed_by(self, change: np.ndarray, limits: tuple[float, float] | None) -> np.ndarray:
        """The samples plus a (C, H, W) change in floats. Integers are rounded into `limits`."""
        if self.usable is not None:
            change = change * self.usable
        result = self.samples.copy()
        exact = np.float32 if self.samples.itemsize <= 2 else np.float64
        for index, plane in enumerate(change):
            amount = np.multiply(plane, self.unit, dtype=exact)
            if limits is None:
                largest = np.finfo(result.dtype).max
                with np.errstate(invalid="ignore", over="ignore"):
                    values = np.clip(amount + result[..., index], -largest, largest)
            else:
                values = np.clip(np.rint(amount + result[..., index]), *limits)
            np.copyto(result[..., index], values, casting="unsafe", where=amount != 0)
        return result


def _spread_lines(size: int, count: int, pieces: int) -> np.ndarray:
    if size <= count:
        return np.arange(size)
    run = count // pieces
    starts = ((np.arange(pieces) + 0.5) * size / pieces - run / 2).astype(int)
    return (starts[:, None] + np.arange(run)).ravel()


def _offset_and_unit(samples: np.ndarray, usable: np.ndarray | None) -> tuple[float, float]:
    """The median and the spread of a sparse sample, which a few wild values do not move."""
    step = max(1, int(np.sqrt(samples.shape[0] * samples.shape[1]) // 64)) | 1
    sparse = samples[::step, ::step]
    for values in (sparse, samples):
        if usable is not None:
            values = values[usable[::step, ::step] if values is sparse else usable]
        if not values.size:
            continue
        ordered = np.sort(values, axis=None)
        least, low, middle, high, most = (
            float(ordered[round(share * (ordered.size - 1))]) for share in (0, 0.02, 0.5, 0.98, 1)
        )
        if spread := (high / 2 - low / 2) or (most / 2 - least / 2):
            return middle, spread
    return (middle, 1.0) if values.size else (0.0, 1.0)
