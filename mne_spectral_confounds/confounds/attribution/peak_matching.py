"""Say which fitted peaks of different spectra are the same rhythm.

A peak belongs to the band that holds its centre, except that alpha may cross the band's edges. A
spectrum with no rhythm of its own in the alpha band takes for its alpha the highest one near the
sample's usual alpha, unless that is the theta or beta which others have beside their alpha.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spectral_decomposers.contract import Floats

from ...measures.bands import BANDS
from ...measures.fit import AperiodicFit
from ..tables.peaks import REBUILT, padded_peaks

Mask = NDArray[np.bool_]

RHYTHMS = ("theta", "alpha", "beta")

_SLOWEST, _FASTEST = 2 / 3, 1.4  # times the usual alpha frequency
_TRACE = 0.25  # a peak below this share of its rival's strength is left over from fitting that
_AT_EDGE = 1.0  # Hz inside the alpha band
_FARTHEST_PIECE = 2.5  # Hz between two Gaussians of one rhythm


@dataclass(frozen=True)
class Rhythms:
    """The peaks of a sample of spectra, sorted into `RHYTHMS`.

    Attributes
    ----------
    peaks : array, shape (n_rows, n_peaks, 3)
        ``cf``, ``pw`` and ``bw``, in the order of `padded_peaks`.
    members : dict of str to array of bool, shape (n_rows, n_peaks)
        The peaks that belong to each rhythm.
    """

    peaks: Floats
    members: dict[str, Mask]

    def highest(self, rhythm: str) -> Floats:
        """Return ``cf``, ``pw`` and ``bw`` of a rhythm's highest peak in each row; NaN if none."""
        return _highest(self.peaks, self.members[rhythm])


def match_rhythms(fits: Iterable[tuple[NDArray[np.intp], AperiodicFit]], count: int) -> Rhythms:
    """Sort the peaks of ``count`` spectra, which come as their positions and their fit."""
    peaks, clear = _gather(fits, count)
    centres = peaks[..., 0]
    unclaimed, members = np.ones(centres.shape, bool), {}
    for band in RHYTHMS:
        members[band] = unclaimed & (centres >= BANDS[band][0]) & (centres <= BANDS[band][1])
        unclaimed &= ~members[band]
    theta, alpha, beta = (_highest(peaks, members[band] & clear) for band in RHYTHMS)
    # Only where alpha leads do we know it from its neighbours.
    leads = alpha[:, 1] >= np.nan_to_num(theta[:, 1])
    leads &= ~((beta[:, 1] > alpha[:, 1]) & (beta[:, 0] <= _FASTEST * alpha[:, 0]))
    if not leads.any():
        return Rhythms(peaks, members)

    usual = np.average(alpha[leads, 0], weights=alpha[leads, 1])
    free = members["theta"] & ~_resembles(peaks, theta[leads])
    free |= members["beta"] & ~_resembles(peaks, beta[leads])
    near = (centres >= _SLOWEST * usual) & (centres <= _FASTEST * usual)
    rival = _highest(peaks, free & near & clear)
    own = members["alpha"] & clear & ~_overlaps(peaks, rival)
    own &= _strength(peaks) >= _TRACE * _strength(rival)[:, np.newaxis]
    has_moved = ~own.any(axis=1) & (rival[:, 1] > np.nan_to_num(alpha[:, 1]))
    alpha[has_moved] = rival[has_moved]
    # A fit often splits one rhythm in two, and the pieces of one at an edge fall on both sides.
    low, high = BANDS["alpha"]
    at_edge = (alpha[:, :1] < low + _AT_EDGE) | (alpha[:, :1] > high - _AT_EDGE)
    crossed = free & at_edge & _overlaps(peaks, alpha)
    members = {band: inside & ~crossed for band, inside in members.items()}
    members["alpha"] |= crossed
    return Rhythms(peaks, members)


def _gather(
    fits: Iterable[tuple[NDArray[np.intp], AperiodicFit]], count: int
) -> tuple[Floats, Mask]:
    """Return all rows' padded peaks, and which of them stand clear of their spectrum's scatter."""
    batches = []
    for positions, fit in fits:
        padded = padded_peaks(fit)
        weak = fit._weak(_strength(padded).T.reshape(-1, *fit.status.shape))
        weak &= fit.settings["method"] != REBUILT  # such spectra have bends, but no scatter
        batches.append((positions, padded, weak.reshape(-1, len(padded)).T))
    most = max(padded.shape[1] for _, padded, _ in batches)
    peaks, clear = np.full((count, most, 3), np.nan), np.zeros((count, most), bool)
    for positions, padded, weak in batches:
        peaks[positions, : padded.shape[1]] = padded
        clear[positions, : padded.shape[1]] = ~weak & (padded[..., 1] > 0)
    return peaks, clear


def _strength(peaks: Floats) -> Floats:
    """Return the height of a peak 1 Hz wide that would stand out of noise as well as these."""
    return peaks[..., 1] * np.sqrt(peaks[..., 2])


def _highest(peaks: Floats, among: Mask) -> Floats:
    top = np.where(among, peaks[..., 1], -np.inf).argmax(axis=1)
    return np.where(among.any(axis=1, keepdims=True), peaks[np.arange(len(peaks)), top], np.nan)


def _overlaps(peaks: Floats, other: Floats) -> Mask:
    """Return the peaks that merge into one summit with their row's ``other`` peak."""
    reach = np.minimum((peaks[..., 2] + other[:, 2:]) / 2, _FARTHEST_PIECE)
    return np.abs(peaks[..., 0] - other[:, :1]) <= reach


def _resembles(peaks: Floats, others: Floats) -> Mask:
    """Return the peaks within one SD of the mean of ``others``, and at most twice as high."""
    found = others[~np.isnan(others[:, 0])]
    if not len(found):
        return np.zeros(peaks.shape[:2], bool)
    centre, height, width = found.mean(axis=0)
    height *= len(found) / len(others)
    return (np.abs(peaks[..., 0] - centre) <= width / 2) & (peaks[..., 1] <= 2 * height)
