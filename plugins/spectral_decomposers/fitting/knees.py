"""Judge a fitted knee: whether the data show it, and whether its model describes them."""

import numpy as np

from ..contract import Decomposition, Floats
from ..curves import log_aperiodic, log_peaks
from .background import Mask, fit_line, squared_error
from .noise import bin_noise, independent_bins
from .peaks import Gaussians, refine_gaussians
from .selection import is_supported

STEEPEST = 6.0  # an exponent beyond this belongs to the flank of a peak or a filter

_ADJUSTMENTS = 2  # turns that line and peaks take when they stand in for a knee
_BOTTOM = 1.3  # the ratio of frequencies that the bottom of the range spans
_RISE = 0.13  # log10 power, 35%, by which the bottom may lie above the background, beyond noise


def knee_flags(
    freqs: Floats, log_power: Floats, fit: Decomposition, supported: Mask
) -> dict[str, Mask]:
    """Return the flags ``knee_misfit`` and ``knee_not_identified``.

    A knee model is level below its knee. A spectrum that goes on rising there has two slopes, or
    is straight with rhythms that passed for a knee. ``supported`` is the method's own test of
    whether the spectrum bends.
    """
    bottom = freqs <= max(_BOTTOM * freqs[0], freqs[1])
    curve = log_aperiodic(freqs[bottom], fit.offset, fit.exponent, fit.knee)
    rise = (log_power[:, bottom] - curve).mean(axis=1)
    knee = np.asarray(fit.knee)
    misfit = (knee > freqs[0]) & (rise > _RISE + 2 * bin_noise(log_power) / np.sqrt(bottom.sum()))
    identified = supported & ~misfit & _is_inside(freqs, knee) & (fit.exponent < STEEPEST - 1e-6)
    return {"knee_not_identified": ~identified, "knee_misfit": misfit}


def _is_inside(freqs: Floats, knee: Floats) -> Mask:
    return (knee > freqs[0]) & (knee < freqs[-1] * (1 - 1e-6))


def knee_beats_line(
    freqs: Floats, log_power: Floats, fit: Decomposition, widths: tuple[float, float]
) -> Mask:
    """Return whether each knee lies inside the range and beats a line by the BIC.

    The peaks may adjust to the line first, because a broad peak can pass for a knee.
    """
    knee = np.asarray(fit.knee)
    identified = _is_inside(freqs, knee)
    rows, chosen = np.flatnonzero(identified), identified[fit.peak_rows]
    peaks, peak_rows = fit.peaks[chosen], np.searchsorted(rows, fit.peak_rows[chosen])
    data, summed = log_power[rows], log_peaks(freqs, peaks, peak_rows, len(rows))
    model = summed + log_aperiodic(freqs, fit.offset[rows], fit.exponent[rows], knee[rows])
    centre, _, bandwidth, height = peaks.T
    gaussians = Gaussians(np.column_stack([centre, height, bandwidth / 2]), peak_rows)
    for _ in range(_ADJUSTMENTS):
        flat = data - fit_line(freqs, data - summed).curve
        gaussians, summed = refine_gaussians(freqs, flat, gaussians, widths)
    without = squared_error(data, summed + fit_line(freqs, data - summed).curve)
    n_bins = independent_bins(data - model)
    identified[rows] = is_supported(squared_error(data, model), without, n_bins, 1)
    return identified
