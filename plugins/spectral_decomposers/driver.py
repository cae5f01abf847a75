"""Run a decomposer over many spectra, so that a bad row never stops the others."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .contract import OK, Decomposer, Decomposition, Floats, Signal, Spectra
from .registry import get_decomposer

MIN_BINS = 5
_CHUNK = 2048  # rows in one call of Decomposer.fit

Rows = NDArray[np.intp]


def decompose(
    method: str | Decomposer,
    freqs: ArrayLike,
    power: ArrayLike,
    *,
    signal: Signal | None = None,
    n_jobs: int | None = None,
) -> Decomposition:
    """Decompose spectra over all the frequencies given.

    Parameters
    ----------
    method : str or Decomposer
        A registered name or a decomposer.
    freqs : array, shape (n_freqs,)
        Positive and rising, in Hz.
    power : array, shape (n_rows, n_freqs) or (n_freqs,)
        Linear power.
    signal : Signal or None
        The time series behind ``power``, for a decomposer that needs them.
    n_jobs : int or None
        Threads; -1 for one a core. The result does not depend on it.

    Returns
    -------
    Decomposition
        With ``knee`` and ``status`` filled in. A row whose status is not ``"ok"`` is NaN.
    """
    decomposer = get_decomposer(method)
    axis = np.ascontiguousarray(freqs, dtype=float)
    values = np.atleast_2d(power)  # converted a chunk at a time: a float64 copy can be huge
    _check(decomposer, axis, values, signal)
    status = screen(values)
    good = np.flatnonzero(status == OK)
    workers = count_workers(n_jobs)
    size = max(1, min(_CHUNK, -(-len(good) // workers)))
    chunks = [good[start : start + size] for start in range(0, len(good), size)]

    def fit(rows: Rows) -> tuple[Rows, Decomposition]:
        part = signal if signal is None or len(rows) == len(values) else signal.select(rows)
        return rows, decomposer.fit(Spectra(axis, np.ascontiguousarray(values[rows], float), part))

    def fit_all() -> Iterator[tuple[Rows, Decomposition]]:
        if workers == 1:
            yield from map(fit, chunks)
        else:
            with ThreadPoolExecutor(workers) as pool:
                yield from pool.map(fit, chunks)

    return _merge(fit_all(), status, len(axis))


def count_workers(n_jobs: int | None) -> int:
    """Return the number of workers that ``n_jobs`` asks for, by joblib's convention."""
    if n_jobs is None:
        return 1
    if not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise ValueError(f"n_jobs={n_jobs!r} must be a whole number other than 0; -1 means all.")
    if n_jobs > 0:
        return int(n_jobs)
    from joblib import cpu_count

    return max(1, cpu_count() + 1 + int(n_jobs))


def screen(power: Floats) -> NDArray[Any]:
    """Return ``"ok"`` for each spectrum that has a logarithm, and the reason for the others."""
    lowest, highest = power.min(axis=-1), power.max(axis=-1)
    status = np.empty(lowest.shape, dtype=object)
    status[...] = OK  # np.full would make a string object for each row
    status[lowest <= 0] = "non_positive_power"
    status[(lowest == 0) & (highest == 0)] = "flat"
    status[~(np.isfinite(lowest) & np.isfinite(highest))] = "non_finite"
    return status


def _check(decomposer: Decomposer, freqs: Floats, power: Floats, signal: Signal | None) -> None:
    if freqs.ndim != 1 or power.ndim != 2 or power.shape[1] != len(freqs):
        raise ValueError(
            f"power has shape {power.shape} and freqs {freqs.shape}; "
            "they must be (n_rows, n_freqs) and (n_freqs,)."
        )
    if power.dtype.kind not in "fiu":
        raise TypeError(
            f"power has dtype {power.dtype}; it must hold real numbers. "
            "For complex Fourier terms, pass their squared magnitude."
        )
    if len(freqs) < MIN_BINS:
        raise ValueError(f"freqs has {len(freqs)} values; a fit needs at least {MIN_BINS}.")
    if not (np.isfinite(freqs).all() and freqs[0] > 0 and (np.diff(freqs) > 0).all()):
        raise ValueError("freqs must be finite, above 0 Hz and rising.")
    if decomposer.needs_signal and signal is None:
        raise ValueError(f"Method {decomposer.name!r} needs the time series: pass signal=.")
    if signal is not None and any(span.shape[0] != len(power) for span in signal.spans):
        raise ValueError(f"Every span of signal must have {len(power)} rows, as power has.")


def _merge(
    parts: Iterable[tuple[Rows, Decomposition]], status: NDArray[Any], n_freqs: int
) -> Decomposition:
    n_rows = len(status)
    arrays: dict[str, Any] = {
        name: np.full(n_rows, np.nan) for name in ("exponent", "offset", "knee", "r_squared")
    }
    flags: dict[str, NDArray[np.bool_]] = {}
    extras: dict[str, Floats] = {}
    peaks, peak_rows = [np.empty((0, 4))], [np.empty(0, np.intp)]
    for rows, part in parts:
        reasons = np.full(len(rows), OK) if part.status is None else np.asarray(part.status)
        finite = np.isfinite(part.exponent) & np.isfinite(part.offset)
        status[rows[~finite]] = "fit_failed"
        status[rows[reasons != OK]] = reasons[reasons != OK]
        ok = finite & (reasons == OK)
        for name in ("exponent", "offset", "knee", "r_squared", "aperiodic", "model"):
            if (values := getattr(part, name)) is not None:
                if name not in arrays:
                    arrays[name] = np.full((n_rows, n_freqs), np.nan)
                arrays[name][rows[ok]] = values[ok]
        for name, raised in part.flags.items():
            if name not in flags:
                flags[name] = np.zeros(n_rows, bool)
            flags[name][rows[ok]] = raised[ok]
        for name, values in part.extras.items():
            if name not in extras:
                extras[name] = np.full(n_rows, np.nan)
            extras[name][rows[ok]] = values[ok]
        kept = ok[part.peak_rows]
        peaks.append(part.peaks[kept])
        peak_rows.append(rows[part.peak_rows[kept]])
    return Decomposition(
        **arrays,
        peaks=np.concatenate(peaks),
        peak_rows=np.concatenate(peak_rows),
        status=status,
        flags=flags,
        extras=extras,
    )
