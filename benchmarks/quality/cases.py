"""The noisy images that the denoisers are given. Everything is on the 0 to 255 scale."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skimage.data

from kopa_cli.files.images import read_array

GREY, COLOUR = "set12", "kodak24"
STAND_INS = {
    GREY: ("camera", "coins", "moon", "brick"),
    COLOUR: ("astronaut", "chelsea", "coffee"),
}


class Shot(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray


@dataclass(frozen=True)
class Case:
    """A set of images with white noise of `sigma`, Poisson noise of `peak`, or noise of its own."""

    images: str
    data: Path | None
    sigma: float | None = None
    peak: float | None = None
    every: int = 1

    @property
    def title(self) -> str:
        name = self.images if self._folder() else "scikit-image's " + ", ".join(self._stand_ins())
        noise = f"σ = {self.sigma}" if self.sigma else f"Poisson, peak {self.peak}"
        some = f", one image in {self.every}" if self.every > 1 and self._folder() else ""
        return f"{name}{some}, {noise if self.sigma or self.peak else 'camera noise'}"

    def is_available(self) -> bool:
        return bool(self._folder() or self._stand_ins())

    def shots(self) -> Iterator[Shot]:
        folder = self._folder()
        if folder and not (self.sigma or self.peak):
            for path in sorted(folder.glob("*_real.*"))[:: self.every]:
                mean = path.with_name(path.name.replace("_real.", "_mean."))
                yield Shot(read_array(path), read_array(mean))
        elif folder:
            for seed, path in list(enumerate(sorted(folder.glob("*.png"))))[:: self.every]:
                yield self._with_noise(read_array(path), seed)
        else:
            for seed, name in enumerate(self._stand_ins()):
                yield self._with_noise(getattr(skimage.data, name)(), seed)

    def _with_noise(self, clean: np.ndarray, seed: int) -> Shot:
        rng = np.random.default_rng(seed)
        if self.peak:
            return Shot(rng.poisson(clean * (self.peak / 255)) * (255 / self.peak), clean)
        return Shot(clean + self.sigma * rng.standard_normal(clean.shape), clean)

    def _folder(self) -> Path | None:
        return self.data / self.images if self.data and (self.data / self.images).is_dir() else None

    def _stand_ins(self) -> tuple[str, ...]:
        return STAND_INS.get(self.images, ())
