"""Decide by the Bayesian information criterion (BIC) which terms a spectrum supports."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..contract import Decomposition, Floats
from ..curves import log_aperiodic, log_peaks
from .background import Background, Mask, fit_line, squared_error
from .peaks import Gaussians, refine_gaussians

_FEWEST_BINS = 8.0  # a residual that is smooth misfit, not noise, would otherwise count as one bin
_CANDIDATES = 6  # weakest peaks of a row that are tried for removal in a round
_ADJUSTMENTS = 2  # turns that line and peaks take when they stand in for a knee
_ROUNDING = 1e-18  # squared error in log10 power, whatever the unit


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
    span = np.interp((second + 3 * _ROUNDING) / (first + _ROUNDING), *_span_by_ratio())
    return np.maximum(n_freqs / span, min(_FEWEST_BINS, n_freqs))


@cache
def _span_by_ratio() -> tuple[Floats, Floats]:
    """Return rising ratios of differences, and for each the correlation summed over all lags."""
    a = 1 - np.geomspace(1e-4, 1, 200)
    correlation = a[:, np.newaxis] ** (np.arange(1, 300) ** 2)
    return (3 - 4 * a + a**4) / (1 - a), 1 + 2 * correlation.sum(axis=1)


def is_supported(error: Floats, error_without: Floats, n_bins: Floats, n_params: int) -> Mask:
    """Return whether the BIC favours a term of ``n_params``, given the squared errors."""
    gain = n_bins * np.log((error_without + _ROUNDING) / (error + _ROUNDING))
    return gain > n_params * np.log(n_bins)


def prune_peaks(
    freqs: Floats,
    log_power: Floats,
    flat: Floats,
    gaussians: Gaussians,
    summed: Floats,
    widths: tuple[float, float],
    fit_background: Callable[[Floats, Floats], Background],
) -> tuple[Gaussians, Floats]:
    """Remove peaks one at a time for as long as that lowers the BIC.

    Each round removes the peak that is missed least once the others and the background are fitted
    again. The peaks are always fitted to ``flat``: flattening anew in each round lessens the bias
    in simulations, but makes exponents of real EEG less reliable.

    Returns the remaining Gaussians and their sum, (n_rows, n_freqs).
    """
    values, rows, summed = gaussians.values, gaussians.rows, summed.copy()
    model = summed + fit_background(freqs, log_power - summed).curve
    error, n_bins = squared_error(log_power, model), independent_bins(log_power - model)
    open_rows = np.ones(len(flat), bool)
    while open_rows[rows].any():
        rank = np.empty(len(rows), np.intp)
        by_strength = np.lexsort((values[:, 1] ** 2 * values[:, 2], rows))
        rank[by_strength] = np.arange(len(rows)) - np.searchsorted(rows, rows)
        best_error, best_rank = np.full(len(flat), np.inf), np.full(len(flat), -1)
        best_values = values.copy()
        for candidate in range(min(_CANDIDATES, rank[open_rows[rows]].max() + 1)):
            tried = rows[open_rows[rows] & (rank == candidate)]
            others = np.flatnonzero(np.isin(rows, tried) & (rank != candidate))
            start = Gaussians(values[others], np.searchsorted(tried, rows[others]))
            trial, trial_sum = refine_gaussians(freqs, flat[tried], start, widths)
            rest = log_power[tried] - trial_sum
            without = squared_error(rest, fit_background(freqs, rest).curve)
            needed = is_supported(error[tried], without, n_bins[tried], 3)
            wins = ~needed & (without < best_error[tried])
            best_error[tried[wins]], best_rank[tried[wins]] = without[wins], candidate
            summed[tried[wins]] = trial_sum[wins]
            best_values[others[wins[trial.rows]]] = trial.values[wins[trial.rows]]
        open_rows = best_rank >= 0
        error[open_rows] = best_error[open_rows]
        kept = rank != best_rank[rows]
        values, rows = best_values[kept], rows[kept]
    return Gaussians(values, rows), summed


def knee_is_identified(
    freqs: Floats, log_power: Floats, fit: Decomposition, widths: tuple[float, float]
) -> Mask:
    """Return whether each knee lies inside the range and beats a line by the BIC.

    The peaks may adjust to the line first, because a broad peak can pass for a knee.
    """
    knee = np.asarray(fit.knee)
    identified = (knee > freqs[0]) & (knee < freqs[-1] * (1 - 1e-6))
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
