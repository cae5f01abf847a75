"""The curves that the common parameters describe."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .contract import Floats


def log_aperiodic(
    freqs: Floats, offset: ArrayLike, exponent: ArrayLike, knee: ArrayLike | None = None
) -> Floats:
    """Return log10 background power, (..., n_freqs), for parameters shaped (...).

    ``offset`` is the value at 1 Hz and ``knee`` is in Hz; a NaN knee means a straight line.
    """
    level = np.asarray(offset, dtype=float)[..., np.newaxis]
    slope = np.asarray(exponent, dtype=float)[..., np.newaxis]
    bend = np.asarray(np.nan if knee is None else knee, dtype=float)[..., np.newaxis]
    if not (bend > 0).any():
        return level - slope * np.log10(freqs)
    floor = np.where(bend > 0, np.where(bend > 0, bend, 1.0) ** slope, 0.0)
    return level + np.log10((floor + 1) / (floor + freqs**slope))


def log_peaks(freqs: Floats, peaks: Floats, peak_rows: NDArray[np.intp], n_rows: int) -> Floats:
    """Return the Gaussians of `Decomposition.peaks` summed by row, (n_rows, n_freqs), in log10."""
    centre, _, bandwidth, height = peaks.T[..., np.newaxis]
    total = np.zeros((n_rows, len(freqs)))
    np.add.at(total, peak_rows, height * np.exp(-2 * ((freqs - centre) / bandwidth) ** 2))
    return total
