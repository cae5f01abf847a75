"""The fitted curves of many spectra, stacked so that they can be measured at once."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from spectral_decomposers.contract import OK, Decomposition, Floats
from spectral_decomposers.curves import log_aperiodic

from ..measures.bands import BANDS
from ..measures.fit import AperiodicFit
from ..measures.ratios import BandOutsideRange, Recipe
from ..measures.sources import Source

_CURVES = ("total", "aperiodic")
_BATCH = 2048
_RIDGE = 1e-9
_STEP = 0.5  # Hz, as the default Welch windows give


@dataclass(frozen=True)
class Curves:
    """Spectra on one frequency axis.

    Attributes
    ----------
    positions : array of int, shape (n_rows,)
        The rows of the table that they belong to.
    freqs : array, shape (n_freqs,)
        In Hz.
    total, aperiodic : array, shape (n_rows, n_freqs)
        Linear power.
    peaks : array, shape (n_rows, n_peaks, 3)
        ``cf``, ``pw`` and ``bw``, padded with NaN.
    """

    positions: NDArray[np.intp]
    freqs: Floats
    total: Floats
    aperiodic: Floats
    peaks: Floats

    @classmethod
    def of(cls, fit: AperiodicFit) -> Self:
        """Return every row of a fit."""
        count = fit.status.size
        total, aperiodic = (fit.get_data(part).reshape(count, -1) for part in _CURVES)
        peaks = _padded(fit._parts.peaks[:, :3], fit._parts.peak_rows, count)
        return cls(np.arange(count), fit.freqs, total, aperiodic, peaks)

    @classmethod
    def of_stored(cls, fit: Any, ch_names: Sequence[str]) -> Self:
        """Return every row of a fit that a run stored."""
        order = {name: index for index, name in enumerate(ch_names)}
        rows = np.array([order[name] for name in fit.peaks["ch_name"].tolist()], dtype=np.intp)
        values = np.column_stack([fit.peaks[name].to_numpy(float) for name in ("cf", "pw", "bw")])
        peaks = _padded(values, rows, len(ch_names))
        return cls(np.arange(len(ch_names)), fit.freqs, fit.total, fit.aperiodic, peaks)

    def take(self, rows: ArrayLike, positions: NDArray[np.intp]) -> "Curves":
        """Return these rows, under new positions."""
        arrays = (self.total, self.aperiodic, self.peaks)
        return Curves(positions, self.freqs, *(array[np.asarray(rows)] for array in arrays))

    def heights(self) -> Floats:
        """Return the heights in log10 at which the peaks best fill the room above the background.

        A reported ``pw`` will not do: it includes the neighbours, and FOOOF measures it above
        a first guess at the background. The shape is (n_rows, n_peaks).
        """
        return _solve_heights(bells(self.freqs, self.peaks), np.log10(self.total / self.aperiodic))

    def measure(self, recipe: Recipe) -> Floats:
        """Return what `band_ratio` gives for each row; NaN if a band passes the fitted range."""
        try:
            return recipe.apply(self._source).values[:, 0]
        except BandOutsideRange:
            return np.full(len(self.positions), np.nan)

    @cached_property
    def _source(self) -> Source:
        count = len(self.positions)
        rows, slots = np.nonzero(~np.isnan(self.peaks[..., 0]))
        unused = np.full(count, np.nan)
        fit = AperiodicFit(
            info=mne.create_info(["any"], 4 * self.freqs[-1], "eeg"),
            selection=np.arange(count),
            _status=np.full((count, 1), OK, dtype=object),
            _flags={},
            _freqs=self.freqs,
            _total=self.total[:, np.newaxis],
            _parts=Decomposition(
                exponent=unused,
                offset=unused,
                r_squared=unused,
                peaks=self.peaks[rows, slots],
                peak_rows=rows,
                aperiodic=self.aperiodic,
            ),
            _settings=json.dumps({"ignore": [], "passband": [0, np.inf]}),
        )
        return Source(fit._spectra(), fit)


def bells(freqs: Floats, peaks: Floats) -> Floats:
    """Return Gaussians of height 1, (n_rows, n_peaks, n_freqs); 0 where there is no peak."""
    centre, width = peaks[..., :1], peaks[..., 2:]
    return np.nan_to_num(np.exp(-2 * ((freqs - centre) / width) ** 2))


def _solve_heights(shapes: Floats, level: Floats) -> Floats:
    products = shapes @ shapes.swapaxes(1, 2) + _RIDGE * np.eye(shapes.shape[1])
    return np.maximum(np.linalg.solve(products, shapes @ level[..., np.newaxis])[..., 0], 0)


def _padded(peaks: Floats, rows: NDArray[np.intp], count: int) -> Floats:
    slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
    padded = np.full((count, slots.max(initial=0) + 1, 3), np.nan)
    padded[rows, slots] = peaks
    return padded


def in_batches(pieces: Iterable[Curves]) -> Iterator[Curves]:
    """Join or cut pieces into batches of one frequency axis, so that memory stays small."""
    waiting: dict[bytes, list[Curves]] = {}
    count = 0
    for piece in pieces:
        waiting.setdefault(piece.freqs.tobytes(), []).append(piece)
        count += len(piece.positions)
        if count >= _BATCH:
            yield from (batch for alike in waiting.values() for batch in _joined(alike))
            waiting, count = {}, 0
    yield from (batch for alike in waiting.values() for batch in _joined(alike))


def _joined(pieces: list[Curves]) -> Iterator[Curves]:
    positions, total, aperiodic = (
        np.concatenate([getattr(piece, name) for piece in pieces])
        for name in ("positions", *_CURVES)
    )
    peaks = np.full((len(positions), max(piece.peaks.shape[1] for piece in pieces), 3), np.nan)
    start = 0
    for piece in pieces:
        count, slots, _ = piece.peaks.shape
        peaks[start : start + count, :slots] = piece.peaks
        start += count
    whole = Curves(positions, pieces[0].freqs, total, aperiodic, peaks)
    for rows in np.array_split(np.arange(start), max(1, start // _BATCH)):
        yield whole.take(rows, positions[rows])


def described_bands(rows: pd.DataFrame) -> list[str]:
    """Return the bands whose peak a table describes in full."""
    return [b for b in BANDS if all(f"{b}_{part}" in rows for part in ("cf", "pw", "bw"))]


def rebuild(rows: pd.DataFrame, fmax: float) -> Iterator[Curves]:
    """Yield the spectra that a table's parameters describe, up to ``fmax``, on any scale."""
    freqs = np.arange(_STEP, fmax + 1.5 * _STEP, _STEP)
    columns = [f"{band}_{part}" for band in described_bands(rows) for part in ("cf", "pw", "bw")]
    for start in range(0, len(rows), _BATCH):
        some = rows.iloc[start : start + _BATCH]
        knee = some["knee"].to_numpy(float) if "knee" in some else None
        aperiodic = 10 ** log_aperiodic(freqs, 0.0, some["exponent"].to_numpy(float), knee)
        peaks = np.full((len(some), max(1, len(columns) // 3), 3), np.nan)
        if columns:
            peaks[:] = some[columns].to_numpy(float).reshape(peaks.shape)
        peaks[np.isnan(peaks).any(axis=-1)] = np.nan
        # A reported pw includes the skirts of the neighbours, which must not count twice.
        at_centres = bells(peaks[:, np.newaxis, :, 0], peaks)
        heights = _solve_heights(at_centres, np.nan_to_num(peaks[..., 1]))
        model = aperiodic * 10 ** np.einsum("rp,rpf->rf", heights, bells(freqs, peaks))
        yield Curves(start + np.arange(len(some)), freqs, model, aperiodic, peaks)
