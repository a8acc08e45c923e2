"""Deciding every output before anything is written."""

import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

from kopa_cli.batch import names
from kopa_cli.batch.failures import explain
from kopa_cli.batch.jobs import STREAM, Destination, Job, Outcome, Settings
from kopa_cli.batch.walking import identity_of, is_folder, walk
from kopa_cli.errors import KopaError
from kopa_cli.files.images import open_image

Entry = Path | Outcome  # an input, or why there is none


def plan(
    inputs: Sequence[Path],
    destination: Destination,
    settings: Settings,
    *,
    recursive: bool = False,
    stdin: bytes | None = None,
    tell: Callable[[str], None] = lambda _: None,
) -> list[Job | Outcome]:
    """For each input in order, its job, or its outcome if that is known already.

    `tell` hears how far planning has got.
    """
    expanded = chain.from_iterable(_expand(path, recursive) for path in inputs)
    found = _without_repeats(_counted(expanded, "found {} files", tell))
    sources = [each for each in found if isinstance(each, Path)]
    if destination.file:
        outputs = dict.fromkeys(sources, destination.file)
    else:
        outputs = _name_outputs(_output_folders(sources, inputs, destination.folder), settings)
    checker = _Checker(outputs, settings, named_by_user=destination.file is not None, stdin=stdin)
    entries = _counted(found, f"checked {{}} of {len(found)} files", tell)
    return [checker.decide(each) if isinstance(each, Path) else each for each in entries]


def _counted(
    entries: Iterable[Entry], wording: str, tell: Callable[[str], None]
) -> Iterator[Entry]:
    for count, entry in enumerate(entries, start=1):
        yield entry
        tell(wording.format(count))


def _expand(path: Path, recursive: bool) -> Iterator[Entry]:
    if path == STREAM or not is_folder(path):
        yield path
    elif not recursive:
        yield Outcome.failure(path, "this is a folder; add -r to denoise the images in it")
    else:
        entries = walk(path)
        yield next(entries, Outcome.failure(path, "no images in this folder; check the path"))
        yield from entries


def _without_repeats(found: Iterable[Entry]) -> list[Entry]:
    first: dict[Path, Entry] = {}
    for each in found:
        first.setdefault(_located(each if isinstance(each, Path) else each.source), each)
    return list(first.values())


def _located(path: Path) -> Path:
    """One spelling for each folder entry. A link to a file is an entry of its own."""
    return Path(os.path.realpath(path.parent), path.name)


def _output_folders(
    sources: Sequence[Path], inputs: Sequence[Path], top: Path | None
) -> dict[Path, Path]:
    """Under `top`, the tree is mirrored from the deepest folder that holds every input."""
    if top is None:
        return {source: source.parent for source in sources}
    present = [_absolute(path) for path in inputs if os.path.lexists(path)]
    root = os.path.commonpath([p if is_folder(p) else p.parent for p in present] or [Path.cwd()])
    parents = {source: _absolute(source).parent for source in sources}
    return {
        source: top / parent.relative_to(root) if parent.is_relative_to(root) else top
        for source, parent in parents.items()
    }


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (drops "..", and keeps the names of links)


def _name_outputs(folders: dict[Path, Path], settings: Settings) -> dict[Path, Path]:
    """Give each source an output whose stem, and so whose heat map and report, is its alone."""
    short = {s: folder / names.short_name(s, settings.extension) for s, folder in folders.items()}
    demand = Counter(_stem_key(output) for output in short.values())
    taken: set[str] = set()
    outputs = {}
    for source, output in short.items():
        contested = demand[_stem_key(output)] > 1
        candidates = _candidates(source, output, contested, settings)
        outputs[source] = next(each for each in candidates if _stem_key(each) not in taken)
        taken.add(_stem_key(outputs[source]))
    return outputs


def _candidates(source: Path, short: Path, contested: bool, settings: Settings) -> Iterator[Path]:
    """Names in order of preference. The one that an earlier run gave this source comes first."""
    long = (short.with_name(name) for name in names.long_names(source, settings.extension))
    first_long = next(long)
    if os.path.lexists(first_long) and not names.belongs_to_namesake(first_long, source):
        yield first_long
    if names.belongs_to_namesake(short, source):
        if settings.overwrite and not contested:
            yield short
    elif not contested or names.recorded_paths(short):
        yield short
    yield from (o for o in chain([first_long], long) if not names.belongs_to_namesake(o, source))


def _stem_key(output: Path) -> str:
    """Equal for names that a memory card or a Mac would take for the same."""
    return unicodedata.normalize("NFC", str(_located(output).with_suffix(""))).casefold()


class _Checker:
    """Turns each source and output into a job, unless something stands in the way."""

    def __init__(
        self,
        outputs: dict[Path, Path],
        settings: Settings,
        *,
        named_by_user: bool,
        stdin: bytes | None,
    ) -> None:
        self.outputs, self.settings = outputs, settings
        self.named_by_user, self.stdin = named_by_user, stdin
        self.inputs = _identities([*outputs, *filter(None, [settings.reference])])
        self.products = {_located(f) for out in outputs.values() for f in settings.files_of(out)}

    def decide(self, source: Path) -> Job | Outcome:
        output = self.outputs[source]
        try:
            if not self.named_by_user and _located(source) in self.products:
                return Outcome.skipped(source, "it is the output of another input")
            if self.settings.skip_existing and self._is_done(source, output):
                return Outcome.skipped(source, f"{output} exists", output)
            return self._job(source, output)
        except Exception as error:
            return Outcome.failure(source, explain(error))

    def _is_done(self, source: Path, output: Path) -> bool:
        """The image is written last, so if it is there, its heat map and report were too."""
        if output == STREAM or not output.is_file() or _same_file(output, source):
            return False
        made_from, made = names.recorded_paths(output) or (source, output)
        # A report's paths say nothing here if its run was started in another folder.
        if _same_file(made, output) and made_from.exists() and not _same_file(made_from, source):
            raise KopaError(f"{output} was made from {made_from}; choose another output with -o")
        return True

    def _job(self, source: Path, output: Path) -> Job:
        # A pipe can be read only once, and the worker needs the header again.
        piped = (
            self.stdin if source == STREAM else source.read_bytes() if source.is_fifo() else None
        )
        with open_image(source if piped is None else piped, self.settings.max_pixels) as image:
            height, width = image.shape[image.frame_count > 1 :][:2]
            pixels = image.frame_count * height * width
        existing = [file for file in self.settings.files_of(output) if os.path.lexists(file)]
        for file in existing:
            self._check_replaceable(file)
        replaces = self.settings.overwrite or bool(existing)
        return Job(source, output, pixels, replaces, self._spare(source, output), piped)

    def _check_replaceable(self, file: Path) -> None:
        if _identities([file]) & self.inputs:
            raise KopaError(f"its output {file} is also an input; choose another with -o")
        if file.exists() and not file.is_file():
            raise KopaError(f"its output {file} is not a plain file; choose another with -o")
        if not (self.settings.overwrite or self.settings.skip_existing):
            raise KopaError(f"{file} exists; add --overwrite or --skip-existing")

    def _spare(self, source: Path, output: Path) -> Path | None:
        if self.named_by_user:
            return None
        return output.with_name(next(names.long_names(source, self.settings.extension)))


def _same_file(one: Path, other: Path) -> bool:
    return bool(_identities([one]) & _identities([other]))


def _identities(paths: Sequence[Path]) -> set[tuple[int, int]]:
    """Of those that exist."""
    found = set()
    for path in paths:
        with suppress(OSError, ValueError):
            found.add(identity_of(path))
    return found
