"""The file formats and what each can hold. Free of numpy, so planning and `--help` can use it."""

from dataclasses import dataclass
from pathlib import PurePath

from kopa_cli.errors import KopaError

DEFAULT_MAX_PIXELS = 500_000_000


@dataclass(frozen=True)
class Format:
    """A file format. `holds` and `depths` say what a picture converted to it can keep."""

    name: str
    codec: str  # its module in `codecs`
    extensions: tuple[str, ...]  # the usual one first
    holds: frozenset[str]
    depths: tuple[int, ...] = ()  # bits of an unsigned sample; empty if any number type will do
    longest_side: int = 2**31 - 1


def _format(
    name: str, codec: str, extensions: str, holds: str, *depths: int, side: int = 2**31 - 1
) -> Format:
    return Format(name, codec, tuple(extensions.split()), frozenset(holds.split()), depths, side)


_TAGS = "icc exif xmp resolution"
PNG = _format("PNG", "png", ".png .apng", f"alpha frames timing text cicp {_TAGS}", 1, 8, 16)
JPEG = _format("JPEG", "jpeg", ".jpg .jpeg .jpe .jfif", f"cmyk lossy text {_TAGS}", 8, side=65500)
TIFF = _format("TIFF", "tiff", ".tif .tiff .btf", f"alpha frames sizes cmyk channels text {_TAGS}")
WEBP = _format("WebP", "webp", ".webp", f"alpha frames timing lossy {_TAGS}", 8, side=16383)
AVIF = _format(
    "AVIF", "avif", ".avif", f"alpha frames timing lossy cicp {_TAGS}", 8, 10, 12, side=32768
)
HEIC = _format(
    "HEIC", "heic", ".heic .heif .hif", f"alpha frames sizes lossy cicp {_TAGS}", 8, 10, 12
)
GIF = _format("GIF", "gif", ".gif", "alpha frames timing text icc xmp", 8, side=65535)
BMP = _format("BMP", "bmp", ".bmp", "alpha icc resolution", 1, 8)
PNM = _format("PNM", "pnm", ".pnm .pgm .ppm .pbm", "frames sizes text", *range(1, 17))
PAM = _format("PAM", "pnm", ".pam", "alpha frames sizes text", *range(1, 17))
NPY = _format("NumPy", "npy", ".npy", "alpha frames channels")

FORMATS = (PNG, JPEG, TIFF, WEBP, AVIF, HEIC, GIF, BMP, PNM, PAM, NPY)
FORMAT_CHOICES = ", ".join(each.extensions[0][1:] for each in FORMATS)
_BY_EXTENSION = {extension: each for each in FORMATS for extension in each.extensions}


@dataclass(frozen=True)
class Encoding:
    """How to write a file: `--format`, `--quality` and `--strip`."""

    format: Format | None = None  # None keeps the input's
    quality: int | None = None  # 1 to 100; None is high, or lossless where the input was
    strip: bool = False


def format_named(extension: str) -> Format:
    """The format of an extension such as `jpg` or `.TIFF`."""
    found = _BY_EXTENSION.get("." + extension.lower().removeprefix("."))
    if found is None:
        raise KopaError(f"kopa cannot write {extension!r} files; use one of {FORMAT_CHOICES}")
    return found


def format_of_name(path: PurePath) -> Format | None:
    """The format that a file's name claims, which need not be the one it has."""
    return _BY_EXTENSION.get(path.suffix.lower())
