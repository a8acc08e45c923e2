"""What `kopa denoise` says about each file, and about the batch."""

import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from kopa_cli.batch.jobs import STREAM, Outcome
from kopa_cli.commands import terminal


class Summary:
    """Results go to stdout, unless an image does; warnings and errors go to stderr."""

    def __init__(self, sources: Sequence[Path], *, as_json: bool, quiet: bool) -> None:
        self._as_json, self._quiet = as_json, quiet
        self._is_batch = len(sources) > 1
        self._started = time.monotonic()
        self._unprinted = deque(sources)
        self._held: dict[Path, dict[str, Any]] = {}
        self.failed: list[Path] = []
        self._denoised = self._skipped = 0

    def add(self, outcome: Outcome) -> None:
        report = outcome.report
        if "error" in report:
            self.failed.append(outcome.source)
            terminal.error(report["error"], file=outcome.source)
        elif "skipped" in report:
            self._skipped += 1
            if not self._is_batch:
                self._print(f"{outcome.source}: skipped, {report['skipped']}")
        else:
            self._denoised += 1
            self._describe(outcome)
        if self._as_json:
            self._held[outcome.source] = report
            while self._unprinted and self._unprinted[0] in self._held:
                terminal.print_json(self._held.pop(self._unprinted.popleft()))

    def release_held(self) -> None:
        """JSON lines keep the inputs' order; a batch cut short still owes those that waited."""
        for source in self._unprinted:
            if source in self._held:
                terminal.print_json(self._held.pop(source))

    def interrupted(self) -> None:
        if self._is_batch and not self._quiet:
            terminal.say(f"Stopped: {self._tally()}. Add --skip-existing to go on from here.")

    def conclude(self) -> None:
        if not self._is_batch:
            return
        line = self._tally()
        if not self.failed:
            self._print(line)
        elif not self._quiet:
            terminal.say(f"{line}. Failed:")
            for source in sorted(self.failed):
                terminal.say(f"  {source}")

    def _tally(self) -> str:
        counts = {"denoised": self._denoised, "skipped": self._skipped, "failed": len(self.failed)}
        tally = ", ".join(f"{n} {word}" for word, n in counts.items() if n or word == "denoised")
        return f"{tally} in {time.monotonic() - self._started:.1f} s"

    def _describe(self, outcome: Outcome) -> None:
        report = outcome.report
        for message in (*report["warnings"], *report["notes"]):
            terminal.warn(message, file=outcome.source)
        lines = [_headline(report)] + ([] if self._is_batch else _details(report))
        for line in lines:
            self._print(line, err=report["output"] == str(STREAM))

    def _print(self, line: str, *, err: bool = False) -> None:
        if not (self._quiet or self._as_json):
            click.echo(terminal.safe(line), err=err)


def _headline(report: dict[str, Any]) -> str:
    facts = [f"sigma {report['noise']['sigma']:.3g}"]
    if "frames" in report:
        facts.insert(0, f"{len(report['frames'])} frames")
    if report.get("psnr") is not None:
        facts.append(f"PSNR {report['psnr']:.2f} dB")
    facts.append(f"{report['seconds']:.1f} s")
    return f"{report['input']} -> {report['output']} ({', '.join(facts)})"


def _details(report: dict[str, Any]) -> list[str]:
    terms = f", {report['terms']} terms" if "terms" in report else ""
    rows = {
        "method": f"{report['method']}{terms}",
        "noise": report["noise"]["summary"],
        "selection": report["selection"]["decision"],
        "SSIM": None if report.get("ssim") is None else f"{report['ssim']:.4f}",
        "heat map": report["heatmap"],
        "report": report["report"],
    }
    return [f"  {name:<10} {value}" for name, value in rows.items() if value]
