"""Denoising the frames of one file as a stream, and keeping what the report needs of them."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

from kopa_cli.batch.reference import Reference
from kopa_cli.batch.sharing import threads_wanted
from kopa_cli.denoising.frame import Denoised, denoise_frame
from kopa_cli.files.model import Frame, Image
from kopa_cli.kronecker.blas import one_blas_thread
from kopa_cli.kronecker.selection import Selection
from kopa_cli.lanes import Progress, map_in_lanes
from kopa_cli.options import Options


class FrameStream:
    """Small frames run side by side; a large one has all the threads."""

    selection: Selection  # the first frame's, like `details`
    details: dict[str, Any]

    def __init__(
        self, image: Image, options: Options, threads: int, reference: Reference | None
    ) -> None:
        self._image, self._reference = image, reference
        height, width = image.shape[image.frame_count > 1 :][:2]
        self._lanes = min(image.frame_count, threads // threads_wanted(height * width, threads))
        self._options = replace(options, threads=threads // self._lanes)
        self._briefs: list[dict[str, Any]] = []
        self._warnings: list[str] = []

    def denoised(self, progress: Progress) -> Generator[Frame, None, None]:
        reference, count = self._reference, self._image.frame_count
        pairs = ((f, reference.match(f) if reference else None) for f in self._image.frames())
        with one_blas_thread():
            results = map_in_lanes(self._denoise, pairs, self._lanes, lambda n: progress(n / count))
            for frame, clean, result in results:
                self._note(result)
                if reference and clean:
                    reference.compare(frame, clean)
                yield frame

    def as_report(self) -> dict[str, Any]:
        frames = {"frames": self._briefs} if len(self._briefs) > 1 else {}
        metrics = self._reference.as_report() if self._reference else {}
        first = self.selection.as_report() | self.details
        return first | frames | metrics | {"warnings": self._warnings}

    def _denoise(
        self, pair: tuple[Frame, Frame | None], progress: Progress
    ) -> tuple[Frame, Frame | None, Denoised]:
        frame, clean = pair
        result = denoise_frame(
            frame.pixels,
            self._options,
            colour=frame.colour,
            visible=frame.visible,
            progress=progress,
        )
        return frame.with_pixels(result.pixels), clean, result

    def _note(self, result: Denoised) -> None:
        if not self._briefs:
            self.selection, self.details = result.selection, result.details
        brief = {"config": result.selection.config, "sigma": result.details["noise"]["sigma"]}
        if "terms" in result.details:
            brief["terms"] = result.details["terms"]
        self._briefs.append(brief)
        # One frame's warnings are enough: a stack would repeat them with other figures.
        if not self._warnings:
            where = f"frame {len(self._briefs)}: " if self._image.frame_count > 1 else ""
            self._warnings = [where + warning for warning in result.warnings]
