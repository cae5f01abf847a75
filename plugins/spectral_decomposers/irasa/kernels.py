"""The compiled loops of native IRASA.

Inner loops run from 0 over slices: numba then needs no check for negative indices, which would
keep them from being vectorised.
"""

import numpy as np
from numpy.typing import NDArray

from ..contract import Floats
from ..fitting.jit import jit

_RUN = 512  # outputs of the filter that are built at once, in the fastest cache


@jit
def halve(data: Floats, taps: Floats) -> Floats:
    """Low-pass each row and keep every other sample. Beyond its ends a row keeps its end value.

    ``taps`` weigh the samples 1, 3, 5... away on either side; the centre weighs a half.
    """
    n_rows, n_samples = data.shape
    n_out, reach = (n_samples + 1) // 2, len(taps)
    out = np.empty((n_rows, n_out))
    odd = np.empty(_RUN + 2 * reach)
    for row in range(n_rows):
        values = data[row]
        for first in range(0, n_out, _RUN):
            count = min(_RUN, n_out - first)
            for i in range(count + 2 * reach):
                odd[i] = values[np.uintp(min(max(2 * (first + i - reach) + 1, 0), n_samples - 1))]
            target, source = out[row, first:], values[2 * first :]
            for i in range(count):
                target[i] = 0.5 * source[2 * i]
            for lag in range(reach):
                tap, before, after = taps[lag], odd[reach - 1 - lag :], odd[reach + lag :]
                for i in range(count):
                    target[i] += tap * (before[i] + after[i])
    return out


@jit
def fold_windows(
    data: Floats, starts: NDArray[np.intp], size: int, gain: Floats
) -> NDArray[np.float32]:
    """Return sums and differences of mirrored samples, (2, rows, windows, half), ends first.

    Each window's central value is taken off while still in double precision, so that an offset
    costs no digits.
    """
    n_rows, n_samples = data.shape
    half = (size + 1) // 2
    out = np.empty((2, n_rows, len(starts), half), np.float32)
    for row in range(n_rows):
        scale = gain[row]
        for index in range(len(starts)):
            start = max(0, min(starts[index], n_samples - size))
            window = data[row, start : start + size]
            even, odd = out[0, row, index], out[1, row, index]
            last = np.uintp(len(window) - 1)
            level = 2 * window[half - 1]
            for i in range(half):
                early, late = window[i], window[last - np.uintp(i)]
                even[i] = (late + early - level) * scale
                odd[i] = (late - early) * scale
    return out


@jit
def add_power(real: NDArray[np.float32], imaginary: NDArray[np.float32], total: Floats) -> None:
    """Add squared magnitudes, (rows, windows, bins), to ``total``, (rows, bins)."""
    n_rows, n_windows, n_bins = real.shape
    for row in range(n_rows):
        target = total[row]
        for index in range(n_windows):
            a, b = real[row, index], imaginary[row, index]
            for i in range(n_bins):
                target[i] += np.float64(a[i]) * a[i] + np.float64(b[i]) * b[i]
