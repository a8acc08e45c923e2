"""The noise model in words and figures, in the file's own units."""

import math
from typing import Any

import numpy as np

from kopa_cli.noise.model import NoiseModel

OPPONENT_NAMES = "brightness", "red-blue", "green-magenta"
CURVE_POINTS = 9
# Density over variance. A coarse scale's figure holds some of the picture, so it must say more.
CORRELATED_IF_FINEST, CORRELATED_IF_ANY = 1.5, 3.0
FAR = 3.0  # a given sigma this many times off the estimate is more likely a slip than a choice


def describe_channels(model: NoiseModel, offset: float, unit: float) -> list[dict[str, Any]]:
    """One entry a channel, for a model of the floats `(sample - offset) / unit`."""
    names = OPPONENT_NAMES if len(model.variances) == 3 else ("grey",)
    clipped_at = [_rounded(offset + limit.value * unit, unit) for limit in model.limits]
    channels = []
    for name, variance, densities in zip(names, model.variances, model.densities.T, strict=True):
        sigma = math.sqrt(variance) * unit
        by_brightness = None
        if curve := model.curve:
            levels = np.linspace(curve.darkest, curve.brightest, CURVE_POINTS)
            by_brightness = [
                [offset + level * unit / math.sqrt(len(names)), sigma * math.sqrt(gain)]
                for level, gain in zip(levels.tolist(), curve.at(levels).tolist(), strict=True)
            ]
        channels.append(
            {
                "name": name,
                "sigma": sigma,
                "correlated": _is_correlated(densities, variance),
                "assumed_by_scale": [math.sqrt(density) * unit for density in densities],
                "by_brightness": by_brightness,
                "clipped_at": clipped_at,
            }
        )
    return channels


def describe_noise(
    channels: list[dict[str, Any]], estimate: float, given: float | None
) -> dict[str, Any]:
    """The report's `noise`."""
    sigma = estimate if given is None else given
    is_correlated = any(channel["correlated"] for channel in channels)
    phrases = [f"{'correlated' if is_correlated else 'white'}, sigma {_short(sigma)}"]
    sigmas = [channel["sigma"] for channel in channels]
    if channels[0]["name"] == OPPONENT_NAMES[0] and max(sigmas) > 1.1 * min(sigmas):
        colour = math.hypot(*sigmas[1:]) / math.sqrt(2)
        phrases[0] += f" ({_short(sigmas[0])} in brightness, {_short(colour)} in colour)"
    if points := channels[0]["by_brightness"]:
        along = [point[1] / (sigmas[0] or 1) * sigma for point in points]
        phrases.append(f"{_short(min(along))} to {_short(max(along))} by brightness")
    if ends := sorted({end for channel in channels for end in channel["clipped_at"]}):
        phrases.append("clipped at " + " and ".join(f"{end:g}" for end in ends))
    source = "estimated" if given is None else "given"
    summary = ", ".join([*phrases, source]) if sigma or given is not None else "none found"
    return {"sigma": sigma, "source": source, "summary": summary, "channels": channels}


def doubts_about(given: float, estimate: float) -> tuple[str, ...]:
    """A warning if a given sigma looks like a slip, such as 0.1 for an 8-bit file."""
    if not given or estimate / FAR <= given <= estimate * FAR:
        return ()
    return (
        f"--sigma {given:g} is far from the estimate of {_short(estimate)}; "
        "give it in the file's own units, or leave it out",
    )


def _is_correlated(densities: np.ndarray, variance: float) -> bool:
    finest, most = densities[0] / CORRELATED_IF_FINEST, densities.max() / CORRELATED_IF_ANY
    return bool(max(finest, most) > variance)


def _short(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def _rounded(value: float, unit: float) -> float:
    """Without the last digits, which float32 made up."""
    return round(value, 4 - math.ceil(math.log10(unit))) + 0.0
