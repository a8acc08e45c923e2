"""Depth, type, scale, alpha and size, through the command."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms

from tests.files.roundtrip import (
    assert_cleaner,
    clean,
    denoised,
    encoded,
    error,
    noisy,
    opened,
    rewritten,
    shown,
)

WRITERS = {
    "png": lambda stream, array: stream.write(imagecodecs.png_encode(array)),
    "tif": tifffile.imwrite,
    "npy": np.save,
}
READERS = {
    "png": lambda s: imagecodecs.png_decode(s.read()),
    "tif": tifffile.imread,
    "npy": np.load,
}


def through(extension, array, *options):
    stream = io.BytesIO()
    WRITERS[extension](stream, array)
    return READERS[extension](io.BytesIO(denoised(stream.getvalue(), f"a.{extension}", *options)))


@pytest.mark.parametrize(
    ("extension", "channels"), [("png", 2), ("png", 3), ("png", 4), ("tif", 3)]
)
def test_sixteen_bits_keep_their_low_bits(extension, channels):
    array = noisy(np.uint16, channels)
    assert_array_equal(through(extension, array, "--strength", 0), array, strict=True)
    after, colours = through(extension, array), 1 if channels == 2 else 3
    assert_cleaner(after[..., :colours], array[..., :colours], clean(colours) * 65535)
    assert_array_equal(after[..., colours:], array[..., colours:])
    assert len(np.unique(after[..., 0] % 257)) > 200


@pytest.mark.parametrize("extension", ["tif", "npy"])
@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [("u2", 0, 4095), (">u2", 0, 4095), ("i2", -900, 900), ("i4", -1e8, 1e8), (">f4", -3, 700)],
)
def test_type_and_scale_are_kept(extension, dtype, low, high):
    array = (low + noisy(float) * (high - low)).astype(dtype)
    after = through(extension, array)
    assert after.dtype == (array.dtype if extension == "npy" else array.dtype.newbyteorder("="))
    assert_cleaner(after, array, low + clean() * (high - low))


@pytest.mark.parametrize("extension", ["tif", "npy"])
def test_values_that_are_not_finite_stay_and_spoil_no_neighbour(extension):
    array = noisy(np.float32)
    array[5, 5], array[20, 30], array[33, 8] = np.nan, np.inf, -np.inf
    after, finite = through(extension, array), np.isfinite(array)
    assert_array_equal(after[~finite], array[~finite])
    assert np.abs(after - clean())[finite].max() < 0.1


def test_palette_transparency_is_kept():
    picture = Image.fromarray(noisy(np.uint8, 3)).quantize(16)
    before = encoded(picture, "PNG", transparency=bytes(range(0, 256, 16)))
    assert_array_equal(shown(denoised(before, "icon.png"))[..., 3], shown(before)[..., 3])


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "WEBP"])
def test_garbage_under_alpha_makes_no_fringe(kind):
    array = noisy(np.uint8, 4)
    array[..., 3] = 255 * (np.arange(56) < 40)
    results = []
    for garbage in (0, np.random.default_rng(0).integers(0, 256, (40, 16, 3))):
        array[:, 40:, :3] = garbage
        before = encoded(array, kind, lossless=True, exact=True)
        results.append(shown(denoised(before, f"cutout.{kind.lower()}"))[0])
        assert_array_equal(results[-1][..., 3], array[..., 3])
    assert_array_equal(results[0][:, :40], results[1][:, :40])
    assert error(results[1][:, 38:40, :3], clean(3)[:, 38:40] * 255) < 7


@pytest.mark.parametrize("kind", ["JPEG", "TIFF"])
@pytest.mark.parametrize("options", [(), ("--format", "png")], ids=["same format", "as png"])
def test_cmyk_looks_the_same(kind, options):
    inks, truth = (
        Image.frombytes("CMYK", (56, 40), (array // (1, 1, 1, 2)).astype(np.uint8).tobytes())
        for array in (noisy(np.uint8, 4), clean(4) * 255)
    )
    before = encoded(inks, kind, **{"quality": 98} if kind == "JPEG" else {})
    after = denoised(before, f"print.{kind.lower()}", *options)
    assert opened(after).mode == ("RGB" if options else "CMYK")
    assert_cleaner(shown(after, "RGB"), shown(before, "RGB"), np.asarray(truth.convert("RGB")))


def press_profile():
    """An ICC profile for a press whose inks are nothing like the ideal ones."""
    corners = np.indices((2,) * 4).reshape(4, -1).T
    # All four make a true black, since versions of littlecms compensate any other differently.
    lab = (255, 128, 128) + corners @ [[-30, 20, 0], [-40, 0, -20], [-20, -20, 20], [-165, 0, 0]]
    ramp, identity = bytes(range(256)), (np.eye(3) * 65536).astype(">i4").tobytes()
    table = b"mft1" + bytes([0, 0, 0, 0, 4, 3, 2, 0]) + identity
    table += ramp * 4 + lab.astype(np.uint8).tobytes() + ramp * 3
    header = struct.pack(">I4xI12s12x4s88x", 144 + len(table), 2 << 24, b"prtrCMYKLab ", b"acsp")
    return header + struct.pack(">I4sII", 1, b"A2B0", 144, len(table)) + table


@pytest.mark.parametrize("kind", ["JPEG", "TIFF"])
def test_cmyk_becomes_rgb_through_its_profile(kind):
    inks = Image.frombytes("CMYK", (56, 40), noisy(np.uint8, 4).tobytes())
    before = encoded(inks, kind, icc_profile=press_profile())
    press, screen = io.BytesIO(press_profile()), ImageCms.createProfile("sRGB")
    printed = ImageCms.profileToProfile(opened(before), press, screen, outputMode="RGB")
    after, _ = rewritten(before, "png")
    assert error(shown(after, "RGB")[0], np.asarray(printed)) < 1
    assert error(shown(before, "RGB")[0], np.asarray(printed)) > 20
    assert "icc_profile" not in opened(after).info


@pytest.mark.parametrize("size", [(1, 1), (1, 50), (50, 1), (3, 3)])
@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "WEBP", "BMP", "GIF", "PPM", "AVIF"])
def test_tiny_pictures_keep_their_size(kind, size):
    before = encoded(noisy(np.uint8, 3, size=size), kind)
    after = denoised(before, f"tiny.{kind.lower()}")
    assert shown(after).shape == (1, *size, 4)
    assert error(shown(after), shown(before)) < 20


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "BMP", "PPM"])
def test_a_one_bit_scan_stays_one_bit(kind):
    scan = clean(size=(40, 53)) > 0.5
    after = opened(denoised(encoded(scan, kind), f"scan.{kind.lower()}"))
    assert after.mode == "1"
    assert np.mean(np.asarray(after.convert("L")) // 255 != scan) < 0.01


@pytest.mark.parametrize(
    ("name", "kind"),
    [("PHOTO.JPG", "JPEG"), ("really a png.jpg", "PNG"), ("été [1] (b).tif", "TIFF"), ("x", "BMP")],
)
def test_the_content_tells_the_format(name, kind):
    before = encoded(noisy(np.uint8), kind, **{"quality": 98} if kind == "JPEG" else {})
    assert_cleaner(shown(denoised(before, name), "L"), shown(before, "L"), clean() * 255)
