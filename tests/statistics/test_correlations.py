import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spectral_sem as sem
from spectral_sem.inference.correlations import bootstrap_r
from spectral_sem.inference.resampling import bootstrap_counts

ZOU = {"method": "pearson", "interval": "zou"}


def exactly(matrix, n, seed=0):
    """Return normal data whose sample correlations are the given ones."""
    noise = np.random.default_rng(seed).normal(size=(n, len(matrix)))
    white = np.linalg.qr(noise - noise.mean(axis=0))[0]
    return pd.DataFrame(white @ np.linalg.cholesky(matrix).T, columns=list("jkhm")[: len(matrix)])


def overlapping(r_jk, r_jh, r_kh, n):
    return exactly([[1, r_jk, r_jh], [r_jk, 1, r_kh], [r_jh, r_kh, 1]], n)


@pytest.mark.parametrize("method", ["spearman", "pearson"])
def test_each_resample_equals_recomputing_from_scratch(method):
    values = np.random.default_rng(0).integers(6, size=(25, 2)).astype(float)
    (counts,) = bootstrap_counts(25, 30, 7)
    function = getattr(stats, f"{method}r")
    slow = [function(*np.repeat(values, c.astype(int), axis=0).T).statistic for c in counts.T]
    assert_allclose(bootstrap_r(values, [(0, 1)], method, 30, 7)[0], slow, atol=1e-12)


@pytest.mark.parametrize("method", ["spearman", "pearson"])
def test_pairs_use_their_own_rows(method):
    table = (overlapping(0.5, 0.2, 0.1, 120) * 100).round() * 1e-20
    table.loc[:9, "k"] = table.loc[5:19, "h"] = np.nan
    result = sem.correlate(table, ["j", "k", "h"], method=method).table
    assert result.n.tolist() == [110, 105, 100]
    assert result.n_dropped.tolist() == [10, 15, 20]
    for (x, y), row in result.iterrows():
        known = getattr(stats, f"{method}r")(*table[[x, y]].dropna().to_numpy().T)
        assert_allclose([row.r, row.p], [known.statistic, known.pvalue])
    alone = sem.correlate(table, pairs=[("j", "k")], method=method).table
    assert_allclose(alone.iloc[0, :6].astype(float), result.iloc[0, :6].astype(float))
    fisher = sem.correlate(table, ["j", "k", "h"], method=method, interval="fisher").table
    assert_allclose(result[["ci_lower", "ci_upper"]], fisher[["ci_lower", "ci_upper"]], atol=0.05)


def test_a_full_matrix_counts_each_test_once():
    table, names = overlapping(0.5, 0.2, 0.1, 50), ["j", "k", "h"]
    full, half = (sem.correlate(table, names, y, interval="fisher") for y in (names, None))
    assert_allclose(full.table.p_adjusted[half.table.index], half.table.p_adjusted)


def test_tiny_samples_get_exact_p_and_bad_pairs_a_status():
    table = pd.DataFrame({"x": [1, 2, 3, 4], "y": [2, 4, 6, 9], "c": 1, "few": [1, 2, 3, None]})
    with pytest.warns(sem.StatisticsWarning, match="c is constant.*fewer than 4"):
        result = sem.correlate(table, "x", ["y", "c", "few"]).table
    assert_allclose(result.p_adjusted, [2 / 24, np.nan, np.nan])


def test_zou_matches_cocor(shared):
    path = shared / "reference" / "agreement" / "zou_overlapping.json"
    for case in json.loads(path.read_text())["cases"]:
        table = overlapping(case["r_jk"], case["r_jh"], case["r_kh"], case["n"])
        x = sem.compare_correlations(table, ("j", "k"), ("j", "h"), **ZOU)
        assert_allclose(
            [x.ci_lower, x.ci_upper, x.equivalence_lower, x.equivalence_upper],
            case["zou_ci95"] + case["zou_ci90"],
            atol=1e-9,
        )


def test_zou_gives_his_published_example_and_p_inverts_it():
    arguments = overlapping(0.396, 0.179, 0.088, 66), ("k", "j"), ("j", "h")
    result = sem.compare_correlations(*arguments, **ZOU)
    assert_allclose([result.ci_lower, result.ci_upper], [-0.093, 0.517], atol=5e-4)
    touching = sem.compare_correlations(*arguments, alpha=result.p, **ZOU)
    assert touching.ci_lower == pytest.approx(0, abs=1e-8)
    sides = [
        sem.compare_correlations(*arguments, alternative=a, **ZOU) for a in ("greater", "less")
    ]
    assert_allclose([side.p for side in sides], [result.p / 2, 1 - result.p / 2])


@pytest.mark.parametrize(
    "design", [{"second": ("j", "h")}, {"second": ("h", "m")}, {"group": "half"}]
)
def test_bootstrap_and_zou_agree_in_large_normal_samples(design):
    matrix = [[1, 0.5, 0.47, 0.4], [0.5, 1, 0.7, 0.8], [0.47, 0.7, 1, 0.5], [0.4, 0.8, 0.5, 1]]
    table = exactly(matrix, 2000).assign(half=[0, 1] * 1000)
    zou = sem.compare_correlations(table, ("j", "k"), **design, **ZOU)
    boot = sem.compare_correlations(table, ("j", "k"), method="pearson", n_resamples=2000, **design)
    assert boot.ci_upper - boot.ci_lower == pytest.approx(zou.ci_upper - zou.ci_lower, rel=0.1)
    assert boot.p == pytest.approx(zou.p, abs=0.05)
    assert boot.equivalent == zou.equivalent


def test_strengths_can_be_compared_without_sign():
    table = overlapping(0.6, -0.6, -0.8, 500)
    table.loc[:2, "h"] = np.nan
    arguments = {"first": ("j", "k"), "second": ("j", "h"), "n_resamples": 1000}
    signed = sem.compare_correlations(table, **arguments)
    assert (signed.different, signed.equivalent, signed.n_dropped) == (True, False, 3)
    assert signed.first == pytest.approx(stats.spearmanr(table.j[3:], table.k[3:]).statistic)
    strength = sem.compare_correlations(table, absolute=True, **arguments)
    assert (strength.different, strength.equivalent) == (False, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first": ("j", "k")}, "either a second pair"),
        ({"first": "jk", "second": "jh"}, "pair of columns"),
        ({"first": ("j", "k"), "second": ("k", "j")}, "repeats itself"),
        ({"first": ("j", "k"), "second": ("j", "c")}, "'c' is constant"),
    ],
)
def test_bad_comparisons_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sem.compare_correlations(overlapping(0.5, 0.2, 0.1, 30).assign(c=1), **arguments)
