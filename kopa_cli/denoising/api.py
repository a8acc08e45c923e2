"""`kopa_cli.denoise`: arrays in, arrays out."""

import numpy as np
from numpy.typing import ArrayLike

from kopa_cli.denoising.frame import denoise_frame
from kopa_cli.errors import KopaError
from kopa_cli.options import Options


def denoise(
    array: ArrayLike,
    method: str = "standard",
    sigma: float | None = None,
    *,
    strength: float = 1.0,
    chroma_strength: float | None = None,
    colour: bool | None = None,
    threads: int | None = None,
) -> np.ndarray:
    """A denoised copy of an (H, W) or (H, W, C) array, of the same shape and type.

    `method` is "fast", "standard", "best" or "paper". `sigma` is the deviation of white noise, in
    the array's own units; without it the noise is estimated. `strength` scales the noise, and 0
    changes nothing; `chroma_strength` does that for colour differences, and follows `strength`.

    Channels are read as in an image file: grey, grey and alpha, RGB, or RGBA. Alpha is kept as it
    is. With `colour=False`, or more than four, every channel is denoised on its own.
    NaN and infinite values stay where they are. Floats are never clipped or rescaled.

    Raises `KopaError` for an array or an option that cannot be used.
    """
    options = Options(method, sigma, strength, chroma_strength, threads=threads)
    image = np.asarray(array)
    if image.dtype.kind not in "buif" or image.ndim not in (2, 3) or not image.size:
        raise KopaError(
            f"cannot denoise {image.dtype} values of shape {image.shape}; "
            "give real numbers, as (height, width) or (height, width, channels)"
        )
    samples = np.atleast_3d(image)
    channels = samples.shape[2]
    if colour and channels not in (3, 4):
        raise KopaError(f"colour needs 3 or 4 channels, and the array has {channels}")
    has_alpha = colour is not False and channels in (2, 4)
    denoised = denoise_frame(
        samples[..., :-1] if has_alpha else samples,
        options,
        colour=colour is not False and channels in (3, 4),
        visible=samples[..., -1] != 0 if has_alpha else None,
    ).pixels
    if has_alpha:
        denoised = np.concatenate([denoised, samples[..., -1:]], axis=2, dtype=image.dtype)
    return denoised.reshape(image.shape)
