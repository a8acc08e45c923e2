"""What travels between the planner, the workers and the terminal."""

import signal
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kopa_cli.batch import names
from kopa_cli.files.formats import DEFAULT_MAX_PIXELS, Encoding
from kopa_cli.options import Options
from kopa_cli.reporting.report import new_report

STREAM = Path("-")  # stdin as a source, stdout as an output


@dataclass(frozen=True)
class Destination:
    """What `-o` names. With neither, each output goes beside its input."""

    file: Path | None = None
    folder: Path | None = None


@dataclass(frozen=True)
class Settings:
    """What every file of a batch is given."""

    options: Options = field(default_factory=Options)
    encoding: Encoding = field(default_factory=Encoding)
    extension: str | None = None  # of the outputs, such as ".png"; None keeps each input's
    max_pixels: int = DEFAULT_MAX_PIXELS
    reference: Path | None = None
    heatmap: bool = True
    report: bool = True
    overwrite: bool = False
    skip_existing: bool = False

    def heatmap_of(self, output: Path) -> Path | None:
        return names.heatmap_of(output) if self.heatmap else None

    def report_of(self, output: Path) -> Path | None:
        return names.report_of(output) if self.report else None

    def files_of(self, output: Path) -> list[Path]:
        """Everything that is written for one input."""
        files = (output, self.heatmap_of(output), self.report_of(output))
        return [file for file in files if file and file != STREAM]


@dataclass(frozen=True)
class Job:
    """One input and its output. Paths are as the user wrote them, relative to `folder`."""

    source: Path
    output: Path
    pixels: int  # over all frames: how much work it is
    replaces: bool = False  # whether files that have its outputs' names may be replaced
    spare_output: Path | None = None  # in case a run on a namesake takes `output` meanwhile
    piped: bytes | None = field(default=None, repr=False, compare=False)
    folder: Path = field(default_factory=Path.cwd)


@dataclass(frozen=True)
class Outcome:
    """How one input ended: denoised, skipped or failed."""

    source: Path
    report: dict[str, Any]
    piped: bytes | None = None  # the image, when it is bound for stdout

    @classmethod
    def failure(cls, source: Path, cause: str) -> "Outcome":
        return cls(source, new_report(source, error=cause))

    @classmethod
    def skipped(cls, source: Path, reason: str, output: Path | None = None) -> "Outcome":
        return cls(source, new_report(source, output=output, skipped=reason))


# Told how far each running job has got, from 0 to 1, several times a second.
Watcher = Callable[[dict[Job, float]], None]
WATCH_SECONDS = 0.1

# Besides Ctrl-C, what ends a batch in good order: `kill`, and a terminal that closes.
ENDING_SIGNALS = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")]
