"""The paper's figures, and the command that rebuilds them."""

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.paper import published, simulations
from benchmarks.paper.__main__ import main
from benchmarks.paper.study import grey_images, with_noise
from benchmarks.paper.table import trials, truncations
from kopa_cli import denoise, fit, select


@pytest.fixture(scope="module")
def images(data):
    return grey_images(data)


@pytest.mark.parametrize("name", published.TABLE)
def test_the_table_within_two_per_cent(images, name):
    config, _, errors = truncations(next(each for each in trials(images) if each.name == name))
    assert config == ((5, 6) if name in ("cameraman", "mandril") else (6, 6))
    for column in ("SVD", "KoPA", "mSVD", "mKoPA"):
        assert errors[column] == pytest.approx(published.TABLE[name][column], rel=0.02), column


def test_knowing_neither_terms_nor_sigma_beats_the_papers_best_number_of_terms(images):
    ratios = [
        trial.error(denoise(trial.noisy, "paper")) / published.TABLE[trial.name]["mKoPA"]
        for trial in trials(images)
    ]
    assert len(ratios) == 8
    assert np.mean(ratios) < 0.80  # measured: 0.79


@pytest.mark.parametrize(("config", "explained"), published.EXPLAINED.items())
def test_variance_of_the_cameraman_explained_by_one_term(images, config, explained):
    assert fit(images["cameraman"], 1, config=config).explained == pytest.approx(
        explained, abs=5e-5
    )


@pytest.mark.parametrize(("criterion", "sigma"), published.CHOICES)
def test_choices_for_the_cameraman(images, criterion, sigma):
    expected = [published.CHOICES[criterion, sigma]]
    if (criterion, sigma) == ("bic", 0):
        expected.insert(0, (7, 7))  # The paper prints what its formula puts second.
    ranking = select(with_noise(images["cameraman"], sigma, 0), criterion).ranking()
    assert ranking[: len(expected)] == expected


def test_the_command_works_without_the_papers_images(tmp_path, monkeypatch):
    monkeypatch.setattr(published, "CHOICES", {("bic", 0.1): (6, 6)})
    result = CliRunner().invoke(main, ["cameraman", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    assert "| BIC at σ = 0.1 | (6, 6), then" in (tmp_path / "cameraman.md").read_text("utf-8")
    assert len(list(tmp_path.glob("*.png"))) == 3


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_mse_switches_on_where_theory_says(share):
    rng, design = np.random.default_rng(0), simulations.Design(7, (3, 3), runs=1)
    pattern, noise = simulations.with_gap(share, rng, *design.factor_shapes), design.noise(rng)
    threshold = np.sqrt(1 / (2 * share))
    assert select(0.85 * threshold * pattern + noise, "mse").config != design.config
    assert select(1.15 * threshold * pattern + noise, "mse").config == design.config
