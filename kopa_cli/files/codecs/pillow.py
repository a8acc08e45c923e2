"""What the codecs that use Pillow share."""

import io
import warnings

import numpy as np
from PIL import Image

from kopa_cli.files.failures import encoder_errors

# Every codec has checked the size against --max-pixels before Pillow sees the file.
Image.MAX_IMAGE_PIXELS = None
# Its remarks on odd EXIF data would go straight to stderr.
warnings.filterwarnings("ignore", module="PIL.TiffImagePlugin")


def open_picture(data: bytes, kind: str) -> Image.Image:
    return Image.open(io.BytesIO(data), formats=[kind])


def encode(pictures: list[np.ndarray], kind: str, **options: object) -> bytes:
    """A still or an animation, from 8-bit samples."""
    first, *others = map(Image.fromarray, pictures)
    stream = io.BytesIO()
    with encoder_errors(kind):
        first.save(stream, kind, save_all=bool(others), append_images=others, **options)
    return stream.getvalue()
