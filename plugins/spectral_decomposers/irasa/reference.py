"""IRASA by the ``yasa`` package, in our units."""

import numpy as np

from ..contract import Floats, Signal, Span
from ..welch import count_windows, step_size

_PIECE = 2**21  # values read from a span at once
_MAX_HELD = 2**24  # values handed to yasa at once, unless one row has more


def background(
    signal: Signal, freqs: Floats, factors: tuple[float, ...], magnitude: Floats
) -> Floats:
    """Return the aperiodic density, (n_rows, n_freqs), at Welch frequencies of the signal.

    yasa knows nothing of joins, so it gets each span by itself, and its curves are averaged with
    the spans' numbers of windows as weights. ``magnitude`` is each row's rough amplitude.
    """
    import yasa

    size = signal.n_per_seg
    spacing = signal.sfreq / (signal.n_fft or size)
    wanted = np.rint((freqs - freqs[0]) / spacing).astype(int)
    options = {
        "window": signal.window,
        "noverlap": size - step_size(size, signal.overlap),
        "nfft": signal.n_fft,
        "average": signal.average,
        "detrend": signal.detrend,
    }
    total = np.zeros((len(magnitude), len(freqs)))
    weights = [count_windows(signal, span.shape[1]) for span in signal.spans]
    for span, weight in zip(signal.spans, weights, strict=True):
        n_rows, n_samples = span.shape
        turn = max(1, min(n_samples - 1, _MAX_HELD // n_samples))  # yasa wants rows < samples
        for first in range(0, n_rows, turn):
            rows = slice(first, first + turn)
            data = _read(span, rows) / magnitude[rows, np.newaxis]
            with np.errstate(invalid="ignore"):
                _, aperiodic, _ = yasa.irasa(
                    # Its resampling pads with zeros, which would turn an offset into a step.
                    data - data.mean(axis=1, keepdims=True),
                    sf=float(signal.sfreq),
                    band=(freqs[0] - spacing / 4, freqs[-1] + spacing / 4),
                    hset=factors,
                    win_sec=(size + 0.5) / signal.sfreq,  # it rounds down
                    welch_kwargs=options,
                    return_fit=False,
                    verbose="error",
                )
            total[rows] += weight * aperiodic[:, wanted]
    return total / sum(weights) * magnitude[:, np.newaxis] ** 2


def _read(span: Span, rows: slice) -> Floats:
    n_rows, n_samples = span.shape
    length = max(1, _PIECE // n_rows)
    return np.hstack(
        [
            np.array(span[:, start : min(start + length, n_samples)][rows], dtype=float)
            for start in range(0, n_samples, length)
        ]
    )
