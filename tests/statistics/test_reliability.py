import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spectral_sem as sem

LONG = {"person": "who", "session": "visit"}


def visits(n, reliability, seed=0, k=2):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, 1)) * reliability**0.5
    values = values + rng.normal(size=(n, k)) * (1 - reliability) ** 0.5
    return pd.DataFrame(10 + values, columns=[f"v{i + 1}" for i in range(k)])


def lengthen(wide, *keep):
    return wide.reset_index(names="who").melt(["who", *keep], var_name="visit")


@pytest.mark.parametrize("name", ["icc_shrout_fleiss", "icc_simulated_60x3"])
def test_icc_matches_psych(shared, name):
    folder = shared / "reference" / "agreement"
    known = pd.DataFrame(json.loads((folder / f"{name}.json").read_text())["results"])
    known = known.set_index("type").rename(columns=str.lower)
    result = sem.icc(folder / f"{name}.csv")
    assert list(result.index) == list(known.index)
    assert_allclose(result[known.columns], known, rtol=1e-9)


@pytest.mark.parametrize(
    ("truth", "label"), [(0.3, "poor"), (0.5, "fair"), (0.67, "good"), (0.85, "excellent")]
)
def test_icc_recovers_the_truth_in_any_unit(truth, label):
    table = visits(20_000, truth, k=3)  # a standard error of 0.006 at most
    result = sem.icc(table)
    assert_allclose(result.icc, [truth] * 3 + [3 * truth / (1 + 2 * truth)] * 3, atol=0.03)
    assert result.label["ICC1"] == label
    assert_allclose(sem.icc(table * 1e-24).iloc[:, :3], result.iloc[:, :3])


def test_a_shift_lowers_agreement_but_not_consistency():
    first = visits(20, 0.5).v1
    assert_allclose(sem.icc(pd.DataFrame({"a": first, "b": first})).iloc[:, :3], 1)
    shifted = sem.icc(pd.DataFrame({"a": first, "b": first + 2}))
    assert shifted.icc["ICC3"] == pytest.approx(1)
    assert shifted.icc["ICC2"] == pytest.approx(first.var() / (first.var() + 2))


def test_limits_stay_ordered_in_tiny_unreliable_samples():
    for seed in range(60):
        result = sem.icc(visits(3, 0, seed))
        assert (result.ci_lower <= result.ci_upper).all()
        assert (result.ci_upper <= 1).all()


def test_long_tables_match_wide_ones_and_count_dropouts():
    wide = visits(30, 0.7, k=3)
    long = lengthen(wide).drop(index=[0, 31]).sample(frac=1, random_state=0)
    result = sem.icc(long, "value", **LONG)
    assert_allclose(result.icc, sem.icc(wide[2:]).icc)
    assert result.loc["ICC1", ["n", "n_dropped"]].tolist() == [28, 2]
    assert sem.icc(long, "value", sessions=["v2", "v3"], **LONG).n["ICC1"] == 29
    with pytest.raises(ValueError, match="more than once"):
        sem.icc(pd.concat([long, long]), "value", **LONG)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (visits(9, 0.5).assign(Subject=range(9)), "'Subject' does not look like"),
        (visits(2, 0.5), "at least 3"),
        (visits(9, 0.5)[["v1"]], "two sessions"),
        (visits(9, 0.5) * 0, "same values"),
    ],
)
def test_icc_refuses_unfit_tables(table, message):
    with pytest.raises(ValueError, match=message):
        sem.icc(table)


def two_groups(n, first, second):
    parts = [visits(n, first, 1).assign(age="old"), visits(n, second, 2).assign(age="young")]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("n", "second", "different", "equivalent"),
    [(600, 0.8, False, True), (600, 0.5, True, False), (12, 0.8, False, False)],
)
def test_two_iccs_differ_or_are_equivalent_or_neither(n, second, different, equivalent):
    # Both groups have the same draws, or one true null in 20 would differ by chance.
    parts = [visits(n, 0.8).assign(age="old"), visits(n, second).assign(age="young")]
    result = sem.compare_iccs(pd.concat(parts, ignore_index=True), ["v1", "v2"], group="age")
    assert (result.different, result.equivalent) == (different, equivalent)


def test_icc_difference_agrees_with_the_large_sample_formula():
    table = two_groups(2000, 0.7, 0.68)
    result = sem.compare_iccs(lengthen(table, "age"), "value", group="age", **LONG)
    error = np.hypot(1 - result.first**2, 1 - result.second**2) / np.sqrt(2000)
    assert_allclose(
        [result.ci_lower, result.ci_upper],
        stats.norm.interval(0.95, result.difference, error),
        atol=5e-4,
    )
    touching = sem.compare_iccs(table, ["v1", "v2"], group="age", margin=result.equivalence_upper)
    assert touching.p_equivalence == pytest.approx(0.05)


def test_bland_altman_recovers_bias_and_limits():
    table = visits(4000, 0.5).eval("v1 = v1 + 0.5")
    table.loc[0, "v2"] = np.nan
    result = sem.bland_altman(table)
    assert_allclose(result.table.estimate, [0.5, 0.5 - 1.96, 0.5 + 1.96], atol=0.11)  # 4 SEs
    test = stats.ttest_rel(table.v1[1:], table.v2[1:])
    assert_allclose(result.table.iloc[0, 1:], test.confidence_interval())
    width = result.table.ci_upper - result.table.ci_lower
    assert width["upper_limit"] / width["bias"] == pytest.approx(1.71, abs=0.005)
    assert result.share_within == pytest.approx(0.95, abs=0.014)
    assert result.n_dropped == 1
    assert "changes with the value" in repr(sem.bland_altman(table.eval("v1 = 2 * v1")))


def test_variation_uses_the_same_people_in_every_segment():
    table = pd.DataFrame({"alert": [1, 2, 3, 50], "drowsy": [2, 3, 4, np.nan]})
    result = sem.segment_variation(table)
    assert result.variation == pytest.approx(1 / 2.5)
    assert result.stable is False
    assert result.table.n_dropped["alert"] == 1
    assert sem.segment_variation(table + 100).stable
    assert sem.segment_variation(np.log(table / 10)).stable is None


def test_the_slope_of_the_differences_is_scipys():
    values = np.random.default_rng(0).normal(size=(15, 2)) * [1, 1.5]
    found = sem.bland_altman(pd.DataFrame(values, columns=["a", "b"]), ["a", "b"])
    line = stats.linregress(found.means, found.differences)
    assert (found.slope, found.p_slope) == pytest.approx((line.slope, line.pvalue))
