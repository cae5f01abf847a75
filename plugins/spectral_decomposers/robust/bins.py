"""Reduce spectra to the bins that a fit with a noise floor needs, inside the range and above it."""

from dataclasses import dataclass

import numpy as np

from ..contract import Floats, Spectra
from ..fitting.background import Mask, fit_knee

_MAINS = (50.0, 60.0)
_MAINS_MARGIN = 6.0  # Hz; the skirts of common notch filters reach 5 Hz
_ABOVE_BETA = 35.0  # Hz; lower frequencies hold rhythms, which would pass for floor
_BAND_RATIO = 1.1
_SPIKE = 0.2  # log power above a band's median, beyond three times the noise
_FEWEST_POOLED = 40
_STEEPEST_MUSCLE = 1.5  # the exponent with which muscle may fall up to about 150 Hz
_STEEPER = 0.5  # how far the exponent above the range may exceed that within it
_BETA_TAIL = 0.5  # log power that a rhythm may add at the top of the range
_ROLL_OFF = 0.2  # a further loss of log power that marks a filter


@dataclass(frozen=True)
class Bins:
    """The natural log of power: in the fitted range, and then in high-frequency bands.

    Attributes
    ----------
    freqs : array, shape (n_bins,)
        The geometric mean of the frequencies that each bin pools, in Hz.
    log_power : array, shape (n_rows, n_bins)
        Less ``unit``.
    count : array, shape (n_rows, n_bins)
        How many bins of the range each is worth; 0 for a band that a row cannot use.
    n_fitted : int
        The number of bins of the fitted range.
    unit : array, shape (n_rows,)
        The mean log power in the range, without which nothing depends on the unit.
    """

    freqs: Floats
    log_power: Floats
    count: Floats
    n_fitted: int
    unit: Floats

    @property
    def reference(self) -> float:
        """The middle of the range on a log axis, in Hz, where a fit is best conditioned."""
        return float(np.sqrt(self.freqs[0] * self.freqs[self.n_fitted - 1]))

    @property
    def is_band(self) -> Mask:
        """Which bins are high-frequency bands. A wide range holds some of them itself."""
        return np.arange(len(self.freqs)) >= self.n_fitted


