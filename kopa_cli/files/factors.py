"""The factor file: an `.npz` of plain arrays, laid out as docs/fit.md describes."""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from kopa_cli.errors import KopaError
from kopa_cli.files.formats import DEFAULT_MAX_PIXELS
from kopa_cli.files.model import check_size
from kopa_cli.kronecker.terms import Approximation, Term

VERSION = 1
_MAKE_AGAIN = "make one with kopa fit --factors"


def write_factors(stream: BinaryIO, approximation: Approximation, dtype: np.dtype) -> None:
    """`dtype` is the sample type of the image that was fitted."""
    terms = approximation.terms
    arrays = {
        "version": np.array(VERSION),
        "shape": np.array(approximation.shape),
        "fitted_shape": np.array(approximation.fitted_shape),
        "dtype": np.array(dtype.name),
        "mean": approximation.mean,
        "weights": np.array([term.weight for term in terms]),
        "configs": np.array(approximation.configs),
    }
    for index, term in enumerate(terms):
        arrays |= {f"a{index}": term.a, f"b{index}": term.b}
    np.savez(stream, allow_pickle=False, **arrays)


def read_factors(
    source: Path | bytes, max_pixels: int = DEFAULT_MAX_PIXELS
) -> tuple[Approximation, np.dtype]:
    """The approximation, and the sample type of the image that it was fitted to."""
    content = source if isinstance(source, bytes) else source.read_bytes()
    if not content.startswith(b"PK"):
        raise KopaError(f"this is not a factor file; {_MAKE_AGAIN}")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            _check_version(arrays)
            return _approximation(arrays, max_pixels), _sample_type(arrays)
    except KopaError:
        raise
    except Exception as error:  # zipfile, zlib and numpy fail with errors of every class.
        detail = " ".join(str(error).split())[:100] or type(error).__name__
        raise KopaError(f"the factor file is damaged ({detail}); {_MAKE_AGAIN}") from error


def _check_version(arrays: Mapping[str, np.ndarray]) -> None:
    if "version" not in arrays:
        raise KopaError(f"this archive has no version, so is not a factor file; {_MAKE_AGAIN}")
    version = _numbers(arrays, "version", "iu").item()
    if version > VERSION:
        raise KopaError(
            f"the factor file is version {version}, and this kopa reads up to {VERSION};"
            " upgrade kopa"
        )
    _require(version >= 1, "version")


def _approximation(arrays: Mapping[str, np.ndarray], max_pixels: int) -> Approximation:
    shape = tuple(_numbers(arrays, "shape", "iu").tolist())
    _require(len(shape) in (2, 3) and min(shape) > 0, "shape")
    check_size(shape[0] * shape[1], max_pixels)
    rows, columns = _numbers(arrays, "fitted_shape", "iu").tolist()
    _require(shape[0] <= rows < 2 * shape[0] and shape[1] <= columns < 2 * shape[1], "fitted_shape")
    mean, weights = _numbers(arrays, "mean", "f"), _numbers(arrays, "weights", "f")
    _require(mean.shape == (math.prod(shape[2:]),), "mean")
    configs = _numbers(arrays, "configs", "iu")
    _require(weights.ndim == 1 and configs.shape == (weights.size, 2), "configs")
    terms = []
    first_of: dict[tuple[int, int], Term] = {}
    for index, ((m, n), weight) in enumerate(zip(configs.tolist(), weights.tolist(), strict=True)):
        a, b = _numbers(arrays, f"a{index}", "f"), _numbers(arrays, f"b{index}", "f")
        terms.append(Term((m, n), weight, a, b))
        first = first_of.setdefault((m, n), terms[-1])
        is_like_first = (a.shape, b.shape) == (first.a.shape, first.b.shape)
        _require(is_like_first and _covers(a, b, (rows, columns, *shape[2:])), f"term {index}")
    peaks = [abs(term.weight) * _peak(term.a) * _peak(term.b) for term in terms]
    _require(math.isfinite(_peak(mean) + sum(peaks)), "the size of the values")
    return Approximation(shape, (rows, columns), mean, tuple(terms))


def _peak(array: np.ndarray) -> float:
    return float(np.abs(array).max())


def _covers(a: np.ndarray, b: np.ndarray, shape: tuple[int, ...]) -> bool:
    """Whether a ⊗ b covers `shape` with no block to spare."""
    if a.ndim != 2 or b.ndim != len(shape) or b.shape[2:] != shape[2:]:
        return False
    sides = zip(a.shape, b.shape, shape, strict=False)
    return all(0 < side <= size and count == -(-size // side) for count, side, size in sides)


def _sample_type(arrays: Mapping[str, np.ndarray]) -> np.dtype:
    dtype = np.dtype(arrays["dtype"].item())
    _require(dtype.kind in "biuf", "dtype")
    return dtype


def _numbers(arrays: Mapping[str, np.ndarray], name: str, kinds: str) -> np.ndarray:
    if name not in arrays:
        raise ValueError(f"{name} is missing")
    array = arrays[name]
    _require(array.dtype.kind in kinds and np.isfinite(array).all(), name)
    return array


def _require(holds: object, name: str) -> None:
    if not holds:
        raise ValueError(f"{name} is not valid")
