"""The paper's table of errors on photographs, with kopa's own denoisers beside it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from skimage.restoration import denoise_tv_chambolle

from benchmarks.paper import published
from benchmarks.paper.study import Setting, grey_images, with_noise
from benchmarks.tools import markdown
from kopa_cli import denoise, select
from kopa_cli.kronecker.comparison import kopa_curve, svd_curve

NOISE_PER_DEVIATION = 0.5
# In sigmas. The best is picked with the clean image in hand, like the paper's number of terms.
TV_WEIGHTS = (0.4, 0.55, 0.7, 0.85, 1.0, 1.2)


@dataclass(frozen=True)
class Trial:
    name: str
    clean: np.ndarray
    noisy: np.ndarray
    sigma: float

    def error(self, estimate: np.ndarray) -> float:
        return float(np.mean((estimate - self.clean) ** 2) / self.clean.var())

    def cell(self, column: str, error: float) -> str:
        """Our figure, and the paper's in brackets if it has one."""
        theirs = published.TABLE.get(self.name, {}).get(column)
        return f"{error:.4f}" + (f" ({theirs:.4f})" if theirs else "")


def trials(images: dict[str, np.ndarray]) -> Iterator[Trial]:
    for seed, (name, clean) in enumerate(images.items()):
        sigma = NOISE_PER_DEVIATION * float(clean.std())
        yield Trial(name, clean, with_noise(clean, sigma, seed), sigma)


def truncations(trial: Trial) -> tuple[tuple[int, int], int, dict[str, float]]:
    """BIC's configuration, its best number of terms, and the paper's first four columns."""
    config = select(trial.noisy).config
    svd = svd_curve(trial.noisy, trial.clean).errors
    kopa = kopa_curve(trial.noisy, config, "mirror", trial.clean)
    errors = {"SVD": svd[0], "KoPA": kopa.errors[0], "mSVD": min(svd), "mKoPA": min(kopa.errors)}
    return config, kopa.terms[int(np.argmin(kopa.errors))], errors


def kronecker_columns(setting: Setting) -> str:
    rows = []
    for trial in trials(grey_images(setting.data)):
        config, terms, errors = truncations(trial)
        errors["TV"] = min(
            trial.error(denoise_tv_chambolle(trial.noisy, weight=weight * trial.sigma))
            for weight in TV_WEIGHTS
        )
        errors["paper"] = trial.error(denoise(trial.noisy, "paper"))
        errors["standard"] = _standard(trial)
        rows.append([trial.name, config, terms, *(trial.cell(*item) for item in errors.items())])
    heading = ["image", "config", "best K", *published.COLUMNS, "`paper`", "`standard`"]
    return f"Relative error, with the published one in brackets.\n\n{markdown(heading, rows)}"


def standard_column(setting: Setting) -> str:
    """The one column that changes with the default denoiser, beside the figure it has to beat."""
    rows = [
        [trial.name, f"{_standard(trial):.4f}", published.TABLE.get(trial.name, {}).get("TV", "")]
        for trial in trials(grey_images(setting.data))
    ]
    return markdown(["image", "`standard`", "published TV"], rows)


def _standard(trial: Trial) -> float:
    return trial.error(denoise(trial.noisy, sigma=trial.sigma))
