"""Permutation tests and bootstrapped correlations against SciPy's, vectorised."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats
from timing import Row, main, timed

import spectral_sem as sem

PEOPLE, MEASURES, RESAMPLES = 200, 630, 10_000


def permutations() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    values, half = rng.normal(size=(PEOPLE, MEASURES)), PEOPLE // 2
    values[:half] += np.linspace(0, 0.5, MEASURES)

    def ours(data: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(data).assign(group=np.repeat(["a", "b"], half))
        return sem.compare_groups(
            table, range(MEASURES), group="group", n_resamples=RESAMPLES
        ).table

    def theirs() -> np.ndarray:
        # In equal groups this cheapest statistic orders permutations as Welch's t does.
        # Without batches SciPy would need 10 GB.
        return stats.permutation_test(
            (values[:half].T.copy(), values[half:].T.copy()),
            lambda a, b, axis: np.abs(a.mean(axis) - b.mean(axis)),
            alternative="greater",
            n_resamples=RESAMPLES,
            vectorized=True,
            batch=20,
            axis=-1,
            rng=1,
        ).pvalue

    seconds, result = timed(lambda: ours(values), repeats=2)
    scipy_seconds, p = timed(theirs)
    yield Row(
        f"{RESAMPLES:,} permutations, {PEOPLE} people x {MEASURES} measures; ours also bootstraps",
        f"{seconds:.2f} s, SciPy {scipy_seconds:.1f} s: {scipy_seconds / seconds:.0f}x",
        "1x or more",
        f"p within {np.abs(result['p'] - p).max():.3f} (Monte Carlo SD up to 0.007)",
    )
    tracemalloc.start()
    ours(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Row("Peak memory allocated by that call", f"{peak / 1e6:.0f} MB", "under 1 GB")
    gaps = np.where(rng.random(values.shape) < 0.05, np.nan, values)
    yield Row("The same, 5% missing at random", f"{timed(lambda: ours(gaps))[0]:.1f} s")


def correlations() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(111, 13)) + rng.normal(size=(111, 1)))

    def spearman(a: np.ndarray, b: np.ndarray, axis: int) -> np.ndarray:
        ranks = stats.rankdata(a, axis=axis), stats.rankdata(b, axis=axis)
        return stats.pearsonr(*ranks, axis=axis).statistic

    seconds, result = timed(lambda: sem.correlate(table, range(3), range(3, 13)).table, repeats=2)
    options = {"paired": True, "n_resamples": 5_000, "method": "percentile", "rng": 1}
    scipy_seconds, limits = timed(
        lambda: [
            stats.bootstrap((table[x], table[y]), spearman, **options).confidence_interval
            for x, y in result.index
        ]
    )
    gap = np.abs(result[["ci_lower", "ci_upper"]].to_numpy() - limits).max()
    yield Row(
        "30 Spearman intervals, 111 people, 5,000 resamples",
        f"{seconds:.2f} s, SciPy {scipy_seconds:.1f} s: {scipy_seconds / seconds:.0f}x",
        agreement=f"limits within {gap:.3f}",
    )


def run() -> Iterator[Row]:
    yield from permutations()
    yield from correlations()


if __name__ == "__main__":
    main(run)
