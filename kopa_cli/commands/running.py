"""Seeing a batch through at a terminal: plan it, run it, and tell the user how it goes."""

import gc
import signal
import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from kopa_cli.batch.jobs import ENDING_SIGNALS, STREAM, Destination, Job, Outcome, Settings, Watcher
from kopa_cli.batch.planning import plan
from kopa_cli.commands import terminal
from kopa_cli.commands.progress import Bars, planning_progress
from kopa_cli.commands.summary import Summary
from kopa_cli.cores import available_cores
from kopa_cli.files.atomic import remove_abandoned


@dataclass(frozen=True)
class Manner:
    """The options that have no bearing on what is written."""

    recursive: bool
    cores: int | None
    scheduler: str | None
    as_json: bool
    quiet: bool


def run_batch(
    inputs: Sequence[Path], destination: Destination, settings: Settings, manner: Manner
) -> bool:
    """Whether every input was denoised or skipped."""
    stdin = sys.stdin.buffer.read() if STREAM in inputs else None
    # Nothing needs cleaning up yet, and the compiler can swallow a KeyboardInterrupt.
    with _handling([signal.SIGINT], signal.SIG_DFL):
        with planning_progress(quiet=manner.quiet) as tell:
            steps = plan(
                inputs, destination, settings, recursive=manner.recursive, stdin=stdin, tell=tell
            )
        jobs = [step for step in steps if isinstance(step, Job)]
        summary = Summary([s.source for s in steps], as_json=manner.as_json, quiet=manner.quiet)
        for step in steps:
            if isinstance(step, Outcome):
                summary.add(step)
        for folder in _output_folders(steps):
            remove_abandoned(folder)
        if jobs and manner.scheduler is None:
            _warm_up(settings, quiet=manner.quiet)
    if jobs:
        try:
            _run_jobs(jobs, settings, manner, summary)
        except KeyboardInterrupt:
            summary.interrupted()
            raise
        finally:
            summary.release_held()
    summary.conclude()
    return not summary.failed


def _run_jobs(jobs: list[Job], settings: Settings, manner: Manner, summary: Summary) -> None:
    with (
        _handling(ENDING_SIGNALS, lambda number, _: sys.exit(128 + number)),  # so as to clean up
        Bars(jobs, quiet=manner.quiet) as bars,
        closing(_outcomes(jobs, settings, manner, bars.watch)) as outcomes,
    ):
        for outcome in outcomes:
            bars.count_done(outcome.source)
            bars.lift()
            if outcome.piped is not None:
                terminal.write_bytes(outcome.piped)
            summary.add(outcome)


def _outcomes(
    jobs: list[Job], settings: Settings, manner: Manner, watch: Watcher
) -> Generator[Outcome, None, None]:
    if manner.scheduler is not None:
        from kopa_cli.batch.cluster import run_on_cluster

        yield from run_on_cluster(jobs, settings, manner.scheduler, manner.cores or 1, watch)
    else:
        from kopa_cli.batch.local import run_locally

        cores = min(available_cores(), manner.cores or sys.maxsize)
        yield from run_locally(jobs, settings, cores, watch)


def _output_folders(steps: Sequence[Job | Outcome]) -> set[Path]:
    outputs = (s.output if isinstance(s, Job) else s.report.get("output") for s in steps)
    return {output.parent for output in outputs if output and output != STREAM}


@contextmanager
def _loading() -> Iterator[None]:
    """Libraries are no garbage: searching them for it takes a quarter of start-up and exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@_loading()
def _warm_up(settings: Settings, *, quiet: bool) -> None:
    """Load once, and compile if need be, what every worker would otherwise load for itself."""
    import_module("kopa_cli.batch.pipeline")
    if settings.heatmap:
        import_module("kopa_cli.reporting.heatmap")
    if settings.options.method != "paper":
        from kopa_cli.denoising import warmup

        notice = "First run: compiling the denoiser for this machine. Later runs skip this."
        warmup.compile_kernels(lambda: None if quiet else terminal.say(notice))


@contextmanager
def _handling(numbers: Sequence[signal.Signals], handler: Any) -> Iterator[None]:
    """A signal that is ignored, as under `nohup`, stays so."""
    with ExitStack() as restore:
        for number in numbers:
            if signal.getsignal(number) != signal.SIG_IGN:
                restore.callback(signal.signal, number, signal.signal(number, handler))
        yield
