"""Permutations and bootstrap resamples as matrix products, in bounded memory."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from ..checks import Floats, Seed, check_count

ALTERNATIVES = ("two-sided", "greater", "less")
MAX_WORK = 10**11

# Elements in a batch of resamples: small enough to stay in the processor's cache.
_BATCH = 2**16
# Elements in a table of resampled statistics.
_KEPT = 2**22
# Statistics lie in [-1, 1], and equal ones must count as equal despite rounding.
_TIE = 1e-12


def check_resamples(n_resamples: int, n_values: int, most: int = MAX_WORK) -> None:
    """Refuse too few resamples, or more work than ends within minutes."""
    check_count("n_resamples", n_resamples, least=100)
    if int(n_resamples) * n_values > most:
        raise ValueError(
            f"n_resamples={n_resamples:,} times {n_values:,} values is beyond the limit of "
            f"{most:.0e}. Use at most {most // n_values:,} resamples, or fewer columns or rows."
        )


def thin_tails(n_resamples: int, alpha: float) -> list[str]:
    """Return a doubt if an interval's limits would rest on under five resamples each."""
    needed = int(np.ceil(10 / alpha))
    if n_resamples >= needed:
        return []
    return [f"n_resamples={n_resamples} is too few for alpha={alpha:.3g}; use {needed} or more."]


def draw_seed(rng: Seed) -> int:
    """Return a seed from which the same resamples can be drawn for every column."""
    return int(np.random.default_rng(rng).integers(2**63))


def alike(keys: Iterable[Hashable]) -> list[list[int]]:
    """Return the positions of equal keys, as one list a key."""
    positions = defaultdict(list)
    for position, key in enumerate(keys):
        positions[key].append(position)
    return list(positions.values())


