"""The alpha peak, its fallback by age, and the bands that hang on it."""

import numpy as np

from spectral_decomposers.contract import Floats

ALPHA_RANGE = (7.0, 13.0)
THETA, BETA = (-5.0, -1.0), (3.0, 12.0)  # Hz from the alpha frequency
ADULT = 18  # years
_PEAK_Z = 3.5
_LEAST_HEIGHT = 0.1 * np.log(10)  # as for a fitted peak

Band = tuple[float, float]


def individual_bands(iaf: float) -> tuple[Band, Band]:
    """Return the edges of theta and beta in Hz."""
    return (iaf + THETA[0], iaf + THETA[1]), (iaf + BETA[0], iaf + BETA[1])


def alpha_peak(freqs: Floats, power: Floats, background: Floats, seconds: float) -> float:
    """Return the frequency of the highest peak within 7-13 Hz, or NaN if there is none.

    A peak is the highest point within 1 Hz and stands above the aperiodic ``background`` by more
    than chance. The log of a Welch spectrum of that many ``seconds`` has a standard error of
    about ``seconds ** -0.5``.
    """
    height = np.log(power / background)
    peaks = [
        index
        for index in np.flatnonzero((freqs >= ALPHA_RANGE[0]) & (freqs <= ALPHA_RANGE[1]))
        if power[index] == power[np.abs(freqs - freqs[index]) <= 1].max()
        and height[index] > max(_LEAST_HEIGHT, _PEAK_Z / np.sqrt(seconds))
    ]
    return float(freqs[max(peaks, key=lambda index: power[index])]) if peaks else np.nan


def alpha_by_age(age: float) -> float:
    """Return the alpha frequency in Hz that is expected at an age in years."""
    if age >= ADULT:
        return 11.95 - 0.053 * age  # Klimesch (1999)
    # Our curve through Freschl et al. (2022): 6.1 Hz at 0.5 years, 8.4 at 5, 9.7 at 13, then 10.1.
    return float(10.1 - 4.36 * np.exp(-0.185 * age))
