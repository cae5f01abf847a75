"""Thresholds, slopes and correlations behind ordered categories, with each person's influence.

These are the first two stages of Muthén (1984). Each variable is regressed on the covariates, by
ordered probit or by least squares. With those fixed, each pair gives the correlation of its
residuals: polychoric, polyserial or Pearson's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, owens_t

from spectral_common.checks import Floats

from .groups import UnusableData

_FAR = 30.0  # stands for infinity on the standard normal scale
_LEAST = 1e-15  # the smallest probability that a difference of probabilities can show
_STRONGEST = 0.9995


@dataclass(frozen=True)
class Margin:
    """One variable's regression on the covariates.

    Its parameters are the thresholds or the intercept, the slopes, and if it is continuous the
    residual variance. ``positions`` holds each person's standardised residual, or for categories
    its lower and upper limit.
    """

    name: str
    estimates: Floats
    scores: Floats  # (people, parameters)
    positions: Floats  # (1 or 2, people)
    slopes: Floats  # of the positions, (1 or 2, people, parameters)

    @property
    def is_ordered(self) -> bool:
        """Whether it has categories."""
        return len(self.positions) == 2

    @property
    def variance(self) -> float:
        """The residual variance."""
        return 1.0 if self.is_ordered else float(self.estimates[-1])


class _PairScores(NamedTuple):
    """Each person's derivatives of a pair's log-likelihood."""

    correlation: Floats
    first: Floats  # by the first margin's positions
    second: Floats


def _density(z: Floats) -> Floats:
    return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def _between(lower: Floats, upper: Floats) -> Floats:
    """Return the normal probability between limits, from the tail in which it is exact."""
    side = np.where(lower > 0, -1.0, 1.0)
    return np.maximum(side * (ndtr(side * upper) - ndtr(side * lower)), 1e-300)


def bivariate_cdf(h: Floats, k: Floats, rho: float | Floats) -> Floats:
    """Return the standard bivariate normal distribution function (Owen 1956)."""
    h, k = (np.where(z == 0, 1e-20, z) for z in (h, k))
    spread = np.sqrt(1 - rho**2)
    wedges = owens_t(h, (k - rho * h) / (h * spread)) + owens_t(k, (h - rho * k) / (k * spread))
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges


def linear_margin(name: str, values: Floats, covariates: Floats) -> Margin:
    """Regress a continuous variable."""
    design = np.column_stack([np.ones(len(values)), covariates])
    coefficients = np.linalg.lstsq(design, values)[0]
    residuals = values - design @ coefficients
    variance = np.mean(residuals**2)
    z = residuals / np.sqrt(variance)
    slopes = -np.column_stack([design / np.sqrt(variance), z / (2 * variance)])
    scores = -z[:, None] * slopes
    scores[:, -1] -= 0.5 / variance
    return Margin(name, np.append(coefficients, variance), scores, z[None], slopes[None])


def probit_margin(name: str, codes: NDArray[np.intp], covariates: Floats, place: str) -> Margin:
    """Regress categories numbered from 0, all of which occur, by Newton's method."""
    counts = np.bincount(codes)
    n = len(counts) - 1
    slopes = np.array([np.hstack([np.eye(n + 1, n, k)[codes], -covariates]) for k in (-1, 0)])
    is_open = np.array([codes == 0, codes == n])
    estimates = np.append(ndtri(counts.cumsum()[:-1] / len(codes)), np.zeros(covariates.shape[1]))
    for _ in range(25):
        limits = np.where(is_open, [[-_FAR], [_FAR]], slopes @ estimates)
        by_limit = _density(limits) * [[-1], [1]] / _between(*limits)
        scores = np.einsum("ln,lnk->nk", by_limit, slopes)
        bent = (by_limit * limits)[..., None] * slopes
        information = scores.T @ scores + (bent.mT @ slopes).sum(axis=0)
        step = np.linalg.lstsq(information, scores.sum(axis=0))[0]
        if np.abs(slopes @ step).max() < 1e-9 and np.abs(limits[~is_open]).max() < _FAR:
            return Margin(name, estimates, scores, limits, slopes)
        while (np.diff((estimates + step)[:n]) <= 0).any():
            step /= 2
        estimates = estimates + step
    raise UnusableData(
        f"The predictors separate the categories of {name!r} perfectly{place}, as when a level of "
        "one has only the lowest or highest category. Merge rare categories or levels."
    )


def _pearson(rho: float, first: Floats, second: Floats) -> _PairScores:
    rest = 1 - rho**2
    a, b = (first - rho * second) / rest, (second - rho * first) / rest
    return _PairScores((rho / rest + a * b)[0], -a, -b)


def _polyserial(rho: float, limits: Floats, z: Floats) -> _PairScores:
    spread = np.sqrt(1 - rho**2)
    given = (limits - rho * z) / spread
    by_limit = _density(given) * [[-1], [1]] / (_between(*given) * spread)
    by_rho = (by_limit * (rho * limits - z)).sum(axis=0) / spread**2
    return _PairScores(by_rho, by_limit, -z - rho * by_limit.sum(axis=0))


def _polychoric(rho: float, first: Floats, second: Floats) -> _PairScores:
    spread, sign = np.sqrt(1 - rho**2), np.array([[-1.0], [1.0]])
    h, k, signs = first[:, None], second[None], sign[:, None] * sign
    chance = np.maximum((signs * bivariate_cdf(h, k, rho)).sum(axis=(0, 1)), _LEAST)
    by_rho = (signs * _density(h) * _density((k - rho * h) / spread)).sum(axis=(0, 1)) / spread
    by_limits = [
        sign * _density(own) * _between(*((other[:, None] - rho * own) / spread)) / chance
        for own, other in ((first, second), (second, first))
    ]
    return _PairScores(by_rho / chance, *by_limits)


