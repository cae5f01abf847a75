"""Find the channels that are broken before cleaning, and those still too large after it."""

import mne
import numpy as np
from numpy.typing import NDArray

from spectral_common.checks import require
from spectral_decomposers.contract import Floats

FLAT_SECONDS = 5.0
NOISE_Z = 4.0
DENSE = 32  # channels from which a spline through a random quarter of them predicts the rest
MAX_SD = 25e-6  # V


def dead_samples(data: Floats, sfreq: float) -> NDArray[np.bool_]:
    """Return where (n_channels, n_times) is missing, or part of a flat line of over 5 s."""
    dead = ~np.isfinite(data)
    for row, signal in zip(dead, data, strict=True):
        runs = np.diff(np.flatnonzero(np.r_[True, signal[1:] != signal[:-1], True]))
        row |= np.repeat(runs > FLAT_SECONDS * sfreq, runs)
    return dead


def broken_channels(clean: mne.io.BaseRaw, seed: int) -> dict[str, str]:
    """Return the noisy and the uncorrelated channels of high-passed data, by pyprep."""
    finder = require("pyprep", "clean").NoisyChannels(clean, do_detrend=False, random_state=seed)
    finder.find_bad_by_hfnoise(HF_zscore_threshold=NOISE_Z)
    # Window and share are those of clean_rawdata. With pyprep's own (1 s, 1% of the windows) a
    # few bursts of muscle activity condemn a sound channel.
    finder.find_bad_by_correlation(correlation_secs=5.0, frac_bad=0.4)
    unlike = finder.bad_by_correlation + finder.bad_by_dropout
    if len(unlike) > len(clean.ch_names) / 2:
        unlike = []  # on sparse or simulated montages, sound channels need not correlate
    elif len(clean.ch_names) - len(unlike) - len(finder.bad_by_flat) >= DENSE:
        finder.find_bad_by_ransac()
        unlike = unlike + finder.bad_by_ransac
    return (
        dict.fromkeys(finder.bad_by_hf_noise, "noisy")
        | dict.fromkeys(unlike, "uncorrelated")
        | dict.fromkeys(finder.bad_by_flat, "flat")
    )


def large_channels(data: Floats, max_sd: float) -> list[int]:
    """Return the rows whose standard deviation against the average reference exceeds ``max_sd``.

    The largest goes first and the average is taken anew, so that it cannot drag others with it.
    """
    covariance = np.cov(data)
    kept, large = list(range(len(data))), []
    while len(kept) > 1:
        part = covariance[np.ix_(kept, kept)]
        variance = np.diag(part) - 2 * part.mean(axis=1) + part.mean()
        if variance.max() <= max_sd**2:
            break
        large.append(kept.pop(int(variance.argmax())))
    return large
