"""Welch spectra over separate spans, read a piece at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .contract import Floats, Signal

_PIECE = 2**21  # values read from a span at once
_COSINE_TAPERS = {"hann": 0.5, "hamming": 0.54, "boxcar": 1.0}


def taper(window: str, n_samples: int) -> Floats:
    """Return a periodic taper, as `scipy.signal.get_window` does."""
    if window in _COSINE_TAPERS:  # spares the usual case the slow import of scipy.signal
        level = _COSINE_TAPERS[window]
        return level - (1 - level) * np.cos(2 * np.pi * np.arange(n_samples) / n_samples)
    from scipy.signal import get_window

    return get_window(window, n_samples)


def step_size(n_per_seg: int, overlap: float) -> int:
    """Return the samples from the start of one window to the next."""
    return max(1, n_per_seg - int(n_per_seg * overlap))


def frequencies(signal: Signal) -> Floats:
    """Return the frequencies of the signal's spectrum, from 0 Hz to Nyquist."""
    n_fft = signal.n_fft or signal.n_per_seg
    return np.arange(n_fft // 2 + 1) * signal.sfreq / n_fft


def periodograms(signal: Signal, bins: slice = slice(None)) -> Iterator[Floats]:
    """Yield the density of each window, in blocks shaped (n_rows, n_windows, n_bins)."""
    size = signal.n_per_seg
    n_fft = signal.n_fft or size
    step = step_size(size, signal.overlap)
    weights = taper(signal.window, size)
    scale = np.full(n_fft // 2 + 1, 2 / (signal.sfreq * weights @ weights))
    scale[0] /= 2
    if n_fft % 2 == 0:
        scale[-1] /= 2
    ramp = np.arange(size) - (size - 1) / 2
    for span in signal.spans:
        n_rows, n_samples = span.shape
        n_windows = (n_samples - size) // step + 1
        block = max(1, _PIECE // (n_rows * n_fft))
        for first in range(0, n_windows, block):
            last = min(first + block, n_windows) - 1
            piece = np.asarray(span[:, first * step : last * step + size], dtype=float)
            windows = sliding_window_view(piece, size, axis=-1)[:, ::step]
            with np.errstate(invalid="ignore", over="ignore"):
                windows = windows - windows.mean(axis=-1, keepdims=True)
                if signal.detrend == "linear":
                    windows -= (windows @ ramp / (ramp @ ramp))[..., np.newaxis] * ramp
                windows *= weights
                terms = fft.rfft(windows, n_fft, axis=-1)[..., bins]
                power = (terms.real**2 + terms.imag**2) * scale[bins]
            yield power


def median_bias(n_windows: int) -> float:
    """Return the expected median of that many periodograms over their mean."""
    even = 2 * np.arange(1.0, (n_windows - 1) // 2 + 1)
    return float(1 + np.sum(1 / (even + 1) - 1 / even))


def welch(signal: Signal, bins: slice = slice(None)) -> tuple[Floats, Floats]:
    """Return the frequencies and the power density, (n_rows, n_bins), of a signal.

    Spans shorter than a window are skipped. For a single span this equals `scipy.signal.welch`.
    """
    if all(span.shape[1] < signal.n_per_seg for span in signal.spans):
        raise ValueError(
            f"No span is as long as one window of {signal.n_per_seg / signal.sfreq:g} s."
        )
    freqs = frequencies(signal)[bins]
    if signal.average == "median":
        every = np.concatenate(list(periodograms(signal, bins)), axis=1)
        return freqs, np.median(every, axis=1, overwrite_input=True) / median_bias(every.shape[1])
    total = np.zeros((signal.spans[0].shape[0], len(freqs)))
    count = 0
    for block in periodograms(signal, bins):
        total += block.sum(axis=1)
        count += block.shape[1]
    return freqs, total / count
