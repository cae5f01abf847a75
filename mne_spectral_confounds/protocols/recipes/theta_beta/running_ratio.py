"""Band power in the time domain, and its running ratio (Bussalb et al., equations 1 and 2)."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from spectral_decomposers.contract import Floats

from ....signals.segments import Range
from .artefacts import EPOCH_SECONDS
from .bands import Band

N_EPOCHS = 32
STEP_SECONDS = 1 / 16
CHANNELS = ("Fz", "Cz")
# The alpha peak is only 1 Hz above theta: at order 4, 7% of its power would count as theta.
_ORDER = 12


def epoch_starts(run: Range, sfreq: float) -> np.ndarray:
    """Return the first sample of each epoch that lies wholly in ``run``, counted from its start."""
    room = run[1] - run[0] - round(EPOCH_SECONDS * sfreq)
    step = STEP_SECONDS * sfreq
    return np.rint(step * np.arange(room // step + 1)).astype(int)


def running_ratio(
    data: Floats, runs: list[list[Range]], sfreq: float, theta: Band, beta: Band
) -> pd.DataFrame:
    """Return ``time`` (s) and the ratio at Fz and Cz, the first two rows of ``data``.

    ``runs`` holds the clean stretches of each span. An average of 32 epochs passes over rejected
    artefacts, but never leaves its span; its time is the end of its last epoch.
    """
    size = round(EPOCH_SECONDS * sfreq)
    parts = []
    for span in runs:
        powers, ends = [], []
        for start, stop in span:
            first = epoch_starts((start, stop), sfreq)
            energy = np.cumsum(_band_pass(data[:2, start:stop], sfreq, (theta, beta)) ** 2, -1)
            energy = np.pad(energy, ((0, 0), (0, 0), (1, 0)))
            powers.append(energy[..., first + size] - energy[..., first])
            ends.append(start + first + size)
        low, high = sliding_window_view(np.concatenate(powers, -1), N_EPOCHS, -1).mean(axis=-1)
        parts.append(np.vstack([np.concatenate(ends)[N_EPOCHS - 1 :] / sfreq, low / high]))
    return pd.DataFrame(np.hstack(parts).T, columns=["time", *CHANNELS])


def _band_pass(signals: Floats, sfreq: float, bands: tuple[Band, ...]) -> Floats:
    """Return (n_bands, n_channels, n_times), with a Butterworth's gain and no delay.

    The cosine transform mirrors the stretch at its ends, so nothing outside it can ring in.
    """
    terms = fft.dct(signals)
    freqs = np.maximum(np.arange(terms.shape[1]), 0.5) * sfreq / (2 * terms.shape[1])
    away = np.array([(freqs**2 - low * high) / (freqs * (high - low)) for low, high in bands])
    return fft.idct(terms / np.sqrt(1 + away ** (2 * _ORDER))[:, np.newaxis])