def blocks(positions: list[int], n_resamples: int, most: int = _KEPT) -> Iterator[list[int]]:
    """Split columns so that all resampled statistics of a block fit in memory."""
    size = min(most, max(1, _KEPT // n_resamples))
    for start in range(0, len(positions), size):
        yield positions[start : start + size]


def _batches(n_resamples: int, width: int) -> Iterator[int]:
    size = max(1, _BATCH // width)
    for start in range(0, n_resamples, size):
        yield min(size, n_resamples - start)


def bootstrap_counts(n: int, n_resamples: int, seed: int) -> Iterator[Floats]:
    """Yield how often each of ``n`` rows is drawn, in batches shaped (rows, resamples)."""
    rng = np.random.default_rng(seed)
    for size in _batches(n_resamples, n):
        cells = rng.integers(n, size=(size, n)) * size + np.arange(size)[:, None]
        yield np.bincount(cells.ravel(), minlength=n * size).reshape(n, size).astype(float)


def bootstrap_moments(values: Floats, n_resamples: int, seed: int) -> tuple[Floats, Floats]:
    """Return the resampled means and variances of (rows, columns), as (columns, resamples)."""
    n, centre = len(values), values.mean(axis=0)[:, None]
    centred = values.T - centre
    powers = np.vstack([centred, centred**2]) / n
    moments = np.hstack([powers @ counts for counts in bootstrap_counts(n, n_resamples, seed)])
    mean, square = np.split(moments, 2)
    variance = square - mean**2
    variance[variance < 1e-13 * square] = 0
    return mean + centre, variance * (n / (n - 1))


def percentile_limits(draws: Floats, tail: float | Floats) -> tuple[Floats, Floats]:
    """Return the quantiles ``tail`` and ``1 - tail`` of each row, overlooking NaN."""
    ordered, rows = np.sort(draws, axis=1), np.arange(len(draws))
    last = np.maximum((~np.isnan(draws)).sum(axis=1) - 1, 0)
    # Rounding outwards, where others interpolate, keeps infinite draws harmless.
    step = np.floor(tail * last).astype(int)
    return ordered[rows, step], ordered[rows, last - step]


def _bounded_t(difference: Floats, squared_error: Floats) -> Floats:
    # t / sqrt(1 + t^2) orders resamples as t does, and stays finite where a variance is zero.
    return difference / np.sqrt(difference**2 + squared_error)


def _welch(sums: Floats, totals: Floats, n_first: int, n_second: int) -> Floats:
    first, first_square = np.split(sums / n_first, 2, axis=-1)
    second, second_square = np.split((totals - sums) / n_second, 2, axis=-1)
    error = (first_square - first**2) / (n_first - 1) + (second_square - second**2) / (n_second - 1)
    return _bounded_t(first - second, error)


class _Block:
    """Measures that are present in the same rows, and so share their relabellings."""

    def __init__(self, values: Floats, columns: list[int], n_first: int | None) -> None:
        self.columns = columns
        self.rows = np.flatnonzero(~np.isnan(values[:, columns[0]]))
        kept = values[np.ix_(self.rows, columns)]
        self.n_first = None if n_first is None else int((self.rows < n_first).sum())
        if n_first is None:
            self.powers = kept / np.sqrt((kept**2).mean(axis=0))
        else:
            scores = (kept - kept.mean(axis=0)) / kept.std(axis=0)
            self.powers = np.hstack([scores, scores**2])
        self.totals = self.powers.sum(axis=0)

    def statistic(self, keys: Floats) -> Floats:
        """Relabel by keys shaped (resamples, rows): the lowest come first, or change sign."""
        keys, n = keys[:, self.rows], len(self.rows)
        if self.n_first is None:
            mean = np.where(keys < 0.5, -1.0, 1.0) @ self.powers / n
            return _bounded_t(mean, (1 - mean**2) / (n - 1))
        highest = np.partition(keys, self.n_first - 1, axis=1)[:, [self.n_first - 1]]
        sums = (keys <= highest).astype(float) @ self.powers
        return _welch(sums, self.totals, self.n_first, n - self.n_first)


def permutation_p(
    values: Floats, n_first: int | None, alternative: str, n_resamples: int, seed: int
) -> tuple[Floats, Floats]:
    """Return each measure's permutation p value, alone and adjusted by the largest statistic.

    Parameters
    ----------
    values : array, shape (people, measures)
        NaN where missing. Each measure must vary and have two values a group.
    n_first : int or None
        The first group is the first ``n_first`` rows, and the statistic is Welch's t, which
        unlike a difference of means tolerates unequal variances (Janssen 1997). With None,
        ``values`` are paired differences, whose signs are flipped.
    alternative : {"two-sided", "greater", "less"}
        The direction that counts as extreme.
    n_resamples, seed : int
        How many random relabellings to draw, and from which seed.

    Returns
    -------
    p, p_adjusted : array, shape (measures,)
        Never zero: the observed labelling counts as one (Phipson and Smyth 2010).
    """
    n, n_measures = values.shape
    patterns = alike(column.tobytes() for column in np.isnan(values).T)
    parts = [_Block(values, columns, n_first) for columns in patterns]

    def extremeness(keys: Floats) -> Floats:
        statistic = np.empty((len(keys), n_measures))
        for part in parts:
            statistic[:, part.columns] = part.statistic(keys)
        if alternative == "two-sided":
            return np.abs(statistic)
        return statistic if alternative == "greater" else -statistic

    observed = extremeness(np.arange(1.0, n + 1)[None])[0] - _TIE
    rng, alone, largest = np.random.default_rng(seed), np.ones(n_measures), []
    for size in _batches(n_resamples, max(n, n_measures // 8)):
        null = extremeness(rng.random((size, n)))
        alone += (null >= observed).sum(axis=0)
        largest.append(null.max(axis=1))
    together = 1 + n_resamples - np.searchsorted(np.sort(np.concatenate(largest)), observed)
    return alone / (n_resamples + 1), together / (n_resamples + 1)
