"""Cutting a frame into strips or tiles, and compressing them."""

from collections.abc import Callable, Iterator
from functools import partial

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PREDICTOR

from kopa_cli.files.codecs.tiff.layout import Layout
from kopa_cli.files.model import Frame
from kopa_cli.files.samples import packed_rows

# Larger strips compress hardly better, and cost a reader memory.
_STRIP_BYTES = 1 << 18

Segment = bytes | bytearray | memoryview

# Each takes (rows, bytes). All are lossless.
COMPRESSORS: dict[int, Callable[[np.ndarray], Segment]] = {
    COMPRESSION.NONE: np.ndarray.tobytes,
    COMPRESSION.LZW: lambda rows: imagecodecs.lzw_encode(rows.tobytes()),
    COMPRESSION.ADOBE_DEFLATE: lambda rows: imagecodecs.deflate_encode(rows.tobytes()),
    COMPRESSION.DEFLATE: lambda rows: imagecodecs.deflate_encode(rows.tobytes()),
    COMPRESSION.PACKBITS: partial(imagecodecs.packbits_encode, axis=-1),
    COMPRESSION.LZMA: lambda rows: imagecodecs.lzma_encode(rows.tobytes()),
    COMPRESSION.ZSTD: lambda rows: imagecodecs.zstd_encode(rows.tobytes()),
}


def bits_of(frame: Frame) -> int:
    is_packed = frame.white is not None or frame.pixels.dtype == bool
    return frame.peak.bit_length() if is_packed else 8 * frame.pixels.itemsize


def predictor_of(frame: Frame, layout: Layout) -> int:
    """The layout's predictor, where the standard allows it for these samples."""
    suited = PREDICTOR.FLOATINGPOINT if frame.pixels.dtype.kind == "f" else PREDICTOR.HORIZONTAL
    is_packed = bits_of(frame) != 8 * frame.pixels.itemsize
    is_idle = layout.compression in (COMPRESSION.NONE, COMPRESSION.PACKBITS)
    return PREDICTOR.NONE if layout.predictor != suited or is_packed or is_idle else suited


def segment_shape(frame: Frame, layout: Layout) -> tuple[int, int]:
    height, width = frame.pixels.shape[:2]
    if layout.tile:
        return layout.tile
    rows = height if layout.contiguous else _STRIP_BYTES // frame.pixels[0].nbytes
    return min(max(rows, 1), height), width


def encode(frame: Frame, layout: Layout) -> list[Segment]:
    compress, bits = COMPRESSORS[layout.compression], bits_of(frame)
    predictor, order = predictor_of(frame, layout), layout.flavour.order
    return [compress(_as_bytes(part, bits, predictor, order)) for part in _parts(frame, layout)]


def _parts(frame: Frame, layout: Layout) -> Iterator[np.ndarray]:
    height, width, channels = frame.pixels.shape
    rows, columns = segment_shape(frame, layout)
    count = channels + (frame.alpha is not None)
    for samples in [slice(n, n + 1) for n in range(count)] if layout.planar else [slice(None)]:
        for top in range(0, height, rows):
            for left in range(0, width, columns):
                area = np.s_[top : top + rows, left : left + columns]
                alpha = None if frame.alpha is None else frame.alpha[area]
                part = layout.joined(layout.flipped(frame.pixels[area], frame.peak), alpha)
                if layout.tile:
                    part = np.pad(
                        part, ((0, rows - len(part)), (0, columns - part.shape[1]), (0, 0))
                    )
                yield part[..., samples]


def _as_bytes(part: np.ndarray, bits: int, predictor: int, order: str) -> np.ndarray:
    if bits != 8 * part.itemsize:
        return packed_rows(part.reshape(len(part), -1), bits)
    part = np.ascontiguousarray(part, part.dtype.newbyteorder("="))
    if predictor == PREDICTOR.FLOATINGPOINT:  # Its bytes have one order in every file.
        part = imagecodecs.floatpred_encode(part, axis=-2)
    else:
        if predictor == PREDICTOR.HORIZONTAL:
            part = np.diff(part, axis=1, prepend=part.dtype.type(0))
        part = np.ascontiguousarray(part, order + part.dtype.str[1:])
    return part.reshape(len(part), -1).view(np.uint8)
