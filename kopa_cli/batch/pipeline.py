"""One job from end to end: read, denoise, and write the image, heat map and report."""

import io
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from kopa_cli.batch import names
from kopa_cli.batch.failures import explain
from kopa_cli.batch.frames import FrameStream
from kopa_cli.batch.jobs import STREAM, Job, Outcome, Settings
from kopa_cli.batch.reference import Reference
from kopa_cli.files.atomic import atomic_write
from kopa_cli.files.images import open_image, write_image
from kopa_cli.files.model import Image
from kopa_cli.lanes import Progress
from kopa_cli.reporting.report import new_report, to_json_file


def run_job(job: Job, settings: Settings, threads: int, progress: Progress) -> Outcome:
    """Whatever goes wrong becomes the outcome, and leaves no file behind."""
    try:
        with ExitStack() as files:
            return _run(job, settings, threads, progress, files)
    except OSError as error:  # Failures to read arrive as KopaError.
        if job.spare_output and names.belongs_to_namesake(job.folder / job.output, job.source):
            retry = replace(job, output=job.spare_output, spare_output=None)
            return run_job(retry, settings, threads, progress)
        return Outcome.failure(job.source, f"cannot write {job.output}: {explain(error)}")
    except Exception as error:
        return Outcome.failure(job.source, explain(error))


def _run(
    job: Job, settings: Settings, threads: int, progress: Progress, files: ExitStack
) -> Outcome:
    started = time.perf_counter()
    source = job.folder / job.source if job.piped is None else job.piped
    image = files.enter_context(open_image(source, settings.max_pixels))
    reference = Reference(job, settings, image, files) if settings.reference else None
    frames = FrameStream(image, settings.options, threads, reference)

    # Files get their names in the reverse order: the image last, so that it marks a whole set.
    stream = io.BytesIO() if job.output == STREAM else _create(job.output, job, files)
    with closing(frames.denoised(progress)) as denoised:
        notes = write_image(stream, image, denoised, settings.encoding)
    stream.flush()
    if heatmap_file := settings.heatmap_of(job.output):
        _write(_heatmap(job, image, frames), heatmap_file, job, files)
    report = _request(job, settings, image) | frames.as_report()
    report |= {"notes": notes, "seconds": round(time.perf_counter() - started, 3)}
    if report_file := settings.report_of(job.output):
        _write(to_json_file(report), report_file, job, files)
    piped = stream.getvalue() if isinstance(stream, io.BytesIO) else None
    return Outcome(job.source, report, piped)


def _create(path: Path, job: Job, files: ExitStack) -> BinaryIO:
    path = job.folder / path
    path.parent.mkdir(parents=True, exist_ok=True)
    return files.enter_context(atomic_write(path, replace=job.replaces))


def _write(content: bytes, path: Path, job: Job, files: ExitStack) -> None:
    stream = _create(path, job, files)
    stream.write(content)
    stream.flush()  # A full disk must show before any file of the set has its name.


def _heatmap(job: Job, image: Image, frames: FrameStream) -> bytes:
    from kopa_cli.reporting.heatmap import heatmap_png  # matplotlib is slow to import

    part = f", frame 1 of {image.frame_count}" if image.frame_count > 1 else ""
    note = frames.details["selection"]["decision"]
    return heatmap_png(frames.selection, title=job.source.name + part, note=note)


def _request(job: Job, settings: Settings, image: Image) -> dict[str, Any]:
    """The part of the report that is known beforehand."""
    options = settings.options
    chroma = options.strength if options.chroma_strength is None else options.chroma_strength
    return new_report(
        job.source,
        output=str(job.output),
        heatmap=settings.heatmap_of(job.output),
        report=settings.report_of(job.output),
        format=(settings.encoding.format or image.format).name,
        shape=image.shape,
        dtype=image.dtype.name,
        method=options.method,
        strength=options.strength,
        chroma_strength=chroma,
    )
