"""The raw and the corrected ratio in each of Lee's (2026) segments, and their drift."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spectral_decomposers.contract import OK, Floats

from ....measures.aperiodic import fit_aperiodic
from ....measures.bands import BANDS, in_band
from ....measures.ratios import band_power, band_ratio
from ....signals.headers.passband import Passband
from ....signals.preprocessing.clean_signal import CleanSignal
from ....signals.sample_ranges import Range
from ....signals.spectra.estimation import spectra_from_arrays
from ...marker import sparse_flags, too_little
from .arousal import DROWSY, REST, ArousalSegment
from .corrections import MIN_WINDOWS, simple_corrections
from .result import COURSE_COLUMNS, MIN_R_SQUARED, UNINTERPRETABLE

FIT_RANGE = (2.0, 40.0)  # Hz
FOOOF: dict[str, Any] = {"peak_width_limits": (1, 8), "max_n_peaks": 5, "min_peak_height": 0.05}
WINDOW_SECONDS, STEP_SECONDS = 60.0, 30.0

_ALPHA_HEIGHT = 0.2  # log10; the paper's least height of 0.05 lets noise pass for a peak


def measure_segments(
    prepared: CleanSignal,
    segments: Mapping[str, ArousalSegment],
    table: pd.DataFrame,
    min_seconds: float,
    shown: str,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Fill in the segments' table; return also the time course and the ``shown`` one's spectrum."""
    table = table.copy()
    status = {name: segment.lacking for name, segment in segments.items()}
    flags = {name: list(segment.flags) for name, segment in segments.items()}
    spectra: dict[tuple[str, float], Floats] = {}  # by segment, and by time if it is of a window
    for name, segment in segments.items():
        if segment.lacking:
            continue
        part = prepared.within(segment.ranges)
        clean, total, drop_log = part.clean_seconds, table.loc[name, "total_seconds"], part.drop_log
        table.loc[name, ["clean_seconds", "n_epochs"]] = clean, drop_log.n_clean
        if clean < min_seconds:
            large, muscle = drop_log.n_large, drop_log.n_muscle
            cause = f"dropping {large} epochs for amplitude and {muscle} for muscle"
            cause = cause if drop_log.n_clean < drop_log.n_epochs else "cutting unbroken 4 s epochs"
            status[name] = too_little(clean, total, cause, min_seconds)
            continue
        flags[name] += sparse_flags(clean, total)
        freqs, power = part.window_spectra()
        spectra[name, np.nan] = power.mean(axis=0)
        if name in (REST, DROWSY):
            windows = _sliding_windows(part, (segment.ranges[0][0], segment.ranges[-1][1]))
            spectra |= {(name, time): power[inside].mean(axis=0) for time, inside in windows}

    found: dict[str, Any] = {}
    if spectra:
        rows, curves = _measure_spectra(freqs, np.array(list(spectra.values())), prepared.passband)
        rows = pd.concat([pd.DataFrame(list(spectra), columns=["segment", "time"]), rows], axis=1)
        course = rows.loc[rows["time"].notna(), COURSE_COLUMNS].reset_index(drop=True)
        found["time_course"] = course
        for index, row in rows[rows["time"].isna()].iterrows():
            name = row["segment"]
            numbers, own = row.drop(["segment", "time", "has_peak"]), course["segment"] == name
            table.loc[name, numbers.index] = numbers.astype(float)
            table.loc[name, "slope"] = _slope(course[own], "value")
            table.loc[name, "slope_uncorrected"] = _slope(course[own], "uncorrected")
            status[name] = UNINTERPRETABLE if np.isnan(row["value"]) else OK
            if status[name] == OK and not row["has_peak"]:
                flags[name].append("no clear theta or alpha peak was fitted")
            if name == shown:
                found["spectrum"] = pd.DataFrame({key: at[index] for key, at in curves.items()})
        table = simple_corrections(table, course.loc[course["segment"] == REST, "uncorrected"])
    return table.assign(status=list(status.values()), flags=list(flags.values())), found


def _measure_spectra(
    freqs: Floats, power: Floats, passband: Passband
) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """Return a row of numbers, and the fitted curves, for each spectrum in ``power``."""
    below = in_band(freqs, 0, FIT_RANGE[1])
    spectra = spectra_from_arrays(freqs[below], power[:, np.newaxis, below], ["posterior"])
    spectra = replace(spectra, passband=passband)
    fit = fit_aperiodic(spectra, "fooof", verbose="error", **FOOOF)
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
    curves = {"freq": np.tile(fit.freqs, (len(power), 1))}
    curves |= {part: fit.get_data(part)[:, 0] for part in ("total", "aperiodic", "model")}
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}), curves


def _sliding_windows(part: CleanSignal, extent: Range) -> list[tuple[float, np.ndarray]]:
    """Return the middle in seconds, and the epochs, of each window that is at least half clean."""
    starts, size, sfreq = part.starts, part.rejector.size, part.sfreq
    length, windows = round(WINDOW_SECONDS * sfreq), []
    for start in range(extent[0], extent[1] - length + 1, round(STEP_SECONDS * sfreq)):
        inside = (starts >= start) & (starts + size <= start + length)
        if np.minimum(np.diff(starts[inside], append=np.inf), size).sum() >= length / 2:
            windows.append(((start + length / 2) / sfreq, inside))
    return windows


def _slope(course: pd.DataFrame, column: str) -> float:
    """Return the least-squares change per minute; NaN with fewer than three windows."""
    known = course[["time", column]].dropna().to_numpy(float)
    if len(known) < MIN_WINDOWS:
        return np.nan
    return float(np.polyfit(known[:, 0] / 60, known[:, 1], 1)[0])
