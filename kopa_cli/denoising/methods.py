"""The passes of `fast`, `standard` and `best`."""

from dataclasses import replace

from kopa_cli.denoising.passes import Pass

_STANDARD = (
    Pass(9, 16, 8, 32, True, 3.586, (1, -0.15, -3.138, 2.164), 0.16),
    Pass(7, 64, 5, 48, True, 0.559, (1, -1.101), 0, 0.295, 0.62, 0.06, 1.151, 1.52, 2),
    Pass(5, 32, 3, 48, False, 0.746, (1, -1.008), 0.12, 0.671, -0.2, 0.02, 0.952, 1.04, 3),
    Pass(4, 24, 4, 32, False, 0.9, (1, -1.008), 2.28, 0.777, -0.2, -0.034, 0.872, 0.6),
)


def passes_for(method: str, first_block: int) -> tuple[Pass, ...]:
    first, *rest = _STANDARD
    return (replace(first, block=first_block, stride=first_block - 1), *rest)
