"""Gaussian peaks in flattened spectra, found and fitted as by Donoghue et al. (2020)."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .contract import Floats

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Gaussians:
    """The peaks of many rows: ``values`` is (n_peaks, 3), as centre, height and SD."""

    values: Floats
    rows: Rows


def is_number(value: object) -> bool:
    """Return whether a setting is a real number, and neither NaN nor a bool."""
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def check_interval(name: str, value: Any, example: str) -> tuple[float, float]:
    """Return a setting of two rising, positive, finite numbers as a tuple of floats."""
    pair = tuple(value) if np.iterable(value) else ()
    if not (len(pair) == 2 and all(map(is_number, pair)) and 0 < pair[0] < pair[1] < math.inf):
        raise ValueError(
            f"{name}={value!r} must be two finite numbers in Hz with 0 < low < high, "
            f"such as {example}."
        )
    return float(pair[0]), float(pair[1])


def check_peak_settings(decomposer: Any) -> None:
    """Check the four peak settings of a frozen dataclass, and store them as plain Python values.

    Call it from ``__post_init__``. The settings are the keywords of `fit_peaks`.
    """
    plain: dict[str, Any] = {
        "peak_width_limits": check_interval(
            "peak_width_limits", decomposer.peak_width_limits, "(1, 8)"
        )
    }
    count = decomposer.max_n_peaks
    if not (is_number(count) and count >= 0 and (count == math.inf or count == int(count))):
        raise ValueError(
            f"max_n_peaks={count!r} must be a whole number, 0 or more, or inf for no limit."
        )
    plain["max_n_peaks"] = math.inf if count == math.inf else int(count)
    for name, unit in (
        ("min_peak_height", "log10 power above the background, such as 0.1"),
        ("peak_threshold", "standard deviations of the flattened spectrum, such as 2"),
    ):
        value = getattr(decomposer, name)
        if not (is_number(value) and 0 <= value < math.inf):
            raise ValueError(f"{name}={value!r} must be a finite number, 0 or more, in {unit}.")
        plain[name] = float(value)
    for name, value in plain.items():
        object.__setattr__(decomposer, name, value)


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
    freqs: Floats, flat: Floats, guesses: Gaussians, widths: tuple[float, float]
) -> tuple[Gaussians, Floats]:
    """Return the least-squares Gaussians near the guesses, and their sum, (n_rows, n_freqs)."""
    from .peak_kernels import refine

    axis, flat = _prepare(freqs, flat)
    counts = np.bincount(guesses.rows, minlength=len(flat))
    starts = np.concatenate([[0], np.cumsum(counts)])
    size = 3 * counts.max(initial=0)
    values, summed = guesses.values.copy(), np.empty_like(flat)
    work = (
        np.zeros((8, size)),
        np.zeros((size + 2, len(axis))),
        np.zeros((size, 3), np.intp),
        np.zeros((size, size)),
        np.zeros((size, size)),
    )
    refine(axis, flat, widths[0] / 2, widths[1] / 2, values, starts, summed, *work)
    return Gaussians(values, guesses.rows), summed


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
    from .lanes import WIDTH

    if flat.ndim != 2 or flat.shape[1] != len(freqs):
        raise ValueError(f"The spectra have shape {flat.shape}; it must be (n_rows, {len(freqs)}).")
    axis = np.concatenate([freqs, np.full(-len(freqs) % WIDTH, 1e30)])
    return axis, np.require(flat, float, "CW")
