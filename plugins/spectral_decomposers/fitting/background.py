"""Least-squares backgrounds of log10 spectra: a line, or a line with a knee."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..contract import Floats

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Background:
    """Fitted backgrounds: ``level - log10(bend + (f / reference) ** exponent)``.

    Attributes
    ----------
    reference : float
        The middle of the range on a log axis, in Hz, where the fit is best conditioned.
    params : array, shape (n_rows, 3)
        Level, exponent and bend.
    curve : array, shape (n_rows, n_freqs)
        log10 power.
    """

    reference: float
    params: Floats
    curve: Floats

    @property
    def exponent(self) -> Floats:
        """Of power."""
        return self.params[:, 1]

    @property
    def offset(self) -> Floats:
        """log10 power at 1 Hz."""
        level, exponent, bend = self.params.T
        with np.errstate(divide="ignore"):
            at_one = np.logaddexp(np.log(bend), -exponent * np.log(self.reference))
        return level - at_one / np.log(10)

    @property
    def knee(self) -> Floats:
        """In Hz; 0 for a straight line."""
        _, exponent, bend = self.params.T
        return self.reference * bend ** (1 / np.where(bend > 0, exponent, 1.0))


def fit_line(freqs: Floats, log_power: Floats, use: Mask | None = None) -> Background:
    """Fit a line in log-log space to each row, through the bins in ``use`` (default: all)."""
    from .background_kernels import fit_lines

    reference, arrays = _prepare(freqs, log_power, use)
    line = Background(reference, np.empty((len(log_power), 3)), np.empty(log_power.shape))
    fit_lines(*arrays, line.params, line.curve)
    return line


def fit_knee(
    freqs: Floats, log_power: Floats, use: Mask | None = None, *, either_way: bool = False
) -> Background:
    """Fit a background with a knee between 0 Hz and the last frequency to each row.

    With ``either_way`` the curve may also bend upward at low frequencies, which no knee does. A
    row that the line fits as well, such as a rising one, gets the line.
    """
    from .background_kernels import fit_knees

    line = fit_line(freqs, log_power, use)
    reference, (x, y, use) = _prepare(freqs, log_power, use)
    params, curve = line.params.copy(), np.empty(y.shape)
    fit_knees(x, y, use, 0.999 if either_way else 0.0, params, curve)
    straight = ~(squared_error(y * use, curve * use) < squared_error(y * use, line.curve * use))
    params[straight], curve[straight] = line.params[straight], line.curve[straight]
    return Background(reference, params, curve)


def squared_error(data: Floats, model: Floats) -> Floats:
    """Return the sum of squared differences of each row."""
    residual = data - model
    return np.einsum("ij,ij->i", residual, residual)


def r_squared(data: Floats, model: Floats) -> Floats:
    """Return the squared correlation of each row with its model, as fooof defines R^2.

    A constant row has no variance to explain: it gets 1 if the model equals it.
    """
    a, b = (rows - rows.mean(axis=1, keepdims=True) for rows in (data, model))
    aa, ab, bb = (np.einsum("ij,ij->i", *pair) for pair in ((a, a), (a, b), (b, b)))
    tiny = 1e-20  # rounding in log10 power, whatever the unit
    return np.minimum((ab + tiny) ** 2 / ((aa + tiny) * (bb + tiny)), 1.0)


def _prepare(
    freqs: Floats, log_power: Floats, use: Mask | None
) -> tuple[float, tuple[Floats, Floats, Mask]]:
    reference = float(np.sqrt(freqs[0] * freqs[-1]))
    mask = np.empty(log_power.shape, bool)
    mask[:] = True if use is None else use
    return reference, (np.log(freqs / reference), np.require(log_power, float, ["C", "W"]), mask)
