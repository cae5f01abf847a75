"""Tell whether a spectrum is too blurred, or too leaky, for what is measured in it."""

import numpy as np
from numpy.typing import NDArray

from spectral_decomposers.contract import OK

from ..signals.spectra.channel_spectra import ChannelSpectra

# Welch windows of 1 s spread a line over 2 Hz, which still keeps alpha out of theta.
_HARMLESS = 2.1  # Hz
_SLOPE = 10
_LEAKED = 0.2  # the share of the power at the top of a range that shifts an exponent by about 0.1


def resolution_flags(
    spectra: ChannelSpectra, detail: float, top: float
) -> dict[str, NDArray[np.bool_]]:
    """Return the flags of a measure that needs ``detail`` Hz resolved, and reads up to ``top``."""
    if not (taper := spectra.settings.get("taper")):
        return {}
    name = "multitaper_smoothing" if taper["method"] == "multitaper" else "coarse_spectrum"
    flags = {name: np.array(taper["smoothing"] > max(_HARMLESS, detail))}
    if taper["edge"] > 1e-4 and top > 2 * spectra.freqs[0]:
        freqs, usable = spectra.freqs, (spectra.status == OK)[..., np.newaxis]
        power = spectra.power
        mean = power.sum(axis=tuple(range(power.ndim - 2)), where=usable)
        near = np.abs(freqs - 0.9 * top) <= max(0.1 * top, np.abs(freqs - 0.9 * top).min())
        # The step at a taper's ends spreads the slow activity as a spectrum of exponent 2.
        # What is slower than one window is a slope within it, which is largest at the ends.
        weights = np.where(freqs * taper["seconds"] < 1.01, _SLOPE, 1) * (freqs < top / 4)
        slow = mean @ weights * (freqs[1] - freqs[0])
        if (cycles := freqs[0] * taper["seconds"]) > 1.01:  # that part was cut off with fmin
            with np.errstate(divide="ignore", invalid="ignore"):
                exponent = np.log(mean[:, 0] / mean[:, near].mean(axis=1)) / np.log(top / freqs[0])
            slow += _SLOPE * mean[:, 0] * cycles ** np.minimum(exponent, 4) / taper["seconds"]
        leaked = slow * taper["edge"] / (np.pi**2 * taper["seconds"])
        flags["leakage"] = leaked > _LEAKED * (mean[:, near] * freqs[near] ** 2).mean(axis=1)
    return flags
