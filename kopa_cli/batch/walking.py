"""Finding the images under a folder."""

import os
from collections import deque
from collections.abc import Iterator
from pathlib import Path

from kopa_cli.batch.failures import explain
from kopa_cli.batch.jobs import Outcome
from kopa_cli.batch.names import is_own_output
from kopa_cli.files.formats import format_of_name
from kopa_cli.files.sniffing import is_image

is_folder = os.path.isdir  # Path.is_dir raises on a forbidden or overlong path.


def walk(top: Path) -> Iterator[Path | Outcome]:
    """The images under `top` in name order, and a failure for each folder that cannot be read.

    Hidden entries and kopa's own outputs are left out. Links are followed, but no folder is
    entered twice, and last of all, so that a folder's own name wins over a link to it.
    """
    seen: set[tuple[int, int]] = set()
    folders = deque([top])
    while folders:
        folder = folders.popleft()
        try:
            if (identity := identity_of(folder)) in seen:
                continue
            seen.add(identity)
            entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
        except OSError as error:
            yield Outcome.failure(folder, explain(error))
            continue
        inner = [path for path in entries if is_folder(path)]
        folders.extendleft(path for path in reversed(inner) if not path.is_symlink())
        folders.extend(path for path in inner if path.is_symlink() and not _leads_up(path, top))
        yield from filter(_is_input, entries)


def identity_of(path: Path) -> tuple[int, int]:
    """The same for every name of one file."""
    status = path.stat()
    return status.st_dev, status.st_ino


def _leads_up(link: Path, top: Path) -> bool:
    """A link to a folder above `top` is a loop too, and would pull in all of `top`'s neighbours."""
    return top.resolve().is_relative_to(link.resolve())


def _is_input(path: Path) -> bool:
    try:
        return is_image(path) and not is_own_output(path)
    except OSError:
        return format_of_name(path) is not None  # Opening it will report the cause.
