"""Reduce spectra to narrow bands in the fitted range, and to one high band that shows the floor."""

from dataclasses import dataclass

import numpy as np

from ..contract import Floats, Spectra
from ..fitting.background import Mask
from ..fitting.noise import row_medians

_BAND_RATIO = 1.08  # narrow enough to reach into the trough between alpha and beta
_FEWEST_BANDS = 12
_MAINS = (50.0, 60.0)  # both are avoided, since a notch can hide which it was
_MAINS_MARGIN = 6.0  # Hz; the skirts of common notch filters reach 5 Hz
_LOWEST_FLOOR = 66.0  # Hz; lower down, too much of the power is the brain's
_BEYOND = 1.1  # times the top of the range
_SPIKE = 0.4  # log power by which a bin may leave the high band's median, beyond the noise


@dataclass(frozen=True)
class Bands:
    """The mean natural log of power in bands.

    Attributes
    ----------
    edges : (float, float)
        The lowest and the highest fitted frequency, in Hz.
    x : array, shape (n_bands,)
        The log of each band's frequency over `reference`.
    count : array, shape (n_bands,)
        The number of bins in each band.
    log_power : array, shape (n_rows, n_bands)
        Less ``unit``.
    unit : array, shape (n_rows,)
        The mean log power, without which nothing depends on the unit.
    noise : array, shape (n_rows,)
        The scatter of log power in a single bin.
    high_x : float
        As ``x``, for the high band.
    high_power : array, shape (n_rows,)
        Linear power in the high band, over the unit; 0 where it cannot be read.
    high_exponent : array, shape (n_rows,)
        The exponent within the high band, less three standard errors; -inf where it is unknown.
    """

    edges: tuple[float, float]
    x: Floats
    count: Floats
    log_power: Floats
    unit: Floats
    noise: Floats
    high_x: float
    high_power: Floats
    high_exponent: Floats

    @property
    def reference(self) -> float:
        """The middle of the range on a log axis, in Hz, where a fit is best conditioned."""
        return float(np.sqrt(self.edges[0] * self.edges[1]))

    def slope(self, values: Floats) -> Floats:
        """Return the least-squares slope over ``x`` of values by band, with every bin counted."""
        centred = self.x - np.average(self.x, weights=self.count)
        return np.einsum("ij,j->i", values, self.count * centred) / (self.count @ centred**2)


def make_bands(spectra: Spectra) -> Bands:
    """Pool finite and positive spectra into bands of equal frequency ratio."""
    freqs = spectra.freqs
    x = np.log(freqs / np.sqrt(freqs[0] * freqs[-1]))
    width = min(np.log(_BAND_RATIO), (x[-1] - x[0]) / _FEWEST_BANDS)
    # Counted from the top, so that the band which anchors the line there is a whole one.
    starts = np.flatnonzero(np.diff((x[-1] - x) // width, prepend=np.inf))
    count = np.diff(starts, append=len(x)).astype(float)
    pooled = np.add.reduceat(np.log(spectra.power), starts, axis=1) / count
    x, unit = np.add.reduceat(x, starts) / count, pooled.mean(axis=1)
    noise = _scatter(x, pooled, count)
    high_freq, high_level, high_exponent = _high_band(spectra, noise)
    return Bands(
        edges=(float(freqs[0]), float(freqs[-1])),
        x=x,
        count=count,
        log_power=pooled - unit[:, np.newaxis],
        unit=unit,
        noise=noise,
        high_x=float(np.log(high_freq / np.sqrt(freqs[0] * freqs[-1]))),
        high_power=np.exp(high_level - unit),
        high_exponent=high_exponent,
    )


def floor_bins(freqs: Floats, fmax: float) -> Mask:
    """Return the bins that show the floor: the top third of the spectrum, from 66 Hz up.

    They lie beyond the range. Inside it, a steeper background over a higher floor would always fit
    about as well, and a bent spectrum would be given a floor that it does not have.
    """
    kept = (freqs >= max(_LOWEST_FLOOR, _BEYOND * fmax)) & (freqs <= max(100, 2 * fmax))
    for mains in _MAINS:
        kept &= np.abs(freqs - mains * np.round(freqs / mains)) >= _MAINS_MARGIN
    return kept & (freqs >= freqs[kept].max(initial=0) * 2 / 3)


def _scatter(x: Floats, pooled: Floats, count: Floats) -> Floats:
    """Return each row's noise, from how far the bands lie off the line between their neighbours."""
    if len(x) < 3:
        return np.zeros(len(pooled))
    right = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    off = pooled[:, 1:-1] - (1 - right) * pooled[:, :-2] - right * pooled[:, 2:]
    variance = 1 / count[1:-1] + (1 - right) ** 2 / count[:-2] + right**2 / count[2:]
    return 1.48 * row_medians(np.abs(off) / np.sqrt(variance))


def _high_band(spectra: Spectra, noise: Floats) -> tuple[float, Floats, Floats]:
    """Return the band's frequency, and each row's log power and least exponent there, or -inf."""
    level, exponent = np.full((2, len(noise)), -np.inf)
    above = spectra.above
    if above is None or not (kept := floor_bins(above.freqs, spectra.freqs[-1])).any():
        return _LOWEST_FLOOR, level, exponent
    freqs, power = above.freqs[kept], above.power.compress(kept, axis=1)
    usable = (power.min(axis=1) > 0) & np.isfinite(power.max(axis=1))
    values = np.log(power[usable])
    # A narrow spike or notch, as from a monitor or a stimulator, is no floor.
    middle, leeway = row_medians(values)[:, np.newaxis], _SPIKE + 3 * noise[usable, np.newaxis]
    apart, x = values - middle, np.log(freqs)
    fading = np.clip(2 - np.abs(apart) / leeway, 0, 1)
    level[usable], centred = middle[:, 0] + (apart * fading).mean(axis=1), x - x.mean()
    if spread := centred @ centred:
        slope = np.clip(apart, -leeway, leeway) @ centred / spread
        exponent[usable] = -slope - 3 * noise[usable] / np.sqrt(spread)
    return float(np.exp(x.mean())), level, exponent
