import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.paper.simulations import Design, two_products
from kopa_cli import KopaError, select
from kopa_cli.kronecker import criterion
from kopa_cli.options import PAD_MODES
from tests.kronecker.matrices import photograph, plain_criterion, product, seeds


def lowest(table):
    return np.unravel_index(np.nanargmin(table), table.shape)


@pytest.mark.parametrize("shape", [(64, 128), (60, 84)])
@pytest.mark.parametrize("kappa", ["mse", "aic", "bic", 5.5])
def test_the_table_is_the_formula(shape, kappa):
    matrix = photograph(shape, sigma=20)
    penalty = {"mse": 0, "aic": 2, "bic": np.log(matrix.size)}.get(kappa, kappa)
    expected, selection = plain_criterion(matrix, penalty), select(matrix, kappa, pad="none")
    assert selection.kappa == pytest.approx(penalty)
    assert_allclose(selection.ic, expected, rtol=1e-7)
    assert selection.config == lowest(expected)


@given(seeds, st.integers(1, 5), st.integers(1, 5), st.floats(0, 3))
def test_the_quick_table_has_the_same_winner_at_any_signal_strength(seed, m, n, weight):
    rng = np.random.default_rng(seed)
    matrix = weight * product(rng, (64, 64), (m, n)) + rng.standard_normal((64, 64)) / 64
    expected = plain_criterion(matrix, np.log(matrix.size))
    assert select(matrix.astype(np.float32)).config == lowest(expected)


@pytest.mark.parametrize("sigma", [0, 10, 40])
def test_the_quick_table_of_a_photograph_is_close(sigma):
    matrix = photograph((256, 256), sigma)
    precise, quick = select(matrix), select(matrix.astype(np.float32))
    assert quick.ranking()[:3] == precise.ranking()[:3]
    assert_allclose(quick.ic, precise.ic, rtol=0, atol=0.01 * matrix.size)


def test_a_first_term_that_the_start_vector_misses_is_still_found():
    rng, design = np.random.default_rng(0), Design(9, (4, 4), runs=1)
    matrix = 0.25 * two_products(0.6, rng, *design.factor_shapes) + design.noise(rng)
    assert select(matrix.astype(np.float32)).config == design.config


def test_the_step_limit_of_large_matrices_keeps_the_winner(monkeypatch):
    matrix = photograph((256, 256), 20).astype(np.float32)
    expected = select(matrix).config
    monkeypatch.setattr(criterion, "LARGE_MATRIX", 0)
    assert select(matrix).config == expected


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_exact_product_has_a_finite_criterion_and_wins(dtype):
    rng = np.random.default_rng(0)
    a = rng.standard_normal((8, 4))
    selection = select(np.kron(a - a.mean(), rng.standard_normal((8, 16))).astype(dtype))
    assert selection.config == (3, 2)
    assert np.isfinite(selection.ic).sum() == selection.ic.size - 2


@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1e200])
def test_units_only_shift_the_table(scale):
    matrix = photograph((32, 32), 10)
    shifted = select(scale * (matrix + 1e4)).ic - 2 * matrix.size * np.log(scale)
    assert_allclose(shifted, select(matrix).ic)


@pytest.mark.parametrize("pad", ["mirror", "zero"])
@pytest.mark.parametrize("shape", [(129, 129), (152, 248)])
def test_padding_does_not_hide_the_blocks(pad, shape):
    rng = np.random.default_rng(0)
    matrix = np.kron(rng.standard_normal((32, 32)), np.ones((8, 8)))[: shape[0], : shape[1]]
    selection = select(matrix + rng.standard_normal(shape), pad=pad)
    assert (selection.padded_shape, selection.block_shape) == ((256, 256), (8, 8))
    assert selection.kappa == pytest.approx(np.log(matrix.size))


@pytest.mark.parametrize("pad", PAD_MODES)
def test_flat_and_tiny_matrices(pad):
    assert select([[5]], pad=pad).config == (0, 0)
    flat = select(np.full((16, 16), 0.1), pad=pad)
    assert np.prod(flat.block_shape) == 16  # All fit exactly, so the fewest parameters win.


def test_channels_are_averaged():
    image = np.dstack([photograph((32, 32)), photograph((32, 32)).T, np.eye(32)])
    assert_allclose(select(image).ic, select(image.mean(axis=2)).ic)


def test_a_given_configuration_overrides_the_winner():
    selection = select(photograph(), config=(1, 2))
    assert (selection.config, selection.best) == ((1, 2), select(photograph()).config)


def test_blas_threads_change_nothing_and_are_given_back():
    matrix, tables = photograph((400, 300), 20).astype(np.float32), []
    for threads in (1, 3):
        with threadpool_limits(threads, "blas"):
            before = threadpool_info()
            tables.append(select(matrix).ic)
            assert threadpool_info() == before
    assert_array_equal(*tables)


def test_selection_imports_no_slow_library():
    code = (
        "import sys, kopa_cli; kopa_cli.select([[1, 2, 3]] * 50);"
        "print({'scipy', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([1, 2], {}, "shape"),
        (np.zeros((0, 4)), {}, "at least one value"),
        ([[1, 2], [3]], {}, "rectangular"),
        ([[1j, 2]], {}, "real numbers"),
        ([[np.nan, 2]], {}, "NaN"),
        (np.eye(4), {"kappa": "hqc"}, "bic, aic, mse"),
        (np.eye(4), {"kappa": -1}, "from 0"),
        (np.eye(4), {"pad": "wrap"}, "mirror"),
        (np.eye(4), {"config": (2, 2)}, "other than 0,0 and 2,2"),
        (np.eye(4), {"config": (1.5, 1)}, "whole numbers"),
    ],
)
def test_bad_input_is_explained(matrix, options, message):
    with pytest.raises(KopaError, match=message):
        select(matrix, **options)
