"""A fit's peaks as one array, and the fit that a table's parameters describe."""

import json

import mne
import numpy as np
import pandas as pd

from spectral_decomposers.contract import OK, Decomposition, Floats
from spectral_decomposers.curves import log_aperiodic, log_peaks

from ...measures.bands import BANDS
from ...measures.fit import AperiodicFit

REBUILT = "table"  # the method of a fit that `fit_from_table` made

_PEAK = ("cf", "pw", "bw")
_RIDGE = 1e-9
_STEP = 0.5  # Hz, as the default Welch windows give


def padded_peaks(fit: AperiodicFit) -> Floats:
    """Return ``cf``, ``pw`` and ``bw`` shaped (n_rows, n_peaks, 3), padded with NaN."""
    rows = fit._parts.peak_rows
    slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
    padded = np.full((fit.status.size, slots.max(initial=0) + 1, 3), np.nan)
    padded[rows, slots] = fit._parts.peaks[:, :3]
    return padded


def bells(freqs: Floats, peaks: Floats) -> Floats:
    """Return Gaussians of height 1, (n_rows, n_peaks, n_freqs); 0 where there is no peak."""
    centre, width = peaks[..., :1], peaks[..., 2:]
    return np.nan_to_num(np.exp(-2 * ((freqs - centre) / width) ** 2))


def solve_heights(shapes: Floats, level: Floats) -> Floats:
    """Return the heights, (n_rows, n_peaks), at which `bells` best add up to ``level``."""
    products = shapes @ shapes.swapaxes(1, 2) + _RIDGE * np.eye(shapes.shape[1])
    return np.maximum(np.linalg.solve(products, shapes @ level[..., np.newaxis])[..., 0], 0)


def described_bands(rows: pd.DataFrame) -> list[str]:
    """Return the bands whose peak a table describes in full."""
    return [band for band in BANDS if all(f"{band}_{part}" in rows for part in _PEAK)]


def fit_from_table(rows: pd.DataFrame, fmax: float) -> AperiodicFit:
    """Return the fit that a table's parameters describe, up to ``fmax``, with a row as an epoch.

    Its spectra are its model. The offset is 0, since no ratio depends on it.
    """
    count, freqs = len(rows), np.arange(_STEP, fmax + 1.5 * _STEP, _STEP)
    columns = [f"{band}_{part}" for band in described_bands(rows) for part in _PEAK]
    exponent, knee, r_squared = (
        rows.reindex(columns=["exponent", "knee", "r_squared"]).to_numpy(float).T
    )
    padded = rows[columns].to_numpy(float, copy=True).reshape(count, len(columns) // 3, 3)
    found = ~np.isnan(padded).any(axis=-1)
    padded[~found] = np.nan
    # A reported pw includes the skirts of the neighbours, which must not count twice.
    at_centres = bells(padded[:, np.newaxis, :, 0], padded)
    heights = solve_heights(at_centres, np.nan_to_num(padded[..., 1]))
    peaks, peak_rows = np.column_stack([padded[found], heights[found]]), np.nonzero(found)[0]
    level = log_aperiodic(freqs, 0.0, exponent, knee) + log_peaks(freqs, peaks, peak_rows, count)
    return AperiodicFit(
        info=mne.create_info(["table"], 2 * freqs[-1], "eeg"),
        selection=np.arange(count),
        _status=np.where(np.isnan(exponent), "non_finite", OK).astype(object)[:, np.newaxis],
        _flags={},
        _freqs=freqs,
        _total=10 ** level[:, np.newaxis],
        _parts=Decomposition(
            exponent=exponent,
            offset=np.zeros(count),
            knee=knee,
            r_squared=r_squared,
            peaks=peaks,
            peak_rows=peak_rows,
        ),
        _settings=json.dumps(
            {"method": REBUILT, "ignore": [], "passband": [0, freqs[-1]], "notes": []}
        ),
    )
