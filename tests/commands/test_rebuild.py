"""Factor files, from `kopa fit --factors` to `kopa rebuild`."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kopa_cli import KopaError
from kopa_cli.files.factors import read_factors
from kopa_cli.options import PAD_MODES
from tests.commandline import (
    files_under,
    in_empty_folder,  # noqa: F401
    kopa,
    load,
    noisy,
    save,
)

# Written once by `kopa fit --terms 2 --hybrid --factors`. Every later kopa has to read it.
VERSION_1 = Path(__file__).with_name("factors-version-1.npz")
ITS_PIXELS = [
    [199, 15, 37, 37, 48, 195, 185],
    [190, 32, 56, 87, 96, 143, 165],
    [55, 33, 182, 184, 21, 33, 130],
    [102, 201, 153, 97, 123, 184, 117],
    [65, 201, 204, 220, 192, 45, 79],
]
IMAGES = {
    "grey": noisy(32),
    "odd colour": np.dstack([noisy(seed=seed)[:37, :21] for seed in range(3)]),
    "16-bit": noisy(20).astype(np.uint16) * 257,
    "1-bit": noisy(20) > 120,
    "one pixel": noisy(1),
}


def refusal(name, *options):
    result = kopa("rebuild", name, "-o", "out.png", *options)
    assert (result.exit_code, len(result.stderr.splitlines())) == (1, 1)
    assert set(files_under()) <= {name}
    return result.stderr


def changed(**changes):
    with np.load(VERSION_1) as arrays:
        np.savez("f.npz", **{k: v for k, v in {**arrays, **changes}.items() if v is not None})
    return "f.npz"


@pytest.mark.parametrize("pad", PAD_MODES)
@pytest.mark.parametrize("name", IMAGES)
def test_rebuild_gives_what_fit_gave(name, pad):
    options = ["--terms", 3, "--hybrid", "--pad", pad, "--factors", "f.npz"]
    kopa("fit", save("a.png", IMAGES[name]), *options, "-o", "fitted.png")
    assert kopa("rebuild", "f.npz", "-o", "rebuilt.png").exit_code == 0
    assert Path("rebuilt.png").read_bytes() == Path("fitted.png").read_bytes()
    rebuilt = load("rebuilt.png")
    assert (rebuilt.shape, rebuilt.dtype) == (IMAGES[name].shape, IMAGES[name].dtype)


@pytest.mark.parametrize("name", ["grey", "odd colour"])
def test_the_manuals_numpy_recipe_rebuilds_it(name):
    kopa(
        "fit",
        save("a.png", IMAGES[name]),
        "--terms",
        3,
        "--factors",
        "out/weave.npz",
        "-o",
        "a.npy",
    )
    page = (Path(__file__).parents[2] / "docs" / "fit.md").read_text("utf-8")
    names = {}
    exec(page.split("## The factor file")[1].split("```python")[1].split("```")[0], names)
    assert_allclose(names["image"], np.load("a.npy"))


def test_version_1_is_still_read():
    assert kopa("rebuild", VERSION_1, "-o", "out.png").exit_code == 0
    assert load("out.png").tolist() == ITS_PIXELS


def test_a_later_version_asks_for_an_upgrade():
    assert "version 2" in (message := refusal(changed(version=2, shape=None)))
    assert "upgrade" in message


@pytest.mark.parametrize(
    "change",
    [
        {"version": "1"},
        {"a1": None},
        {"b0": np.ones((1, 1))},
        {"weights": np.array([np.nan, 1])},
        {"weights": np.array([1.0])},
        {"weights": np.array([None, 1])},
        {"weights": np.array([1e308, 1e308]), "mean": np.array([1.7e308])},
        {"mean": np.zeros(3)},
        {"shape": np.array([0, 7])},
        {"fitted_shape": np.array([600, 700])},
        {"dtype": "object"},
    ],
    ids=str,
)
def test_inconsistent_arrays_are_damage(change):
    assert "damaged" in refusal(changed(**change))


def test_other_files_are_not_factor_files():
    assert "no such file" in refusal("f.npz").lower()
    assert "not a factor file" in refusal(changed(version=None))
    Path("f.npz").write_bytes(b"")
    assert "not a factor file" in refusal("f.npz")


def test_a_claim_of_too_many_pixels_is_refused():
    assert "--max-pixels" in refusal(changed(shape=np.array([10**6, 10**6])))
    assert "--max-pixels" in refusal(changed(), "--max-pixels", 10)


def test_cut_or_corrupted_bytes_never_give_another_picture():
    whole, rng = VERSION_1.read_bytes(), np.random.default_rng(0)
    expected, refused = read_factors(whole)[0].reconstruct(), 0
    for place in rng.integers(len(whole), size=150):
        with pytest.raises(KopaError):
            read_factors(whole[:place])
        corrupt = bytearray(whole)
        corrupt[place] ^= rng.integers(1, 256)
        try:
            assert np.array_equal(read_factors(bytes(corrupt))[0].reconstruct(), expected)
        except KopaError:
            refused += 1
    assert refused > 75  # The rest fall on dates and the like.
