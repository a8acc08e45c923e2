"""The names of kopa's outputs, and how to recognise them again."""

import json
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from kopa_cli.files.formats import format_of_name
from kopa_cli.files.sniffing import format_of_content

MARK = ".denoised"
HEATMAP_SUFFIX = ".ic.png"
REPORT_SUFFIX = ".report.json"


def heatmap_of(output: Path) -> Path:
    return output.with_name(output.stem + HEATMAP_SUFFIX)


def report_of(output: Path) -> Path:
    return output.with_name(output.stem + REPORT_SUFFIX)


def short_name(source: Path, extension: str | None) -> str:
    stem = source.stem if format_of_name(source) else source.name
    return f"{stem}{MARK}{extension or _own_extension(source)}"


def long_names(source: Path, extension: str | None) -> Iterator[str]:
    """For inputs that share a stem: a.jpg.denoised.jpg, then a.jpg.2.denoised.jpg and so on."""
    extension = extension or _own_extension(source)
    yield f"{source.name}{MARK}{extension}"
    for number in count(2):
        yield f"{source.name}.{number}{MARK}{extension}"


def recorded_paths(output: Path) -> tuple[Path, Path] | None:
    """The input and output named by the report that goes with `output`, if there is one."""
    try:
        report = json.loads(report_of(output).read_bytes())
        return (Path(report["input"]), Path(report["output"])) if "method" in report else None
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None


def belongs_to_namesake(output: Path, source: Path) -> bool:
    """Whether `output`'s stem is in use for another input, as a.png's is when a.jpg wants it."""
    recorded = recorded_paths(output)
    return recorded is not None and recorded[0].name != source.name


def is_own_output(path: Path) -> bool:
    """By the mark in its name or, if the user chose the name, by the report beside it."""
    is_heatmap = path.name.endswith(HEATMAP_SUFFIX)
    image = path.with_name(path.name.removesuffix(HEATMAP_SUFFIX) + ".png") if is_heatmap else path
    if image.stem.endswith(MARK):
        return True
    recorded = recorded_paths(image)
    return recorded is not None and (is_heatmap or recorded[1].name == path.name)


def _own_extension(source: Path) -> str:
    if format_of_name(source):
        return source.suffix
    found = format_of_content(source)
    return found.extensions[0] if found else ".png"  # The input is about to be refused anyway.
