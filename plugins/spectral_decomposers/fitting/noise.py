"""How much the bins of a spectrum scatter, and how many independent ones they are worth."""

from functools import cache

import numpy as np

from ..contract import Floats

ROUNDING = 1e-18  # squared error in log10 power, whatever the unit

_FEWEST_BINS = 8.0  # a residual that is smooth misfit, not noise, would otherwise count as one bin


def row_medians(values: Floats) -> Floats:
    """Return the median of each row. For short rows this is far quicker than `numpy.median`."""
    ordered, size = np.sort(values, axis=1), values.shape[1]
    middle = (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2
    return np.where(np.isnan(ordered[:, -1]), np.nan, middle)


def bin_noise(level: Floats) -> Floats:
    """Return the scatter of single bins, from differences that a taper's smoothing spares."""
    lag = 2 if level.shape[1] > 8 else 1
    bends = level[:, 2 * lag :] - 2 * level[:, lag:-lag] + level[:, : -2 * lag]
    if not bends.shape[1]:
        return np.full(len(level), np.nan)
    return 1.48 * row_medians(np.abs(bends)) / np.sqrt(6)


def independent_bins(residual: Floats) -> Floats:
    """Return how many independent bins each row of residuals is worth.

    A taper correlates neighbouring bins, and zero padding adds bins but no information; counting
    every bin would take the noise for peaks. The correlation at lag k is taken to be
    ``a ** (k ** 2)``, as it nearly is in Welch spectra. ``a`` follows from the ratio of second to
    first differences, which smooth misfit hardly affects.
    """
    n_freqs = residual.shape[1]
    steps = residual[:, 1:] - residual[:, :-1]
    bends = steps[:, 1:] - steps[:, :-1]
    first, second = (np.einsum("ij,ij->i", each, each) / each.shape[1] for each in (steps, bends))
    span = np.interp((second + 3 * ROUNDING) / (first + ROUNDING), *_span_by_ratio())
    return np.maximum(n_freqs / span, min(_FEWEST_BINS, n_freqs))


@cache
def _span_by_ratio() -> tuple[Floats, Floats]:
    """Return rising ratios of differences, and for each the correlation summed over all lags."""
    a = 1 - np.geomspace(1e-4, 1, 200)
    correlation = a[:, np.newaxis] ** (np.arange(1, 300) ** 2)
    return (3 - 4 * a + a**4) / (1 - a), 1 + 2 * correlation.sum(axis=1)
