"""`python -m benchmarks.quality`: print the tables, and keep them with a plot."""

from collections.abc import Iterator
from pathlib import Path

import click

from benchmarks.quality.cases import COLOUR, GREY, Case
from benchmarks.quality.plot import plot
from benchmarks.quality.scoring import Score, score
from benchmarks.tools import RESULTS, apart, markdown

PEERS = ["OpenCV NL means", "scikit-image NL means", "scikit-image TV"]
STANDARD = ["kopa standard", "kopa standard, blind"]
SUITES = ("peers", "grey", "colour", "poisson", "camera")
HEADING = ["denoiser", "PSNR", "SSIM", "mean off by", "seconds", "speed", "peak MiB"]


def contests(suite: str, data: Path | None, every: int) -> Iterator[tuple[Case, list[str]]]:
    """Cases, each with its denoisers. Speeds are measured against the first."""
    if suite == "peers":
        others = ["kopa paper", "kopa fast", *STANDARD, "kopa best"]
        yield Case(GREY, data, sigma=25), ["bm3d", *PEERS, *others]
    elif suite == "grey":
        for sigma in (5, 15, 50, 75):
            yield Case(GREY, data, sigma=sigma), ["bm3d", *STANDARD]
    elif suite == "colour":
        for sigma in (15, 25, 50):
            yield Case(COLOUR, data, sigma=sigma, every=every), ["bm3d", *STANDARD]
    elif suite == "poisson":
        for peak in (20, 200):
            yield Case(GREY, data, peak=peak), ["Anscombe + bm3d", *STANDARD]
    else:
        others = ["kopa fast, blind", "kopa best, blind", *PEERS[:2], "noisy"]
        for images in ("cc15", "polyu"):
            yield Case(images, data), [*STANDARD, *others]


def table(scores: dict[str, Score]) -> str:
    first = next(iter(scores.values())).seconds
    rows = []
    for name, s in scores.items():
        cost = f"{s.seconds:.2f}", f"{first / s.seconds:.2f} x", f"{s.mebibytes:.0f}"
        quality = f"{s.psnr:.2f}", f"{s.ssim:.4f}", f"{s.mean_error:.2%}"
        rows.append([name, *quality, *(["", "", ""] if name == "noisy" else cost)])
    return markdown(HEADING, rows)


@click.command()
@click.argument("suites", nargs=-1, type=click.Choice(SUITES))
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with set12/, kodak24/, cc15/ and polyu/.  [default: scikit-image's photographs]",
)
@click.option(
    "--colour-every",
    type=click.IntRange(1),
    default=1,
    help="Take one colour image in so many: bm3d needs half an hour for them all.",
)
def main(suites: tuple[str, ...], data: Path | None, colour_every: int) -> None:
    """Run kopa beside other denoisers: the suites named, or all of them."""
    RESULTS.mkdir(exist_ok=True)
    for suite in suites or SUITES:
        sections = []
        for case, names in contests(suite, data, colour_every):
            if not case.is_available():
                click.echo(f"{case.images} is left out: it needs --data", err=True)
                continue
            scores = {name: apart(score, name, case) for name in names}
            sections.append(f"## {case.title}\n\n{table(scores)}\n")
            click.echo(sections[-1])
            if suite == "peers":
                (RESULTS / "quality-against-time.png").write_bytes(apart(plot, case.title, scores))
        (RESULTS / f"{suite}.md").write_text("\n".join(sections), "utf-8")


if __name__ == "__main__":
    main()
