"""How kernels are compiled, and where the result is kept between runs."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# No reference counting: kernels allocate nothing, and their callers keep the arrays alive.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

inner = numba.njit(no_cpython_wrapper=True, **_OPTIONS)


def _cache_folder() -> Path | None:
    """A writable folder named after the kernels' source, or None if there is none.

    numba notices a change only in the file of the cached function, not in those it calls.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    user_cache = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    roots: tuple[str | Path | None, ...] = (
        os.environ.get("NUMBA_CACHE_DIR"),
        Path(user_cache or "~/.cache", "kopa"),
        Path(__file__).parent / "__pycache__",
    )
    for root in filter(None, roots):
        try:
            folder = Path(root, name).expanduser()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):
            continue
        return folder
    return None


CACHE_FOLDER = _cache_folder()


def entry(function: Callable[..., Any]) -> Any:
    """Compile a kernel that Python calls, and cache it on disk."""
    host_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(CACHE_FOLDER)
    try:
        return numba.njit(cache=CACHE_FOLDER is not None, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = host_setting
