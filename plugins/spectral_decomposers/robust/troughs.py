"""Fit a background through the troughs of each spectrum, with the noise floor taken off."""

from dataclasses import dataclass

import numpy as np

from ..contract import Floats
from ..fitting.knees import STEEPEST
from .bands import Bands

_ROUNDS = 30  # more rounds move the exponents of real EEG by 0.001 on average


@dataclass(frozen=True)
class TroughFit:
    """Backgrounds and floors, in the unit and over the reference frequency of their `Bands`.

    Attributes
    ----------
    level, exponent, log_knee : array, shape (n_rows,)
        As `kernels` defines them.
    floor : array, shape (n_rows,)
        Linear power, the same at all frequencies.
    """

    level: Floats
    exponent: Floats
    log_knee: Floats
    floor: Floats

    def log_background(self, x: Floats) -> Floats:
        """Return the natural log of power without the floor, (n_rows, len(x))."""
        level, exponent = self.level[:, np.newaxis], self.exponent[:, np.newaxis]
        if np.isinf(self.log_knee).all():
            return level - exponent * x
        return level - np.logaddexp(exponent * x, exponent * self.log_knee[:, np.newaxis])


def fit_troughs(bands: Bands, *, knee: bool = False, tolerance: float = 0.0) -> TroughFit:
    """Fit a line or a knee, starting from the least-squares line.

    A ``tolerance`` above 0 ends a row's fit at a step that small, which is enough for a flag.
    """
    from . import kernels

    slope = bands.slope(bands.log_power)
    level = np.average(bands.log_power - np.outer(slope, bands.x), axis=1, weights=bands.count)
    exponent, log_knee = -slope, np.full(len(slope), -np.inf)
    bounds = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])
    if knee:
        low, high = np.log(np.array(bands.edges) / bands.reference)
        bounds = np.array([[0.01, low - np.log(100)], [STEEPEST, high]])
        exponent, log_knee = np.clip(exponent, 0.5, STEEPEST), np.full(len(slope), low / 2)
    params = np.column_stack([level, exponent, log_knee, np.zeros(len(slope))])
    kernels.fit_troughs(
        bands.x,
        bands.count,
        np.ascontiguousarray(bands.log_power),
        bands.noise,
        bands.high_x,
        bands.high_power,
        bounds,
        _ROUNDS,
        tolerance,
        params,
        np.empty(len(bands.x)),
    )
    return TroughFit(*params.T)
