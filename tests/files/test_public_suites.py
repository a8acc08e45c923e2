"""Every file of PngSuite, the orientation examples and the TIFF samples, through the command."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from numpy.testing import assert_array_equal

from tests.commandline import denoise, files_under, json_lines
from tests.files.roundtrip import error, opened, png_chunks, shown


def outputs(sources, *options):
    assert sources
    result = denoise(*sources, "-o", "out/", "--overwrite", "--json", "--no-report", *options)
    assert result.exit_code == 0, result.output
    reports = json_lines(result.stdout)
    assert len(reports) == len(sources)
    return [
        (Path(each["input"]).read_bytes(), Path(each["output"]).read_bytes()) for each in reports
    ]


def pngs(data, valid):
    return [path for path in (data / "pngsuite").rglob("*.png") if valid != (path.name[0] == "x")]


def test_valid_pngsuite_files_come_back_whole(data):
    for before, after in outputs(pngs(data, True), "--strength", 0):
        assert_array_equal(
            imagecodecs.png_decode(after), imagecodecs.png_decode(before), strict=True
        )
        old, new = png_chunks(before), png_chunks(after)
        for kind in (b"gAMA", b"cHRM", b"tEXt", b"zTXt", b"iTXt", b"tIME", b"eXIf", b"pHYs"):
            assert new.get(kind) == old.get(kind)


def test_valid_pngsuite_files_are_denoised(data):
    for before, after in outputs(pngs(data, True), "--method", "fast"):
        old, new = (np.atleast_3d(imagecodecs.png_decode(each)) for each in (before, after))
        assert (new.shape, new.dtype) == (old.shape, old.dtype)
        assert new.shape[2] % 2 or np.array_equal(new[..., -1], old[..., -1])


def test_invalid_pngsuite_files_are_refused(data):
    sources = pngs(data, False)
    result = denoise(*sources, "-o", "out/", "--json")
    assert result.exit_code == 1
    errors = [line["error"] for line in json_lines(result.stdout)]
    assert len(errors) == len(sources) == 14
    assert all("damaged" in each for each in errors)
    assert files_under() == []


def test_orientation_examples_stay_the_same_way_up(data):
    sources = sorted((data / "orientation").glob("*.jpg"))
    for before, after in outputs(sources, "--strength", 0, "--strip"):
        assert error(shown(after, "L"), shown(before, "L")) < 1.5
        assert opened(after).info.get("icc_profile") == opened(before).info.get("icc_profile")


def test_tiff_samples_come_back_whole(data):
    sources = sorted((data / "tiff").glob("*.tif"))
    for options in (("--strength", 0), ("--method", "fast")):
        for pair in outputs(sources, *options):
            old, new = (tifffile.TiffFile(io.BytesIO(each)) for each in pair)
            assert new.series[0].axes == old.series[0].axes
            assert new.pages[0].resolution == old.pages[0].resolution
            assert str(new.imagej_metadata) == str(old.imagej_metadata)
            before, after = old.asarray(), new.asarray()
            assert (after.shape, after.dtype) == (before.shape, before.dtype)
            assert error(after, before) <= (0 if "--strength" in options else 0.2 * before.std())