def _root(slope: Callable[[float], float], start: float) -> float:
    """Return where a log-likelihood's slope is zero; NaN if it rises up to a correlation of 1."""
    side = 1.0 if slope(start) > 0 else -1.0
    while side * start < _STRONGEST:
        end = start + side * min(0.15, (1 - side * start) / 2)
        if side * slope(end) < 0:
            return brentq(slope, start, end, xtol=1e-11)
        start = end
    return np.nan


def _without_empty_cell(first: Floats, second: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Move half a person into the empty cell of a 2 by 2 table, keeping its margins."""
    cells = np.array(
        [[*a, *b] for a in np.unique(first.T, axis=0) for b in np.unique(second.T, axis=0)]
    )
    filled = counts @ (np.vstack([first, second]).T[:, None] == cells).all(axis=2)
    diagonal = np.array([1, -1, -1, 1])
    return cells.T, filled + 0.5 * diagonal * diagonal[filled.argmin()]


def _correlate(first: Margin, second: Margin) -> tuple[float, _PairScores, bool]:
    """Return the correlation, its scores, and whether an empty cell had to be filled."""
    a, b = first.positions, second.positions
    if not first.is_ordered:
        rho = float(np.mean(a * b))
        return rho, _pearson(rho, a, b), False
    scores_at = _polychoric if second.is_ordered else _polyserial
    # Without covariates, everybody in a cell of the cross table has the same limits.
    cells, which, number = np.unique(
        np.vstack([a, b]), axis=1, return_inverse=True, return_counts=True
    )
    solved, counts = cells, number.astype(float)
    is_filled = len(first.estimates) == len(second.estimates) == 1 and len(counts) < 4
    if is_filled:
        solved, counts = _without_empty_cell(cells[:2], cells[2:], counts)
    x, y = (
        (_density(z[0]) - _density(z[1])) / _between(*z) if len(z) == 2 else z[0] for z in (a, b)
    )
    rho = _root(
        lambda rho: counts @ scores_at(rho, solved[:2], solved[2:]).correlation,
        float(np.clip(np.corrcoef(x, y)[0, 1], -0.95, 0.95)),
    )
    found = scores_at(rho, cells[:2], cells[2:])
    return rho, _PairScores(*(part[..., which.ravel()] for part in found)), is_filled


@dataclass(frozen=True)
class Summary:
    """One group's statistics: thresholds and intercepts, slopes, and residual covariances.

    The covariances are the upper triangle, without the variances of ordered variables.
    """

    values: Floats
    influence: Floats  # (people, statistics); its sum of squares is their sampling covariance
    intercepts: Floats
    slopes: Floats  # (variables, covariates)
    covariance: Floats
    filled: tuple[tuple[str, str], ...]  # the pairs with an empty cell


def summarise(margins: list[Margin], n_covariates: int, place: str) -> Summary:
    """Return the statistics that weighted least squares fits."""
    influences = [m.scores @ np.linalg.pinv(m.scores.T @ m.scores, 1e-14) for m in margins]
    covariance = np.diag([margin.variance for margin in margins])
    on_covariance = {
        (i, i): influences[i][:, -1] for i, m in enumerate(margins) if not m.is_ordered
    }
    filled = []
    for i, j in combinations(range(len(margins)), 2):
        pair = (i, j) if margins[i].is_ordered else (j, i)
        rho, scores, is_filled = _correlate(*(margins[k] for k in pair))
        names = margins[i].name, margins[j].name
        if np.isnan(rho):
            raise UnusableData(
                f"{names[0]!r} and {names[1]!r} correlate perfectly{place}, because cells of their "
                "cross table are empty. Merge rare categories, or leave one out of the model."
            )
        if is_filled:
            filled.append(names)
        own, scale = scores.correlation, np.sqrt(covariance[i, i] * covariance[j, j])
        covariance[i, j] = covariance[j, i] = rho * scale
        total = own * scale / (own @ own)
        for k, by_position in zip(pair, scores[1:], strict=True):
            by_margin = np.einsum("ln,lnk->k", by_position * own, margins[k].slopes)
            if not margins[k].is_ordered:
                by_margin[-1] -= own.sum() * 0.5 / covariance[k, k]
                total += on_covariance[k, k] * covariance[i, j] / (2 * covariance[k, k])
            total -= influences[k] @ by_margin * scale / (own @ own)
        on_covariance[i, j] = total
    # Each margin's estimates on top of its influence, cut into locations and slopes.
    stacked = [np.vstack([m.estimates, own]) for m, own in zip(margins, influences, strict=True)]
    cuts = [len(m.estimates) - n_covariates if m.is_ordered else 1 for m in margins]
    locations = [own[:, :cut] for own, cut in zip(stacked, cuts, strict=True)]
    slopes = [own[:, cut : cut + n_covariates] for own, cut in zip(stacked, cuts, strict=True)]
    spreads = [np.append(covariance[cell], on_covariance[cell]) for cell in sorted(on_covariance)]
    table = np.column_stack([*locations, *slopes, *spreads])
    return Summary(
        values=table[0],
        influence=table[1:],
        intercepts=np.array([0.0 if m.is_ordered else m.estimates[0] for m in margins]),
        slopes=np.array([own[0] for own in slopes]),
        covariance=covariance,
        filled=tuple(filled),
    )
