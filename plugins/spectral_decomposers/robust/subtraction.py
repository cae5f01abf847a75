"""A power law fitted to what is left once the floor, read at high frequencies, is subtracted.

The floor is the power in the high bands less what the power law predicts there. It may be
negative. Adding muscle to a spectrum then changes the floor alone, even where the brain's own
spectrum falls faster than a power law; with a floor held at zero, it would change the exponent.

Rhythms can fill every trough that the line is drawn through. `keep_under_spectrum` limits the harm.
"""

from dataclasses import dataclass

import numpy as np

from ..contract import Floats
from ..fitting.background import Mask
from .bins import Bins, bin_scatter

_FALL = 80.0  # Hz; the floor that is subtracted has halved here
_LOWEST_FLOOR = 57.0  # Hz; below this, too much of the power is the brain's
_TRUSTED = (3.0, 26.0)  # Hz; eyes and drift rule below, and muscle above
_KEPT = 0.2  # the least share of a bin's power that subtraction leaves
_PEAK = 0.3  # the log power above the line at which a bin's weight has halved
_SMOOTHING = 0.2  # the standard deviation of the smoothing kernel, in log frequency
_MOST_ADDED = 10.0  # what a negative floor may add, as a multiple of the least trusted power
_REWEIGHTINGS = (3, 1, 1, 1, 1, 1, 1, 1)  # in each round of estimating the floor
_TOP = 1.13  # the ratio of frequencies that the top of the range spans: 35.5-40 Hz
_LEEWAY = 0.25  # log power by which a line may pass above the top, beyond two standard errors


@dataclass(frozen=True)
class Line:
    """Power laws: the log power at `Bins.reference`, and whether a floor could be read."""

    level: Floats
    exponent: Floats
    has_floor: Mask


def fit_subtracted(bins: Bins) -> Line:
    """Return the line through the troughs of each spectrum less its floor."""
    freqs = bins.freqs[: bins.n_fitted]
    low, high = min(_TRUSTED[0], freqs[-1] / 8), max(_TRUSTED[1], 4 * freqs[0])
    trust = bins.count[:, : bins.n_fitted] / (1 + (low / freqs) ** 6) / (1 + (freqs / high) ** 24)
    trust /= np.sqrt(freqs)  # or the many bins of beta would outvote the few below alpha
    x = np.log(bins.freqs / bins.reference)
    log_power = _denoised(x[: bins.n_fitted], bins.log_power[:, : bins.n_fitted])
    power, shape = np.exp(log_power), _shape(freqs)

    lowest = max(_LOWEST_FLOOR, 1.3 * min(high, freqs[-1]))
    used = bins.is_band & (bins.freqs >= lowest) & (bins.freqs <= 2 * lowest)
    count = bins.count[:, used]
    has_floor = count.sum(axis=1) > 0
    share = count / np.where(has_floor, count.sum(axis=1), 1)[:, None] / _shape(bins.freqs[used])

    # A flatter line predicts more and so flattens further; this limit ends that circle.
    least = np.min(power / shape, axis=1, keepdims=True, where=freqs <= high, initial=np.inf)
    floor, weight = np.zeros((len(power), 1)), trust
    for reweightings in _REWEIGHTINGS:
        rest = np.log(np.maximum(power - floor * shape, _KEPT * power))
        for _ in range(reweightings):
            level, exponent = _weighted_line(x[: bins.n_fitted], rest, weight)
            height = np.maximum(rest - level + exponent * x[: bins.n_fitted], 0)
            weight = trust / (1 + (height / _PEAK) ** 2)
        predicted = np.exp(np.minimum(level - exponent * x[used], 50))
        floor = np.sum(share * (np.exp(bins.log_power[:, used]) - predicted), axis=1, keepdims=True)
        floor = np.maximum(floor, -_MOST_ADDED * least)

    # A negative floor is a device for the exponent: the line itself belongs in the troughs.
    level -= np.average(rest - np.minimum(rest, log_power), axis=1, weights=weight, keepdims=True)
    return Line(level[:, 0], exponent[:, 0], has_floor)


def keep_under_spectrum(bins: Bins, level: Floats, exponent: Floats) -> tuple[Floats, Floats]:
    """Return the level and exponent of lines that do not pass clearly above the top of the range.

    Rhythms and floor only add power, so the spectrum there is an upper bound on the background. A
    line that breaks it is turned about the bottom of the range, where alpha and beta add least.
    """
    freqs, log_power = bins.freqs[: bins.n_fitted], bins.log_power[:, : bins.n_fitted]
    x = np.log(freqs / bins.reference)
    top = freqs >= min(freqs[-1] / _TOP, freqs[-3])
    # The median takes no notice of a narrow notch or spike.
    excess = np.median(level[:, None] - exponent[:, None] * x[top] - log_power[:, top], axis=1)
    # 1.5 Welch bins are worth one independent bin.
    error = bin_scatter(log_power[:, len(x) // 2 :]) * np.sqrt(1.5 / top.sum())
    turn = np.maximum(excess - _LEEWAY - 2 * error, 0) / (x[top].mean() - x[0])
    return level + turn * x[0], exponent + turn


def _denoised(x: Floats, log_power: Floats) -> Floats:
    """Smooth the rows whose noise would pass for peaks and troughs, as that of single epochs."""
    scatter = bin_scatter(log_power[:, len(x) // 2 :])[:, None]
    _, exponent = _weighted_line(x, log_power, np.ones_like(log_power))
    flat = log_power + exponent * x
    kernel = np.exp(-np.minimum(((x[:, None] - x) / _SMOOTHING) ** 2 / 2, 50))
    smooth = flat @ (kernel / kernel.sum(axis=0))
    return log_power + (smooth - flat) * scatter**4 / (scatter**4 + _PEAK**4)


def _shape(freqs: Floats) -> Floats:
    return 1 / (1 + (freqs / _FALL) ** 2)


def _weighted_line(x: Floats, y: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Return the level and exponent of each row, as columns."""
    basis = np.column_stack([np.ones(len(x)), x, x * x])
    n, sx, sxx = (weight @ basis).T[..., None]
    sy, sxy = ((weight * y) @ basis[:, :2]).T[..., None]
    slope = (n * sxy - sx * sy) / (n * sxx - sx * sx)
    return (sy - slope * sx) / n, -slope
