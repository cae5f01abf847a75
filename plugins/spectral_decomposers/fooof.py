"""FOOOF: a background and Gaussian peaks fitted to log10 power (Donoghue et al. 2020)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from .background import Background, fit_knee, fit_line, r_squared, squared_error
from .contract import Decomposer, Decomposition, Floats, Spectra
from .peaks import check_peak_settings, describe, guess_gaussians, refine_gaussians

_CHOICES = {
    "aperiodic_mode": ("fixed", "knee"),
    "select": ("threshold", "bic"),
    "engine": ("native", "reference"),
}


@dataclass(frozen=True, kw_only=True)
class Fooof(Decomposer):
    """A 1/f background with Gaussian peaks added to its log10 (Donoghue et al. 2020)."""

    name: ClassVar[str] = "fooof"
    citation: ClassVar[str] = "Donoghue et al. 2020"

    peak_width_limits: tuple[float, float] = (1.0, 8.0)
    max_n_peaks: float = 6
    min_peak_height: float = 0.1
    peak_threshold: float = 2.0
    aperiodic_mode: Literal["fixed", "knee"] = "fixed"
    select: Literal["threshold", "bic"] = "threshold"
    engine: Literal["native", "reference"] = "native"

    def __post_init__(self) -> None:
        check_peak_settings(self)
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if not (isinstance(value, str) and value in choices):
                raise ValueError(f"{name}={value!r} must be {choices[0]!r} or {choices[1]!r}.")

    def fit(self, spectra: Spectra) -> Decomposition:
        """Decompose every row."""
        freqs, log_power = spectra.freqs, np.log10(spectra.power)
        bent = self.aperiodic_mode == "knee"
        flat = log_power - self._floor(freqs, log_power)
        widths = self.peak_width_limits
        guesses = guess_gaussians(
            freqs, flat, widths, self.max_n_peaks, self.min_peak_height, self.peak_threshold
        )
        gaussians, summed = refine_gaussians(freqs, flat, guesses, widths)
        background = (fit_knee if bent else fit_line)(freqs, log_power - summed)
        peaks, peak_rows = describe(freqs, gaussians, summed)
        return Decomposition(
            exponent=background.exponent,
            offset=background.offset,
            knee=background.knee if bent else None,
            r_squared=r_squared(log_power, background.curve + summed),
            peaks=peaks,
            peak_rows=peak_rows,
        )

    def _floor(self, freqs: Floats, log_power: Floats) -> Floats:
        """Return the background under the peaks: a second fit, to the points below a first."""

        def fit(use):
            if self.aperiodic_mode == "knee":
                return fit_knee(freqs, log_power, use, either_way=True).curve
            return fit_line(freqs, log_power, use).curve

        below = log_power <= fit(None)
        below[below.sum(axis=1) < 2 + (self.aperiodic_mode == "knee")] = True
        return fit(below)
