import io
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from kopa_cli import fit
from tests.commandline import (
    files_under,
    in_empty_folder,  # noqa: F401
    json_lines,
    kopa,
    load,
    noisy,
    save,
    scene,
)


def test_it_prints_kopa_beside_the_svd_and_writes_nothing():
    expected, printed = fit(noisy(), 2), kopa("fit", save("a.png"), "--terms", 2).stdout
    assert re.search(rf"KoPA +2 +{expected.parameters} +{expected.explained:.2%}\n +SVD", printed)
    assert files_under() == ["a.png"]


def test_the_report_within_a_budget():
    options = ["--params", 400, "--hybrid", "--reference", save("clean.png", scene())]
    (report,) = json_lines(kopa("fit", save("a.png"), *options, "--json").stdout)
    expected = fit(noisy(), params=400, hybrid=True)
    assert report["configs"] == [list(config) for config in expected.configs]
    assert (report["terms"], report["explained"]) == (len(expected.terms), expected.explained)
    assert report["svd"]["parameters"] <= report["parameters"] <= 400
    error = np.mean((expected.reconstruct() - scene()) ** 2) / scene().var()
    assert report["relative_error"] == pytest.approx(error)


def test_an_image_is_rounded_and_clipped_and_a_matrix_is_not():
    pixels = np.where(noisy() > 120, 255, 0).astype(np.uint8)
    expected = fit(pixels, 2).reconstruct()
    assert expected.max() > 256
    for output in ("b.png", "b.npy"):
        kopa("fit", save("a.png", pixels), "--terms", 2, "-o", output)
    assert_array_equal(np.load("b.npy"), expected)
    assert_array_equal(load("b.png"), expected.clip(0, 255).round())
    piped = kopa("fit", "-", "--terms", 2, "-o", "-", stdin=Path("a.png").read_bytes())
    assert_array_equal(Image.open(io.BytesIO(piped.stdout_bytes)), load("b.png"))


def test_a_reference_adds_the_error_curves_to_the_plot():
    kopa("fit", save("a.png"), "--plot", "one.png")
    kopa("fit", "a.png", "--plot", "two.png", "--reference", save("clean.png", scene()))
    one, two = load("one.png"), load("two.png")
    assert two.shape[1] == 2 * one.shape[1]
    for panel in (one, *np.hsplit(two, 2)):
        for colour in ("0072b2", "d55e00"):
            assert (panel == list(bytes.fromhex(colour))).all(axis=2).sum() > 200


def test_more_terms_than_exist_is_said():
    result = kopa("fit", save("a.png", noisy(4)), "--terms", 99, "--config", "1,1", "--json")
    assert "only 4 terms" in result.stderr
    assert json_lines(result.stdout)[0]["explained"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--terms 2 --params 500", 2, "contradict"),
        ("--hybrid --config 1,1", 2, "contradict"),
        ("--terms 0", 2, "--terms"),
        ("-o b.xyz", 2, "names no format"),
        ("-o b.png --plot b.png", 2, "same name"),
        ("-o - --json", 2, "stdout"),
        ("--params 5", 1, "at least 96"),
        ("--config 9,9", 1, "no configuration 9,9"),
        ("--reference small.png", 1, "shape"),
        ("-o a.png --overwrite", 1, "also an input"),
        ("-o small.png", 1, "--overwrite"),
        ("-o b.png --plot a.png/p.png", 1, "cannot write"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_no_file(options, status, message):
    save("small.png", noisy(8))
    result = kopa("fit", save("a.png"), "--factors", "f.npz", *shlex.split(options))
    assert (result.exit_code, len(result.stderr.splitlines())) == (status, 1)
    assert message in result.stderr
    assert files_under() == ["a.png", "small.png"]
