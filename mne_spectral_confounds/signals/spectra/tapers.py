"""How far a spectrum's estimator blurs it, and how much power it leaks to far frequencies."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spectral_decomposers.contract import Floats
from spectral_decomposers.welch import taper

_SAMPLES = 256  # a taper's shape does not depend on its length
_MNE_TIME_BANDWIDTH, _MNE_WINDOW = 8.0, 2048


def welch_taper(seconds: float, window: Any, n_samples: int = _SAMPLES) -> dict[str, Any]:
    """Return what the quality checks need to know of Welch windows.

    ``smoothing`` is the width in Hz over which a line is spread, and ``edge`` the taper's squared
    height at its ends over its mean square, to which leakage is proportional.
    """
    if isinstance(window, list | np.ndarray):
        weights = np.asarray(window, dtype=float)
    else:  # the parameter of a taper such as ("gaussian", 200) may count samples
        weights = taper(window, _SAMPLES if isinstance(window, str) else n_samples)
    edge = float(weights[0] ** 2 / np.mean(weights**2))
    return {"method": "welch", "seconds": seconds, "smoothing": 2 / seconds, "edge": edge}


def mne_taper(
    method: str, options: Mapping[str, Any], seconds: float, sfreq: float
) -> dict[str, Any]:
    """Return the same for MNE's ``compute_psd``, given its keywords and the data's length."""
    if method == "welch":
        size = options.get("n_per_seg") or options.get("n_fft") or _MNE_WINDOW
        seconds = float(min(seconds, size / sfreq))
        return welch_taper(seconds, options.get("window", "hamming"), round(seconds * sfreq))
    from scipy.signal.windows import dpss

    bandwidth = options.get("bandwidth") or _MNE_TIME_BANDWIDTH / seconds
    half = min(bandwidth * seconds / 2, _SAMPLES / 8)
    tapers = dpss(_SAMPLES, half, max(1, int(2 * half) - 1))
    # Adaptive weights are there to prevent leakage.
    edge = 0.0 if options.get("adaptive") else float(np.mean(tapers[:, 0] ** 2) * _SAMPLES)
    return {"method": method, "seconds": seconds, "smoothing": float(bandwidth), "edge": edge}


def assumed_taper(method: str, freqs: Floats, sfreq: float) -> dict[str, Any]:
    """Return the same for a spectrum that has forgotten its making: MNE's defaults, or its bins."""
    step = float(np.diff(freqs)[min(int(np.searchsorted(freqs, 8)), len(freqs) - 2)])
    if method in ("welch", "multitaper"):
        return mne_taper(method, {"n_fft": sfreq / step}, 1 / step, sfreq)
    return welch_taper(1 / step, "hann")
