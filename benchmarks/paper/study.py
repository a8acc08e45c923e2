"""What the studies share: their setting and their images."""

from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np
import skimage.data

from kopa_cli.files.images import read_array

# These come with scikit-image, and are 512 x 512. Its camera is not the paper's cameraman.
STAND_INS = ("camera", "astronaut", "brick", "moon")

data_option = click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with the paper's 512 x 512 images as PNG, in it or in its paper/."
    "  [default: scikit-image's photographs]",
)


@dataclass(frozen=True)
class Setting:
    quick: bool
    data: Path | None
    out: Path

    def keep(self, name: str, png: bytes) -> None:
        (self.out / f"{name}.png").write_bytes(png)


def grey_images(data: Path | None) -> dict[str, np.ndarray]:
    """8-bit photographs in [0, 1], by name."""
    if data is None:
        found = {name: getattr(skimage.data, name)() for name in STAND_INS}
    else:
        folder = data / "paper" if (data / "paper").is_dir() else data
        found = {path.stem: read_array(path) for path in sorted(folder.glob("*.png"))}
    if not found:
        raise click.UsageError(f"{data} has no PNG images; name another folder, or none")
    return {name: np.atleast_3d(pixels).mean(axis=2) / 255 for name, pixels in found.items()}


def with_noise(clean: np.ndarray, sigma: float, seed: int) -> np.ndarray:
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)
