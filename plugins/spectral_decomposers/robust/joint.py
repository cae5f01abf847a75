"""Fit background, noise floor and peaks together, keeping the terms that the BIC supports.

`joint_kernel` states the model. Importing this module loads numba, so do it on first use.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..contract import Floats
from ..fitting.background import Mask, fit_knee
from ..fitting.peaks import Gaussians, Rows
from ..fitting.selection import independent_bins, is_supported
from ..fitting.simd import WIDTH
from . import joint_kernel as kernel
from .bins import Bins
from .joint_kernel import EXPONENT, FALL, FIRST_PEAK, LEVEL, LOG_KNEE, MUSCLE, RISE, WHITE
from .subtraction import Line

CENTRES, HEIGHTS, SDS = (slice(FIRST_PEAK + column, None, 3) for column in range(3))

# The frequencies, in Hz, at which muscle has half risen and half fallen: prior mean, prior
# standard deviation and bounds.
_CORNERS = {RISE: (20.0, 6.0, 5.0, 45.0), FALL: (110.0, 30.0, 40.0, 400.0)}
_SEES_MUSCLE = 60.0  # Hz that a spectrum must reach for muscle to be told from white noise
_HIGHEST = 12.0  # log power; without a ceiling, a peak could grow unseen between bins
_COVERED = 0.2  # log power of the peaks at which a bin hides the background
_ROUGH, _FINE = 1.0, 0.05  # the chi-square that a fit may leave to gain
_ROUNDING = 1e-6  # scatter of log power, below which a spectrum counts as free of noise


@dataclass
class JointFit:
    """The fits of many rows. The members are those of `joint_kernel.refine`."""

    params: Floats
    is_free: Mask
    variance: Floats
    residual: Floats
    share: Floats

    def take(self, rows: Rows | Mask) -> Self:
        """Return a copy of these rows."""
        return type(self)(*(getattr(self, item.name)[rows] for item in fields(self)))

    def put(self, rows: Rows, other: Self) -> None:
        """Replace these rows with those of another fit."""
        for item in fields(self):
            getattr(self, item.name)[rows] = getattr(other, item.name)

    @property
    def error(self) -> Floats:
        """The sum of squared residuals."""
        return np.einsum("ij,ij->i", self.residual, self.residual) + _ROUNDING

    @property
    def gaussians(self) -> Gaussians:
        """The peaks, with heights in log10 power."""
        present = self.params[:, HEIGHTS] > 0
        centre, height, sd = (self.params[:, column][present] for column in (CENTRES, HEIGHTS, SDS))
        return Gaussians(np.column_stack([centre, height / np.log(10), sd]), present.nonzero()[0])

    def peaks(self, freqs: Floats) -> Floats:
        """Return the log power that the peaks add to the background."""
        summed = np.zeros((len(self.params), len(freqs)))
        for slot in range(FIRST_PEAK, self.params.shape[1], 3):
            rows = np.flatnonzero(self.params[:, slot + 1])
            centre, height, sd = self.params[rows, slot : slot + 3].T[..., None]
            summed[rows] += height * np.exp(-np.minimum(((freqs - centre) / sd) ** 2 / 2, 50))
        return summed

    def exposure(self, freqs: Floats) -> Floats:
        """Return the share of these frequencies at which no peak hides the background."""
        return np.exp(-self.peaks(freqs) / _COVERED).mean(axis=1)

    def log_background(self, freqs: Floats, reference: float) -> Floats:
        """Return the log power of the background alone."""
        level, exponent, log_knee = self.params[:, [LEVEL, EXPONENT, LOG_KNEE]].T[..., None]
        x = np.log(freqs / reference)
        if np.isinf(log_knee).all():
            return level - exponent * x
        return level - np.logaddexp(exponent * x, exponent * log_knee)

    def floor(self, freqs: Floats) -> Floats:
        """Return the power of white noise and muscle together."""
        white, muscle, rise, fall = self.params[:, [WHITE, MUSCLE, RISE, FALL]].T[..., None]
        below = rise / freqs
        return white + muscle / (1 + below * below * below) / (1 + (freqs / fall) ** 2)


class JointModel:
    """The model for some spectra, with the limits on its peaks.

    Parameters
    ----------
    bins : Bins
        The spectra.
    widths : (float, float)
        Least and greatest bandwidth of a peak (two standard deviations), in Hz.
    max_n_peaks : int or inf
        Most peaks in a spectrum.
    min_height : float
        Least height of a peak, in log10 power.
    """

    def __init__(
        self, bins: Bins, widths: tuple[float, float], max_n_peaks: float, min_height: float
    ) -> None:
        self.bins, self.min_height = bins, min_height * np.log(10)
        fitted = bins.freqs[: bins.n_fitted]
        self.n_slots = int(max(0, min(max_n_peaks, (len(fitted) - 3) // 4)))
        # A band inside the range repeats bins that are there already.
        count = bins.count * (~bins.is_band | (bins.freqs > fitted[-1]))
        self.n_used = np.count_nonzero(count, axis=1)
        self.sees_high = np.max((count > 0) * bins.freqs, axis=1) >= _SEES_MUSCLE
        padding = (0, 0), (0, -len(bins.freqs) % WIDTH)
        axis = np.array([bins.freqs, np.log(bins.freqs / bins.reference)])
        self.axis = np.pad(axis, padding, "edge")
        self.data, self.weight = np.pad(bins.log_power, padding), np.pad(np.sqrt(count), padding)

        narrowest, widest = widths[0] / 2, widths[1] / 2
        margin = min(narrowest, (fitted[-1] - fitted[0]) / 4)
        self.bounds = np.empty((2, FIRST_PEAK + 3 * self.n_slots))
        self.bounds[:, [LEVEL, EXPONENT]] = [[-np.inf, -20.0], [np.inf, 20.0]]
        self.bounds[:, LOG_KNEE] = np.log(np.array([fitted[0] / 100, fitted[-1]]) / bins.reference)
        self.bounds[:, [WHITE, MUSCLE]] = [[0.0], [np.inf]]
        self.bounds[:, CENTRES] = [[fitted[0] + margin], [fitted[-1] - margin]]
        self.bounds[:, HEIGHTS] = [[1e-3], [_HIGHEST]]
        self.bounds[:, SDS] = [[narrowest], [widest]]
        self.prior = np.zeros_like(self.bounds)
        for column, (mean, sd, low, high) in _CORNERS.items():
            self.prior[:, column], self.bounds[:, column] = (mean, sd**-2), (low, high)
        self.candidates = _candidates(fitted, margin, narrowest, widest)

    def fit_straight(self, start: Line) -> JointFit:
        """Fit a power law with floor and peaks, starting from a line."""
        return self._search(self._start(start.level, start.exponent))

    def fit_bent(self) -> JointFit:
        """Fit a background with a knee, with floor and peaks."""
        bins = self.bins
        freqs, log_power = bins.freqs[: bins.n_fitted], bins.log_power[:, : bins.n_fitted]
        start = fit_knee(freqs, log_power / np.log(10))
        knee = np.clip(start.knee, freqs[0] / 2, freqs[-1] / 2)
        fit = self._start(start.params[:, 0] * np.log(10), np.clip(start.exponent, 0.1, 10), knee)
        bounds = self.bounds.copy()
        bounds[0, EXPONENT] = 0.01
        return self._search(fit, bounds)

    def fit_around(self, fit: JointFit, level: Floats, exponent: Floats) -> JointFit:
        """Hold a power law and the peaks' centres, and fit the floor and the peaks' sizes again."""
        rows = np.arange(len(exponent))
        fit = fit.take(rows)
        fit.params[:, LEVEL], fit.params[:, EXPONENT] = level, exponent
        fit.is_free[:, [LEVEL, EXPONENT]] = fit.is_free[:, CENTRES] = False
        fit.is_free[:, WHITE] |= self.sees_high
        self._refine(fit, rows, fit.error, _ROUGH, self.bounds)
        self._prune(fit, rows, self.bounds, by_evidence=False)
        return fit

    def n_independent(self, fit: JointFit, rows: Rows | slice = slice(None)) -> Floats:
        """Return how many independent bins the residuals of these rows are worth."""
        n_fitted = self.bins.n_fitted
        return independent_bins(fit.residual[:, :n_fitted]) * self.n_used[rows] / n_fitted

    def standard_error(self, fit: JointFit, column: int) -> Floats:
        """Return the standard error of a parameter, if the model is right."""
        left = np.maximum(1 - fit.is_free.sum(axis=1) / self.n_used, 1e-3)
        return np.sqrt(fit.variance[:, column] * fit.error / (left * self.n_independent(fit)))

    def _start(self, level: Floats, exponent: Floats, knee: Floats | None = None) -> JointFit:
        shape = len(level), self.bounds.shape[1]
        params, is_free = np.zeros(shape), np.zeros(shape, bool)
        params[:, LEVEL], params[:, EXPONENT], params[:, SDS] = level, exponent, 1
        params[:, LOG_KNEE] = -np.inf if knee is None else np.log(knee / self.bins.reference)
        params[:, [RISE, FALL]] = self.prior[0, [RISE, FALL]]
        is_free[:, [LEVEL, EXPONENT, WHITE]] = True
        is_free[:, LOG_KNEE] = knee is not None
        is_free[:, [MUSCLE, RISE, FALL]] = self.sees_high[:, None]
        fit = JointFit(params, is_free, np.full(shape, np.inf), *np.zeros((2, *self.data.shape)))

        rows, top = np.arange(len(level)), np.argmax((self.weight > 0) * self.axis[0], axis=1)
        background = fit.log_background(self.axis[0], self.bins.reference)[rows, top]
        excess = -np.exp(self.data[rows, top]) * np.expm1(
            np.minimum(background - self.data[rows, top], 0)
        )
        params[:, WHITE] = excess * np.where(is_free[:, MUSCLE], 0.5, 1)
        params[:, MUSCLE] = excess * np.where(is_free[:, MUSCLE], 0.75, 0)
        return fit

    def _search(self, fit: JointFit, bounds: Floats | None = None) -> JointFit:
        bounds = self.bounds if bounds is None else bounds
        rows = np.arange(len(fit.params))
        # With peaks to come, this only gives the residual: a fit without them would go astray.
        self._refine(fit, rows, np.ones(len(rows)), np.inf if self.n_slots else _FINE, bounds)
        self._add_peaks(fit, rows, bounds)
        self._prune(fit, rows, bounds)
        self._refine(fit, rows, fit.error, _FINE, bounds)
        return fit

    def _add_peaks(self, fit: JointFit, rows: Rows, bounds: Floats) -> None:
        """Add the peak that best matches the residual, for as long as the BIC supports it."""
        centres, sds = self.candidates
        bells = np.exp(-np.minimum(((self.axis[0][:, None] - centres) / sds) ** 2 / 2, 50))
        for slot in range(FIRST_PEAK, bounds.shape[1], 3):
            trial = fit.take(rows)
            before = trial.error
            size = np.sqrt(trial.share**2 @ bells**2) + 1e-30
            match = (trial.residual * trial.share) @ bells / size
            best = np.arange(len(rows)), match.argmax(axis=1)
            height = np.clip(match[best] / size[best], 0.01, _HIGHEST / 2)
            trial.params[:, slot : slot + 3] = np.c_[centres[best[1]], height, sds[best[1]]]
            trial.is_free[:, slot : slot + 3] = True
            expected = np.maximum(before - match[best] ** 2, _ROUNDING)
            self._refine(trial, rows, expected, _ROUGH, bounds)
            # The first peak enters unjudged, since the background was not yet fitted without it.
            kept = is_supported(trial.error, before, self.n_independent(trial, rows), 3)
            kept |= slot == FIRST_PEAK
            rows = rows[kept]
            fit.put(rows, trial.take(kept))

    def _prune(self, fit: JointFit, rows: Rows, bounds: Floats, by_evidence: bool = True) -> None:
        """Refit without each doubtful peak or part of the floor, and drop it if the BIC allows."""
        terms = np.r_[WHITE, MUSCLE, np.arange(bounds.shape[1])[HEIGHTS]]
        n_params = np.where(terms < FIRST_PEAK, 1, 3)
        untried = fit.is_free[:, terms] & by_evidence
        while len(rows):
            now = fit.take(rows)
            n_bins, size = self.n_independent(now, rows), now.params[:, terms]
            # Wald's statistic only says what to try: it understates a peak beside another.
            wald = size**2 / now.variance[:, terms] * (n_bins / now.error)[:, None]
            support = wald / np.outer(np.log(n_bins), n_params)
            too_low = now.is_free[:, terms] & (terms > FIRST_PEAK) & (size < self.min_height)
            support = np.where(too_low, -1, np.where(untried[rows], support, np.inf))
            doubtful = support.min(axis=1) < 1
            rows, trial, weakest = rows[doubtful], now.take(doubtful), support[doubtful].argmin(1)
            untried[rows, weakest] = False
            before, index, term = trial.error, np.arange(len(rows)), terms[weakest]
            trial.params[index, term], trial.is_free[index, term] = 0, False
            trial.is_free[:, [RISE, FALL]] &= trial.is_free[:, [MUSCLE]]
            trial.is_free[:, CENTRES] &= trial.is_free[:, HEIGHTS]
            trial.is_free[:, SDS] &= trial.is_free[:, HEIGHTS]
            self._refine(trial, rows, before, _ROUGH / 4, bounds)
            needed = is_supported(before, trial.error, n_bins[doubtful], n_params[weakest])
            dropped = ~needed & np.isfinite(trial.error) | too_low[doubtful][index, weakest]
            fit.put(rows[dropped], trial.take(dropped))

    def _refine(
        self, fit: JointFit, rows: Rows, error: Floats, tolerance: float, bounds: Floats
    ) -> None:
        """Improve in place a fit of just these rows, whose squared error will be near ``error``."""
        size = bounds.shape[1]
        kernel.refine(
            self.axis,
            self.data[rows],
            self.weight[rows],
            1.5 * error / self.n_used[rows],  # 1.5 Welch bins are worth one independent bin
            fit.is_free,
            bounds,
            self.prior,
            tolerance,
            fit.params,
            fit.variance,
            fit.residual,
            fit.share,
            np.zeros((kernel.N_TABLE_ROWS, size)),
            np.zeros((size + kernel.N_CURVES, self.axis.shape[1])),
            np.zeros((size, size)),
            np.zeros((size, size)),
            np.zeros(size + 1, np.intp),
        )


def _candidates(
    freqs: Floats, margin: float, narrowest: float, widest: float
) -> tuple[Floats, Floats]:
    """Return centres and SDs to try: SDs an octave apart, each at bins about one SD apart."""
    edges = np.geomspace(narrowest, widest, 2 + int(np.log2(widest / narrowest)))
    centres, sds = [], []
    for sd in np.sqrt(edges[1:] * edges[:-1]):
        firsts = np.unique((freqs - freqs[0]) // sd, return_index=True)[1]
        inset = max(margin, min(sd, (freqs[-1] - freqs[0]) / 4))
        centres.append(np.unique(np.clip(freqs[firsts], freqs[0] + inset, freqs[-1] - inset)))
        sds.append(np.full(len(centres[-1]), sd))
    return np.concatenate(centres), np.concatenate(sds)
