import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kopa_cli import KopaError, fit, select
from kopa_cli.kronecker.comparison import kopa_curve, one_term_points, svd_curve, svd_of_size
from kopa_cli.options import PAD_MODES
from tests.kronecker.matrices import blocks_as_rows, photograph, product

REQUESTS = [{}, {"terms": 1}, {"params": 500}, {"hybrid": True}, {"hybrid": True, "params": 500}]


def three_shapes(seed, configs, shape=(128, 128)):
    rng = np.random.default_rng(seed)
    clean = sum(w * product(rng, shape, c) for w, c in zip((1.0, 0.8, 0.6), configs, strict=True))
    return clean, clean + rng.standard_normal(shape) / np.sqrt(clean.size)


@pytest.mark.parametrize("asked", REQUESTS, ids=str)
def test_an_exact_product_with_a_mean_is_one_term(asked):
    rng = np.random.default_rng(0)
    matrix = np.kron(rng.normal(0.3, 1, (6, 5)), rng.normal(0.3, 1, (4, 9)))
    result = fit(matrix, pad="none", **asked)
    assert [(term.a.shape, term.b.shape) for term in result.terms] == [((6, 5), (4, 9))]
    assert_allclose(result.reconstruct(), matrix, atol=1e-5)


@pytest.mark.parametrize("asked", REQUESTS, ids=str)
@pytest.mark.parametrize("pad", PAD_MODES)
@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (6, 10)], ids=str)
def test_flat_and_tiny_matrices_come_back_exactly(shape, pad, asked):
    result = fit(np.full(shape, 0.7), pad=pad, **asked)
    assert (len(result.terms), result.explained) == (1, 1)
    assert_array_equal(result.reconstruct(), np.full(shape, 0.7))


def test_the_criterion_finds_the_number_of_terms():
    assert fit(three_shapes(0, [(3, 4)] * 3)[1]).configs == [(3, 4)] * 3


def test_channels_share_each_a():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((8, 4)), rng.standard_normal((4, 8, 3))
    image = np.kron((a - a.mean())[..., None], b) + np.array([10, 20, 30])
    result = fit(image)
    assert [term.b.shape for term in result.terms] == [(4, 8, 3)]
    assert result.parameters == 3 + 32 + 96 - 1
    assert_allclose(result.reconstruct(), image)


@pytest.mark.parametrize("budget", [128, 500, 1500])
def test_a_budget_finds_the_best_configuration_and_number_of_terms(budget):
    matrix, options = photograph((64, 64)), []
    for m, n in select(matrix).space.candidates:
        rows = blocks_as_rows(matrix - matrix.mean(), 64 >> m, 64 >> n)
        squares = np.linalg.svd(rows, compute_uv=False) ** 2
        costs = 1 + np.cumsum(sum(rows.shape) - 2 * np.arange(1, len(squares) + 1) + 1)
        if count := np.sum(costs <= budget):
            options.append((squares[:count].sum() / squares.sum(), costs[count - 1], (m, n), count))
    explained, parameters, config, count = max(options)
    result = fit(matrix, params=budget)
    assert (result.configs, result.parameters) == ([config] * count, parameters)
    assert result.explained == pytest.approx(explained)


@pytest.mark.parametrize("asked", [{}, {"terms": 3}], ids=str)
@pytest.mark.parametrize(
    "configs",
    [[(2, 5), (5, 2), (3, 3)], [(3, 3), (4, 4), (3, 5)], [(4, 4), (4, 3), (3, 3)]],
    ids=["crossed", "partly nested", "nested"],
)
def test_hybrid_recovers_three_differently_shaped_terms(configs, asked):
    clean, noisy = three_shapes(1, configs)
    result = fit(noisy, hybrid=True, **asked)
    assert sorted(result.configs) == sorted(configs)
    # Least squares keeps about one noise variance for each parameter.
    assert np.sum((result.reconstruct() - clean) ** 2) < 1.3 * result.parameters / clean.size


@pytest.mark.parametrize("pad", PAD_MODES)
@pytest.mark.parametrize("budget", [150, 700])
def test_hybrid_is_never_worse_within_a_budget(pad, budget):
    matrix = photograph((60, 52), sigma=10)
    single, hybrid = (fit(matrix, params=budget, pad=pad, hybrid=flag) for flag in (False, True))
    assert hybrid.parameters <= budget
    assert hybrid.explained >= single.explained


def test_hybrid_gains_on_a_photograph():
    single, hybrid = (fit(photograph(), params=3000, hybrid=flag) for flag in (False, True))
    assert 1 - hybrid.explained < 0.98 * (1 - single.explained)


@pytest.mark.parametrize("asked", [{"params": 700}, {"params": 700, "hybrid": True}], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_choose_between_the_two_names_of_the_svd(seed, asked):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(50, 6)) @ rng.normal(size=(6, 60)) + rng.normal(size=(50, 60))
    assert fit(matrix, **asked).configs.count((0, 6)) == 6


def test_the_svd_beside_it_is_numpys_with_the_papers_count():
    matrix = photograph((40, 56))
    squares = np.linalg.svd(matrix - matrix.mean(), compute_uv=False) ** 2
    curve = svd_curve(matrix)
    assert_allclose(curve.explained, np.cumsum(squares) / squares.sum())
    assert curve.parameters[:2] == [1 + 95, 1 + 95 + 93]
    assert [svd_of_size(matrix, size).terms for size in (10, 188, 189)] == [[1], [1], [2]]


def test_curves_and_points_agree_with_fits():
    clean, noisy = photograph((64, 64)), photograph((64, 64), 25)
    curve, result = kopa_curve(noisy, (3, 3), "mirror", clean), fit(noisy, 4, config=(3, 3))
    assert curve.parameters[3] == result.parameters
    assert curve.errors[3] == pytest.approx(
        np.mean((result.reconstruct() - clean) ** 2) / clean.var()
    )
    points = one_term_points(noisy, result.selection)
    point = points[result.selection.space.candidates.index((3, 3))]
    assert point == pytest.approx((curve.parameters[0], curve.explained[0]))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"terms": 0}, "1 or more"),
        ({"terms": 1, "params": 99}, "not both"),
        ({"hybrid": True, "config": (1, 1)}, "not both"),
        ({"params": 15}, "at least 16"),
    ],
)
def test_bad_requests_are_explained(asked, message):
    with pytest.raises(KopaError, match=message):
        fit(np.eye(8), **asked)
