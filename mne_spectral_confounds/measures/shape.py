"""Tell whether a background bends, lies on a floor, or hides under a broad peak."""

import numpy as np
from numpy.typing import NDArray

from spectral_decomposers.contract import Floats
from spectral_decomposers.robust.bands import floor_bins
from spectral_decomposers.robust.diagnosis import diagnose_background

Mask = NDArray[np.bool_]

_FEWEST_BINS = 24
_BROAD_HEIGHT, _BROAD_WIDTH, _BETA = 0.2, 10.0, 13.0  # log10 power, Hz and Hz


def check_shape(
    freqs: Floats, level: Floats, noise: Floats, above: tuple[Floats, Floats]
) -> dict[str, Mask]:
    """Return the flags ``noise_floor``, ``bent`` and ``broad_peak``, if the range is wide enough.

    Parameters
    ----------
    freqs, level : array
        The fitted frequencies, and each channel's log10 power there.
    noise : array
        The scatter of each channel's single bins.
    above : (array, array)
        The same for the usable frequencies above the range.
    """
    if freqs[-1] < 6 * freqs[0]:
        return {}
    if len(freqs) < _FEWEST_BINS:
        return {"noise_floor": _levels_off(freqs, level, noise)}
    high = floor_bins(above[0], freqs[-1])
    found = diagnose_background(
        freqs, _as_power(level), above=(above[0][high], _as_power(above[1][:, high]))
    )
    return {
        "noise_floor": found.noise_floor if high.any() else _levels_off(freqs, level, noise),
        "bent": found.bent,
        "broad_peak": ~found.bent & _has_broad_peak(freqs, level, noise),
    }


def log_log_line(freqs: Floats, level: Floats) -> tuple[Floats, Floats, float]:
    """Return each row's log-log intercept and slope, and the slope's error for unit noise."""
    x = np.log10(freqs)
    centred = x - x.mean()
    slope = level @ centred / (centred @ centred)
    return level.mean(axis=1) - slope * x.mean(), slope, float(centred @ centred) ** -0.5


def _as_power(level: Floats) -> Floats:
    return np.exp(np.log(10) * level)  # several times as fast as 10 ** level


def _has_broad_peak(freqs: Floats, level: Floats, noise: Floats) -> Mask:
    """Measure how much of the range above alpha rises over the line between its two ends."""
    position = np.log10(freqs)
    bottom = position - position[0] < np.ptp(position) / 12
    start, first = position[bottom].mean(), level[:, bottom].mean(axis=1, keepdims=True)
    share = (position[freqs > _BETA] - start) / (position[-2] - start)
    chord = first + share * (level[:, -3:].mean(axis=1, keepdims=True) - first)
    raised = level[:, freqs > _BETA] - chord > _BROAD_HEIGHT + noise[:, np.newaxis]
    return raised.sum(axis=1) * np.median(np.diff(freqs)) >= _BROAD_WIDTH


def _levels_off(freqs: Floats, level: Floats, noise: Floats) -> Mask:
    """With no high frequencies, compare the slope at its top with that up to there."""
    bottom = freqs <= freqs[0] * 1.5
    if (freqs >= freqs[-1] / 2).sum() < 6:
        return np.zeros(len(level), bool)
    start = np.log10(freqs[bottom]).mean()
    flatter, clear = [], []
    for width in (2, 2.8):  # the top octave shows the floor best; a wider top is less noisy
        top = freqs >= freqs[-1] / width
        intercept, slope, error = log_log_line(freqs[top], level[:, top])
        joint = np.log10(freqs[top][0])
        before = (level[:, bottom].mean(axis=1) - intercept - slope * joint) / (joint - start)
        flatter.append(-slope < (0.7 if width == 2 else 0.6) * before)
        clear.append(before + slope > np.maximum(0.45, 7 * error * noise))
    return flatter[0] & (clear[0] | flatter[1] & clear[1])