def make_bins(spectra: Spectra, resolution: float) -> Bins:
    """Pool the range down to ``resolution`` Hz, and add the bands that may show the floor."""
    freqs, log_power = spectra.freqs, np.log(spectra.power)
    unit = log_power.mean(axis=1)
    step = float(np.median(np.diff(freqs)))
    stride = max(1, min(int(resolution / step + 0.05), len(freqs) // _FEWEST_POOLED))
    group = np.round((freqs - freqs[0]) / step) // stride if stride > 1 else freqs
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    sizes = np.diff(starts, append=len(freqs))
    pooled_freqs = np.exp(np.add.reduceat(np.log(freqs), starts) / sizes)
    pooled = np.add.reduceat(log_power, starts, axis=1) / sizes

    band_freqs, bands, band_sizes, errors = _high_bands(spectra)
    usable = np.isfinite(bands)
    if len(band_freqs):
        usable &= ~_rolled_off(pooled_freqs, pooled, band_freqs, bands, errors)
    return Bins(
        freqs=np.concatenate([pooled_freqs, band_freqs]),
        log_power=np.hstack([pooled - unit[:, None], np.where(usable, bands - unit[:, None], 0)]),
        count=np.hstack([np.broadcast_to(sizes, pooled.shape), usable * band_sizes]) / stride,
        n_fitted=len(starts),
        unit=unit,
    )


def bin_scatter(values: Floats) -> Floats:
    """Return each row's noise, from bins two apart: a taper correlates direct neighbours."""
    return np.sqrt(np.mean((values[:, 2:] - values[:, :-2]) ** 2, axis=1) / 2)


def _high_bands(spectra: Spectra) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each band's frequency, log power, number of bins and standard error.

    Mains is avoided at both 50 and 60 Hz, since a notch can hide which it was. Log power is NaN
    where a row has no positive value.
    """
    freqs, power, fmax = spectra.freqs, spectra.power, spectra.freqs[-1]
    if spectra.above is not None:
        freqs = np.concatenate([freqs, spectra.above.freqs])
        power = np.hstack([power, spectra.above.power])
    kept = (freqs > np.clip(fmax, _ABOVE_BETA, min(_MAINS))) & (freqs <= max(100, 2 * fmax))
    for mains in _MAINS:
        kept &= np.abs(freqs - mains * np.maximum(np.round(freqs / mains), 1)) >= _MAINS_MARGIN
    band = np.ceil(np.log(freqs / fmax) / np.log(_BAND_RATIO))
    members = [np.flatnonzero(kept & (band == number)) for number in np.unique(band[kept])]
    sizes = np.array([len(bins) for bins in members])
    scatter = bin_scatter(np.log(spectra.power[:, len(spectra.freqs) // 2 :]))[:, None]
    levels = np.empty((len(power), len(members)))
    for index, bins in enumerate(members):
        values = power[:, bins]
        values = np.log(np.where((values > 0) & np.isfinite(values), values, np.nan))
        # A narrow spike, as from a monitor or a stimulator, is no floor.
        middle = np.sort(values, axis=1)[:, [(len(bins) - 1) // 2]]
        spike = values > middle + _SPIKE + 3 * scatter
        levels[:, index] = np.where(spike, middle, values).mean(axis=1)
    centres = np.array([np.exp(np.log(freqs[bins]).mean()) for bins in members])
    return centres, levels, sizes, scatter / np.sqrt(sizes)


def _rolled_off(
    freqs: Floats, log_power: Floats, band_freqs: Floats, bands: Floats, errors: Floats
) -> Mask:
    """Return the bands that a low-pass filter has touched.

    Above the rhythms, background and floor together only grow flatter. So a fall that is steeper
    than either can be is a filter's, and all is dropped from one band before it began.
    """
    # Broad beta flattens a fitted curve, but not the chord from end to end.
    chord = (log_power[:, 0] - log_power[:, -1]) / np.log(freqs[-1] / freqs[0])
    touched = _fallen_faster(chord, freqs, log_power, band_freqs, bands, errors)
    # Fitting a knee is slow, and a steeper exponent can only clear a row: the rest need none.
    if (rows := touched.any(axis=1)).any():
        exponent = np.maximum(fit_knee(freqs, log_power[rows] / np.log(10)).exponent, chord[rows])
        touched[rows] = _fallen_faster(
            exponent, freqs, log_power[rows], band_freqs, bands[rows], errors[rows]
        )
    return touched


def _fallen_faster(
    exponent: Floats,
    freqs: Floats,
    log_power: Floats,
    band_freqs: Floats,
    bands: Floats,
    errors: Floats,
) -> Mask:
    """Return the bands from where power falls faster than muscle or this exponent allows."""
    steepest = np.maximum(exponent + _STEEPER, _STEEPEST_MUSCLE)[:, None]
    flattened = bands + steepest * np.log(band_freqs)
    flattened = np.where(np.isfinite(flattened), flattened, -np.inf)
    # A filter may begin right at the top of the range, or in the gap around mains.
    edge = min(freqs[-1], band_freqs[0])
    before = (freqs <= edge) & (freqs >= freqs[freqs <= edge].max(initial=0) / _BAND_RATIO)
    start = np.full(len(bands), -np.inf)
    if before.any():
        start = (log_power[:, before] + steepest * np.log(freqs[before])).mean(axis=1)
        start -= _BETA_TAIL
    highest = np.maximum.accumulate(np.column_stack([start, flattened]), axis=1)[:, 1:]
    fallen = np.isfinite(bands) & (flattened < highest - _ROLL_OFF - 4 * errors)
    level = np.take_along_axis(highest, fallen.argmax(axis=1)[:, None], axis=1)
    return fallen.any(axis=1, keepdims=True) & (highest >= level)
