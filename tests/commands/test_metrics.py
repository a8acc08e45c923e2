import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from kopa_cli.reporting import metrics
from kopa_cli.reporting.report import to_json


def figures(result, clean):
    comparison = metrics.Comparison()
    comparison.add(np.atleast_3d(result), np.atleast_3d(clean))
    return comparison.as_report()


def pair(shape):
    rng = np.random.default_rng(0)
    clean = rng.random(shape)
    return clean + 0.1 * rng.standard_normal(shape), clean


@pytest.mark.parametrize("band", [1, 300, 1 << 20])
def test_bands_add_up_to_the_whole(band, monkeypatch):
    monkeypatch.setattr(metrics, "BAND_PIXELS", band)
    result, clean = pair((37, 29, 3))
    found = figures(result, clean)
    assert found["psnr"] == pytest.approx(peak_signal_noise_ratio(clean, result, data_range=1))
    ssim = structural_similarity(clean, result, data_range=1, channel_axis=2)
    assert found["ssim"] == pytest.approx(ssim)


def test_missing_values_are_left_out():
    result, clean = pair((30, 30))
    expected = figures(result[:20], clean[:20])
    result[20:25], clean[25:] = np.nan, np.inf
    assert figures(result, clean) == pytest.approx(expected)


def test_undefined_figures_are_none():
    flat = np.zeros((3, 3), np.uint8)
    assert figures(flat, flat) == {"psnr": None, "ssim": None, "relative_error": None}


def test_json_is_strict():
    report = {"a": np.array([np.nan, 1]), "b": (np.float32("inf"), np.int64(2))}
    assert to_json(report) == '{"a": [null, 1.0], "b": [null, 2]}'
