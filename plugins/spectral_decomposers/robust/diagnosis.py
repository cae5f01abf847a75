"""Tell, whatever the decomposer, whether a background bends or a noise floor tilts it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..contract import OK, Floats, Spectra
from ..driver import Above, gather, screen, split, take
from ..fitting.background import Mask, fit_line
from ..fitting.selection import is_supported
from .bins import make_bins
from .subtraction import fit_subtracted

# The limits on peaks that `Robust` has by default.
PEAK_WIDTHS, MAX_N_PEAKS, MIN_PEAK_HEIGHT = (1.0, 12.0), 6, 0.05

_NOTABLE_SHIFT = 0.1  # of the exponent; low enough to catch a true 0.15 through the noise
_NOTABLE_BEND = 0.3  # by which a knee's exponent exceeds the background's average slope
_BURIED = 0.3  # the share of the range that shows the background


@dataclass(frozen=True)
class Diagnosis:
    """What `diagnose_background` found. Every member is shaped (n_rows,).

    Attributes
    ----------
    bent : array of bool
        The background has a knee in the range, so a straight line's exponent is too low.
    floor_shift : array
        By how much the floor lowers the exponent of a straight line over the range.
    """

    bent: Mask
    floor_shift: Floats

    @property
    def noise_floor(self) -> Mask:
        """Whether the floor lowers the exponent by 0.1 or more."""
        return self.floor_shift >= _NOTABLE_SHIFT


def diagnose_background(freqs: ArrayLike, power: ArrayLike, *, above: Above = None) -> Diagnosis:
    """Tell whether a straight line without a floor would mislead over these frequencies.

    Each spectrum is fitted with peaks and a floor, once as a power law and once with a knee, and
    the Bayesian information criterion decides between the two.

    Parameters
    ----------
    freqs, power, above
        As in `decompose`. Without ``above``, the floor is judged from the range alone.

    Returns
    -------
    Diagnosis
        A row that cannot be fitted is not flagged, and its ``floor_shift`` is NaN.
    """
    given = gather(freqs, power, None, above)
    result = Diagnosis(np.zeros(len(given.power), bool), np.full(len(given.power), np.nan))
    for rows in split(np.flatnonzero(screen(given.power) == OK)):
        part = diagnose(take(given, rows))
        result.bent[rows], result.floor_shift[rows] = part.bent, part.floor_shift
    return result


def diagnose(spectra: Spectra) -> Diagnosis:
    """Diagnose spectra that are finite and positive."""
    from .joint import JointModel
    from .joint_kernel import EXPONENT, LOG_KNEE

    bins = make_bins(spectra, PEAK_WIDTHS[0] / 2)
    model = JointModel(bins, PEAK_WIDTHS, MAX_N_PEAKS, MIN_PEAK_HEIGHT)
    straight, bent = model.fit_straight(fit_subtracted(bins)), model.fit_bent()
    freqs = bins.freqs[: bins.n_fitted]
    backgrounds = [fit.log_background(freqs, bins.reference) for fit in (straight, bent)]
    slope = fit_line(freqs, backgrounds[1] / np.log(10)).exponent

    further = bent.is_free.sum(axis=1) - straight.is_free.sum(axis=1)
    is_bent = is_supported(bent.error, straight.error, model.n_independent(bent), further)
    # Unless high frequencies pin the line down, it can fit a knee as well by burying it in peaks.
    is_bent |= ~model.sees_high & (
        straight.exposure(freqs) < np.minimum(_BURIED, bent.exposure(freqs))
    )
    is_bent &= bins.reference * np.exp(bent.params[:, LOG_KNEE]) > freqs[0]
    is_bent &= bent.params[:, EXPONENT] - slope > _NOTABLE_BEND

    shifts = [
        -fit_line(freqs, np.log10(1 + fit.floor(freqs) * np.exp(-np.maximum(curve, -300)))).exponent
        for fit, curve in zip((straight, bent), backgrounds, strict=True)
    ]
    return Diagnosis(is_bent, np.where(is_bent, shifts[1], shifts[0]))
