"""Decide by the Bayesian information criterion (BIC) which terms a spectrum supports."""

from collections.abc import Callable

import numpy as np

from ..contract import Floats
from .background import Background, Mask, squared_error
from .noise import ROUNDING, independent_bins
from .peaks import Gaussians, refine_gaussians

_CANDIDATES = 6  # weakest peaks of a row that are tried for removal in a round


def is_supported(error: Floats, error_without: Floats, n_bins: Floats, n_params: int) -> Mask:
    """Return whether the BIC favours a term of ``n_params``, given the squared errors."""
    gain = n_bins * np.log((error_without + ROUNDING) / (error + ROUNDING))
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
