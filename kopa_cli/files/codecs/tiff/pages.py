"""One page of a TIFF file: what its samples mean, and decoding them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PREDICTOR, TIFF, TiffPage

from kopa_cli.errors import KopaError
from kopa_cli.files.codecs.tiff import stacks, tags
from kopa_cli.files.codecs.tiff.layout import Layout
from kopa_cli.files.codecs.tiff.segments import COMPRESSORS
from kopa_cli.files.ifd import Directory, Flavour
from kopa_cli.files.model import Frame, Space, white_level

_SPACES: dict[int, tuple[Space, int]] = {
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
    **dict.fromkeys(
        (PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB),
        ("encoded", 3),
    ),
}
_JPEGS = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_READ_BYTES = 1 << 24  # of compressed data at a time
# A colour table whose neighbours differ by less, on average, is a ramp that tints intensities.
_RAMP_STEP = 0xFFFF / 32


class Page:
    """`description` is the first page's, which speaks for a whole stack."""

    def __init__(self, page: TiffPage, description: bytes) -> None:
        self._page, self._description = page, description
        self.height, self.width = int(page.imagelength), int(page.imagewidth)
        if page.dtype is None or page.compression not in TIFF.DECOMPRESSORS:
            raise NotImplementedError(f"{page.bitspersample} bits, compression {page.compression}")
        if page.dtype.kind == "c":
            raise KopaError("the samples are complex numbers; save their magnitude instead")
        self._stored_type = page.dtype
        ends = [at + size for at, size in zip(page.dataoffsets, page.databytecounts, strict=True)]
        if len(ends) < math.prod(page.chunked) or max(ends) > page.parent.filehandle.size:
            raise ValueError("some of its pixels are missing")

    @property
    def dtype(self) -> np.dtype:
        return self._stored_type if self._palette is None else self._palette.dtype

    @property
    def channels(self) -> int:
        """With alpha."""
        expansion = 0 if self._palette is None else self._palette.shape[1] - 1
        return int(self._page.samplesperpixel) + expansion

    def frames(
        self, directory: Directory, planes: int, flavour: Flavour, contiguous: bool
    ) -> Iterator[Frame]:
        """Its own planes, then those that follow its pixels, up to `planes` in all."""
        layout, page = self._layout(flavour, contiguous), self._page
        # Without the tag that counted them, planes need directories of their own.
        if page.imagedepth == 1 and tags.STK_PLANES not in page.tags:
            layout = replace(layout, followers=planes - 1)
        obsolete = frozenset({tags.COLOUR_MAP} if self._palette is not None else ())
        obsolete |= frozenset() if layout.photometric == PHOTOMETRIC.YCBCR else tags.YCBCR
        metadata = replace(tags.read_metadata(directory, obsolete), layout=layout)
        for samples in self._planes(planes):
            yield replace(self._frame(samples, layout), metadata=metadata)
            metadata = replace(metadata, text=(), extras=())

    def _planes(self, count: int) -> Iterator[np.ndarray]:
        page = self._page
        for index in range(count // page.imagedepth):
            if index == 0:
                block = page.asarray(squeeze=False, maxworkers=1, buffersize=_READ_BYTES)
            else:
                stored = self._stored_type.newbyteorder(page.parent.byteorder)
                start = page.dataoffsets[0] + index * page.nbytes
                block = page.parent.filehandle.read_array(stored, page.size, start)
            # (separate samples, depth, height, width, interleaved samples)
            for plane in block.reshape(page.shaped).transpose(1, 2, 3, 0, 4):
                yield plane.reshape(self.height, self.width, -1)

    def _frame(self, samples: np.ndarray, layout: Layout) -> Frame:
        page, bits = self._page, self._page.bitspersample
        pixels, alpha = layout.split(samples)
        white = white_level(bits) if isinstance(bits, int) and pixels.dtype.kind == "u" else None
        if self._palette is not None:
            pixels, white = self._palette[pixels[..., 0].astype(np.uint16)], None
        space, base = _SPACES.get(layout.photometric, ("grey", 1))
        is_composite = stacks.imagej_count(self._description, b"channels") == pixels.shape[2] > 1
        if pixels.shape[2] != base or is_composite or (base > 1 and tags.LSM_INFO in page.tags):
            space = "channels" if pixels.shape[2] > 1 else "grey"
        premultiplied = EXTRASAMPLE.ASSOCALPHA in layout.extra_samples
        blank = page.nodata if tags.NO_DATA in page.tags else None
        frame = Frame(pixels, space, alpha, white, premultiplied, blank)
        return replace(frame, pixels=layout.flipped(pixels, frame.peak))

    def _layout(self, flavour: Flavour, contiguous: bool) -> Layout:
        page = self._page
        photometric = int(page.photometric) if 262 in page.tags else PHOTOMETRIC.MINISBLACK
        if self._palette is not None:
            photometric = PHOTOMETRIC.RGB if self._palette.shape[1] == 3 else PHOTOMETRIC.MINISBLACK
        elif page.compression in _JPEGS and page.planarconfig == 1 and page.samplesperpixel == 3:
            photometric = PHOTOMETRIC.RGB if photometric == PHOTOMETRIC.YCBCR else photometric
        is_kept = page.compression in COMPRESSORS
        return Layout(
            flavour,
            photometric=photometric,
            extra_samples=self._extra_samples(_SPACES.get(photometric, ("grey", 1))[1]),
            compression=page.compression if is_kept else COMPRESSION.ADOBE_DEFLATE,
            predictor=page.predictor if is_kept else PREDICTOR.NONE,
            planar=page.planarconfig == 2,
            tile=(page.tilelength, page.tilewidth) if page.is_tiled else None,
            contiguous=contiguous,
        )

    def _extra_samples(self, base: int) -> tuple[int, ...]:
        """One sample too many, of no valid kind, is alpha: viewers show it so."""
        count, stated = max(self.channels - base, 0), tuple(self._page.extrasamples)
        if len(stated) == count and set(stated) <= set(EXTRASAMPLE):
            return stated
        return (EXTRASAMPLE.UNASSALPHA,) if count == 1 else (EXTRASAMPLE.UNSPECIFIED,) * count

    @cached_property
    def _palette(self) -> np.ndarray | None:
        """The (N, 1) greys or (N, 3) colours that the samples stand for, if they are indices."""
        if self._page.photometric != PHOTOMETRIC.PALETTE:
            return None
        table = np.asarray(self._page.colormap, np.uint16).reshape(3, -1).T
        is_measured = stacks.is_imagej(self._description) or stacks.is_ome(self._description)
        if is_measured and np.abs(np.diff(table.astype(int), axis=0)).mean() < _RAMP_STEP:
            return None
        if (table == table[:, :1]).all():
            table = table[:, :1]
        high, low = np.divmod(table, 256)
        if not high.any():  # against the standard, but common
            return low.astype(np.uint8)
        return high.astype(np.uint8) if ((low == 0) | (low == high)).all() else table
