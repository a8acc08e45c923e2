"""`kopa select`: the criterion of every configuration, and the winner."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from kopa_cli.batch.jobs import STREAM
from kopa_cli.commands import one_file, terminal
from kopa_cli.commands import options as shared
from kopa_cli.reporting.report import new_report

if TYPE_CHECKING:
    import numpy as np

    from kopa_cli.kronecker.selection import Selection

EXAMPLES = """\b
Examples:
  kopa select photo.png
  kopa select --kappa aic --heatmap ic.png photo.png
  kopa select --pad none --json matrix.npy
"""


@click.command("select", no_args_is_help=True, epilog=EXAMPLES)
@click.argument("inputs", metavar="INPUT...", nargs=-1, type=shared.PATH)
@shared.kappa
@shared.pad
@click.option("--heatmap", type=shared.PATH, metavar="PNG", help="Draw the table to this file.")
@shared.overwrite
@shared.max_pixels
@shared.as_json
def command(inputs: tuple[Path, ...], **given: Any) -> None:
    """Choose the Kronecker configuration of images or matrices.

    A configuration (m, n) cuts the input into 2^m x 2^n blocks. The table has the information
    criterion (IC) of each, and the lowest wins. Channels are averaged, and of several frames the
    first is used. An INPUT of - is stdin.
    """
    if not inputs:
        raise click.exceptions.NoArgsIsHelpError(click.get_current_context())
    if given["heatmap"]:
        if len(inputs) > 1:
            raise click.UsageError("--heatmap takes a single input; run once for each")
        one_file.check_suffix("--heatmap", given["heatmap"], ".png")
        one_file.check_distinct([given["heatmap"]], as_json=given["as_json"])
    failed = False
    for index, source in enumerate(inputs):
        try:
            report, selection = _select(source, given)
        except Exception as error:
            one_file.report_failure(source, error, as_json=given["as_json"])
            failed = True
            continue
        if given["as_json"]:
            terminal.print_json(report)
        elif given["heatmap"] != STREAM:
            from kopa_cli.commands.ic_table import print_selection  # brings in numpy

            print_selection(str(source), selection, after_another=index > 0)
    sys.exit(int(failed))


def _select(source: Path, given: dict[str, Any]) -> tuple[dict[str, Any], "Selection"]:
    from kopa_cli.files.images import open_image
    from kopa_cli.kronecker.selection import for_precise_table, select

    started, heatmap = time.perf_counter(), given["heatmap"]
    one_file.check_writable([heatmap] if heatmap else [], [source], overwrite=given["overwrite"])
    with open_image(one_file.readable(source), given["max_pixels"]) as image:
        pixels = next(image.frames()).pixels
    if image.frame_count > 1:
        terminal.warn(f"only the first of {image.frame_count} frames is used", file=source)
    pixels = for_precise_table(_without_gaps(pixels, source))
    selection = select(pixels, given["kappa"], pad=given["pad"])
    if heatmap:
        from kopa_cli.reporting.heatmap import heatmap_png

        picture = heatmap_png(selection, title=source.name)
        one_file.write_files({heatmap: picture}, overwrite=given["overwrite"])
    report = new_report(source, heatmap=heatmap, shape=image.shape, dtype=image.dtype.name)
    seconds = round(time.perf_counter() - started, 3)
    return report | selection.as_report() | {"seconds": seconds}, selection


def _without_gaps(pixels: "np.ndarray", source: Path) -> "np.ndarray":
    import numpy as np

    if pixels.dtype.kind != "f" or (known := np.isfinite(pixels)).all() or not known.any():
        return pixels
    terminal.warn("NaN and infinite values were taken as the median", file=source)
    return np.where(known, pixels, np.median(pixels[known]))
