"""The raw and the corrected ratio of posterior spectra, and their drift."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spectral_decomposers.contract import Floats

from ....measures.aperiodic import fit_aperiodic
from ....measures.bands import BANDS
from ....measures.ratios import band_power, band_ratio
from ....signals.segments import Range
from ....signals.spectra import spectra_from_arrays
from .prepare import Epochs, Posterior

FIT_RANGE = (2.0, 40.0)  # Hz
FOOOF = {"peak_width_limits": (1, 8), "max_n_peaks": 5, "min_peak_height": 0.05}
MIN_R_SQUARED = 0.85
WINDOW_SECONDS, STEP_SECONDS = 60.0, 30.0
MIN_WINDOWS = 3

_ALPHA_HEIGHT = 0.2  # log10; the paper's least height of 0.05 lets noise pass for a peak


def fit_range(posterior: Posterior) -> tuple[float, float]:
    """Return the paper's range in Hz, narrowed to the recording's passband."""
    return max(FIT_RANGE[0], posterior.passband[0]), min(FIT_RANGE[1], posterior.passband[1])


def measure_spectra(posterior: Posterior, power: Floats) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Return a row of numbers, and the fitted curves, for each spectrum in ``power``."""
    spectra = spectra_from_arrays(posterior.freqs, power[:, np.newaxis], ["posterior"])
    spectra = replace(spectra, passband=posterior.passband)
    fmin, fmax = fit_range(posterior)
    fit = fit_aperiodic(spectra, "fooof", fmin=fmin, fmax=fmax, verbose="error", **FOOOF)  # type: ignore[arg-type]
    corrected = band_ratio(spectra, "theta", "alpha", correction="divide", fit=fit, verbose="error")
    theta, alpha = (band_power(spectra, band, verbose="error") for band in ("theta", "alpha"))
    columns = {
        "value": np.where(fit.r_squared >= MIN_R_SQUARED, corrected, np.nan),
        "uncorrected": np.divide(theta, alpha),
        "theta_power": theta,
        "alpha_power": alpha,
        "exponent": fit.exponent,
        "r_squared": fit.r_squared,
        # A slowed rhythm is what the marker looks for, so a peak in theta counts as well.
        "has_peak": fit.band_peaks((BANDS["theta"][0], BANDS["alpha"][1]))["pw"] >= _ALPHA_HEIGHT,
    }
    curves = {part: fit.get_data(part)[:, 0] for part in ("total", "aperiodic", "model")}
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}), [
        pd.DataFrame({"freq": fit.freqs} | {part: rows[row] for part, rows in curves.items()})
        for row in range(len(power))
    ]


def sliding_windows(epochs: Epochs, extent: Range, sfreq: float) -> list[tuple[float, Floats]]:
    """Return the middle in seconds and the spectrum of each window that is at least half clean."""
    length, windows = round(WINDOW_SECONDS * sfreq), []
    for start in range(extent[0], extent[1] - length + 1, round(STEP_SECONDS * sfreq)):
        inside = (epochs.starts >= start) & (epochs.starts + epochs.size <= start + length)
        if epochs.n_samples(inside) >= length / 2:
            windows.append(((start + length / 2) / sfreq, epochs.power[inside].mean(axis=0)))
    return windows


def slope(course: pd.DataFrame, column: str) -> float:
    """Return the least-squares change per minute; NaN with fewer than three windows."""
    known = course[["time", column]].dropna().to_numpy(float)
    return (
        float(np.polyfit(known[:, 0] / 60, known[:, 1], 1)[0])
        if len(known) >= MIN_WINDOWS
        else np.nan
    )
