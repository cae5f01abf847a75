"""Gaussian peaks in flattened spectra, found and fitted as by Donoghue et al. (2020)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..contract import Floats

Rows = NDArray[np.intp]

_CENTRE_FREEDOM = 3.0  # standard deviations of the guess, as in the published algorithm


@dataclass(frozen=True)
class Gaussians:
    """The peaks of many rows: ``values`` is (n_peaks, 3), as centre, height and SD."""

    values: Floats
    rows: Rows


def fit_peaks(
    freqs: Floats,
    flattened_log10: Floats,
    *,
    peak_width_limits: tuple[float, float],
    max_n_peaks: float,
    min_peak_height: float,
    peak_threshold: float,
) -> tuple[Floats, Rows]:
    """Find and fit the peaks of flattened spectra.

    Parameters
    ----------
    freqs : array, shape (n_freqs,)
        Rising, in Hz.
    flattened_log10 : array, shape (n_rows, n_freqs)
        log10 power minus the log10 background. A row that is not finite gets no peaks.
    peak_width_limits : (float, float)
        Least and greatest bandwidth (two standard deviations), in Hz.
    max_n_peaks : int or inf
        Most peaks in a row.
    min_peak_height : float
        The search ends at a point no higher than this, in log10 power.
    peak_threshold : float
        It also ends at one no higher than this many standard deviations of what is left.

    Returns
    -------
    peaks : array, shape (n_peaks, 4)
    peak_rows : array, shape (n_peaks,)
        As in `Decomposition`, by rising centre within a row.
    """
    flat = np.where(np.isfinite(flattened_log10).all(axis=1, keepdims=True), flattened_log10, 0.0)
    guesses = guess_gaussians(
        freqs, flat, peak_width_limits, max_n_peaks, min_peak_height, peak_threshold
    )
    return describe(freqs, *refine_gaussians(freqs, flat, guesses, peak_width_limits))


def guess_gaussians(
    freqs: Floats,
    flat: Floats,
    widths: tuple[float, float],
    max_n_peaks: float,
    min_height: float,
    threshold: float,
) -> Gaussians:
    """Return first guesses at the peaks of finite flattened spectra, by rising centre."""
    from .peak_kernels import guess

    axis, flat = _prepare(freqs, flat)
    limit = int(min(max_n_peaks, len(freqs)))  # every guess brings one bin down to zero
    found, starts = np.empty((len(flat) * limit, 3)), np.zeros(len(flat) + 1, np.intp)
    settings = widths[0] / 2, widths[1] / 2, limit, float(min_height), float(threshold)
    guess(axis, flat, *settings, np.zeros(len(axis)), found, starts)
    return Gaussians(found[: starts[-1]], np.repeat(np.arange(len(flat)), np.diff(starts)))


def refine_gaussians(
    freqs: Floats,
    flat: Floats,
    guesses: Gaussians,
    widths: tuple[float, float],
    tolerance: float = 1e-6,
) -> tuple[Gaussians, Floats]:
    """Return the least-squares Gaussians near the guesses, and their sum, (n_rows, n_freqs)."""
    from .peak_kernels import refine
    from .simd import WIDTH

    axis, flat = _prepare(freqs, flat)
    counts = np.bincount(guesses.rows, minlength=len(flat))
    values, summed = guesses.values.copy(), np.zeros_like(flat)
    limits, own_count = _limits(freqs, flat, guesses, widths), counts[guesses.rows]
    for count in np.unique(own_count):
        rows, peaks, size = np.flatnonzero(counts == count), own_count == count, 3 * count
        data, residual = np.zeros((2, len(rows), len(axis)))
        data[:, : len(freqs)] = flat[rows]
        params = values[peaks].reshape(-1, size)
        work = (
            np.full(WIDTH, -1, np.intp),
            np.zeros((5, WIDTH)),
            np.zeros((8, size, WIDTH)),
            np.zeros((size + 1, len(axis))),
            np.zeros((size, 2), np.intp),
            *np.zeros((2, size, size, WIDTH)),
        )
        own_limits = limits.compress(peaks, axis=1).reshape(2, -1, size)
        refine(axis, data, own_limits, tolerance, params, residual, *work)
        values[peaks], summed[rows] = params.reshape(-1, 3), (data - residual)[:, : len(freqs)]
    return Gaussians(values, guesses.rows), summed


def _limits(freqs: Floats, flat: Floats, guesses: Gaussians, widths: tuple[float, float]) -> Floats:
    """Return the least and the greatest centre, height and SD of each peak, (2, n_peaks, 3)."""
    centre, height, sd = guesses.values.T
    limits = np.zeros((2, len(centre), 3))
    limits[0, :, 0] = np.maximum(centre - _CENTRE_FREEDOM * sd, freqs[0])
    limits[1, :, 0] = np.minimum(centre + _CENTRE_FREEDOM * sd, freqs[-1])
    # Without a ceiling, a peak could grow unseen between bins or inside a gap.
    limits[1, :, 1] = 2 * np.maximum(flat.max(axis=1, initial=0)[guesses.rows], height)
    limits[0, :, 2], limits[1, :, 2] = widths[0] / 2, widths[1] / 2
    return limits


def describe(freqs: Floats, gaussians: Gaussians, summed: Floats) -> tuple[Floats, Rows]:
    """Return ``peaks`` and ``peak_rows`` of `Decomposition`.

    As in fooof, a peak's power is the sum of all peaks at the bin nearest to its centre.
    """
    values, rows = gaussians.values, gaussians.rows
    order = np.argsort(rows + 1j * values[:, 0], kind="stable")  # by row, then by centre
    centre, height, sd = values[order].T
    nearest = np.searchsorted((freqs[1:] + freqs[:-1]) / 2, centre)
    return np.column_stack([centre, summed[rows, nearest], 2 * sd, height]), rows


def _prepare(freqs: Floats, flat: Floats) -> tuple[Floats, Floats]:
    """Return the axis padded to whole lanes, and the data in the one layout that is compiled."""
    from .simd import WIDTH

    if flat.ndim != 2 or flat.shape[1] != len(freqs):
        raise ValueError(f"The spectra have shape {flat.shape}; it must be (n_rows, {len(freqs)}).")
    axis = np.concatenate([freqs, np.full(-len(freqs) % WIDTH, 1e30)])
    return axis, np.require(flat, float, ["C", "W"])
