import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_auc_score

import spectral_sem as sem

CLASSES = {"group": "dx", "positive": "ill"}


@pytest.fixture
def cohort():
    rng = np.random.default_rng(0)
    ill = np.arange(90) % 3 == 0
    return pd.DataFrame(
        {
            "dx": np.where(ill, "ill", "well"),
            "a": rng.normal(1.5 * ill).round(1),
            "b": rng.normal(0.5 * ill),
            "site": np.repeat(["x", "y"], [30, 60]),
        }
    )


def test_roc_matches_proc(shared):
    folder = shared / "reference" / "agreement"
    reference = json.loads((folder / "roc_asah.json").read_text())
    result = sem.roc(folder / "asah.csv", reference["markers"], group="outcome", positive="Poor")
    for name, known in reference["markers"].items():
        row, youden = result.table.loc[name], known["youden"][0]
        assert_allclose(
            [row.auc, row.se**2, row.ci_lower, row.ci_upper],
            [known["auc"], known["delong_variance"], *known["delong_ci95"]],
            rtol=1e-9,
        )
        assert_allclose(
            [row.cutoff, row.sensitivity, row.specificity],
            [youden["threshold"], youden["sensitivity"], youden["specificity"]],
        )
    assert_allclose(
        result.comparisons[["z", "p", "ci_lower", "ci_upper"]],
        [[x["z"], x["p"], *x["difference_ci95"]] for x in reference["paired_delong"]],
        rtol=1e-9,
    )


def test_auc_with_ties_and_missing_values(cohort):
    cohort.loc[:4, "a"] = np.nan
    result, kept = sem.roc(cohort, ["a", "b"], **CLASSES), cohort.dropna()
    row, ill = result.table.loc["a"], kept.dx == "ill"
    assert row.auc == pytest.approx(roc_auc_score(ill, kept.a))
    assert row.p == pytest.approx(stats.mannwhitneyu(kept.a[ill], kept.a[~ill]).pvalue)
    curve = result.curves.query("marker == 'a'")
    assert np.trapezoid(curve.sensitivity, curve.specificity) == pytest.approx(row.auc)
    assert result.table.n_dropped.tolist() == [5, 0]
    pair = result.comparisons.iloc[0]
    assert pair.difference == pytest.approx(row.auc - roc_auc_score(ill, kept.b))
    assert pair.n_dropped == 5


def test_direction_is_never_taken_from_the_data(cohort):
    forward, mirrored = sem.roc(cohort, "a", **CLASSES).table.loc["a"], cohort.assign(a=-cohort.a)
    with pytest.warns(sem.StatisticsWarning, match="below 0.5"):
        assert sem.roc(mirrored, "a", **CLASSES).table.auc["a"] == pytest.approx(1 - forward.auc)
    lower = sem.roc(mirrored, "a", direction="lower", **CLASSES).table.loc["a"]
    assert_allclose([lower.auc, lower.cutoff], [forward.auc, -forward.cutoff])
    chosen = sem.choose_cutoff(mirrored, "a", direction="lower", **CLASSES)
    assert chosen.cutoff == pytest.approx(-forward.cutoff)
    with pytest.warns(sem.StatisticsWarning, match="direction="):
        sem.choose_cutoff(mirrored, "a", **CLASSES)


def test_degenerate_markers_do_not_stop_the_others(cohort):
    table = cohort.assign(flat=1.0, empty=np.nan, perfect=cohort.dx == "ill", twin=cohort.a * 1e-12)
    with pytest.warns(sem.StatisticsWarning, match="flat .constant., empty"):
        result = sem.roc(table, ["a", "twin", "flat", "empty", "perfect"], **CLASSES)
    assert result.table.auc.isna().tolist() == [False, False, True, True, False]
    assert result.table.auc["perfect"] == 1
    assert np.isnan(result.table.ci_lower["perfect"])
    assert result.comparisons.p[0] == 1


def test_groups_are_not_pooled_unasked(cohort):
    cohort.loc[:9, "dx"] = "other"
    with pytest.raises(ValueError, match="negative="):
        sem.roc(cohort, "a", **CLASSES)
    assert "10 with other" in repr(sem.roc(cohort, "a", negative="well", **CLASSES))
    pooled = sem.roc(cohort, "a", negative=["well", "other"], **CLASSES)
    assert pooled.table.n_negative["a"] == (cohort.dx != "ill").sum()


def test_numeric_group_codes_survive_an_empty_cell(cohort):
    table = cohort.assign(dx=(cohort.dx == "ill").astype(float).mask(cohort.index == 1))
    result = sem.roc(table, "a", group="dx", positive="1")
    assert result.table.n_positive["a"] == 30
    assert "1 with no value" in repr(result)


@pytest.mark.filterwarnings("ignore:Higher values of b")  # a weak marker can point either way
def test_shared_cutoff_weighs_cohorts_equally(cohort):
    def accuracy(part, cut):
        ill = part.dx == "ill"
        return ((part.b[ill] >= cut).mean() + (part.b[~ill] < cut).mean()) / 2

    cuts = np.linspace(-1, 1.5, 11)
    each = np.array([[accuracy(part, cut) for cut in cuts] for _, part in cohort.groupby("site")])
    healthy = pd.DataFrame({"dx": "well", "b": np.arange(10.0), "site": "norms"})
    result = sem.choose_cutoff(
        pd.concat([cohort, healthy]), "b", cohort="site", candidates=cuts, **CLASSES
    )
    assert result.cutoff in cuts[np.isclose(each.mean(axis=0), each.mean(axis=0).max())]
    assert result.balanced_accuracy == pytest.approx(each.mean(axis=0).max())
    assert_allclose(result.table.youden, [*(2 * each.max(axis=1) - 1), np.nan])
    assert result.table.specificity["norms"] == np.mean(healthy.b < result.cutoff)


def test_a_value_at_the_cutoff_is_positive():
    table = pd.DataFrame({"dx": ["ill", "ill", "well", "well"], "a": [0.3, 0.5, 0.1, 0.2]})
    assert sem.choose_cutoff(table, "a", candidates=0.1 + 0.2, **CLASSES).balanced_accuracy == 1


def test_norms_screen_bin_and_count():
    rng = np.random.default_rng(1)
    clean = pd.DataFrame({"tar": rng.uniform(0, 0.5, 300), "age": np.tile(np.arange(20, 80), 5)})
    clean.loc[:1, "tar"] = [0.30, 0.45]
    extra = pd.DataFrame({"tar": [9.0, -9.0, np.nan], "age": 30})
    result = sem.norms(pd.concat([clean, extra]), "tar", age="age", cutoffs=(0.30, 0.45))
    assert (result.n, result.n_outliers, result.n_dropped) == (300, 2, 1)
    assert result.limit == pytest.approx(np.percentile(clean.tar, 95))
    assert_allclose([result.age_r, result.age_p], stats.spearmanr(clean.tar, clean.age))
    assert result.table.n.tolist() == [50] * 6 + [300, 302]
    assert result.people.zone.iloc[:2].tolist() == ["indeterminate", "elevated"]
    high = (clean.tar >= 0.45).sum()
    assert_allclose(result.table.share_elevated.iloc[-2:], [high / 300, (high + 1) / 302])
    assert result.table.ci_lower["all"] < 0.475 < result.table.ci_upper["all"]
    assert np.isnan(result.table.ci_upper["20-<30"])


def test_people_in_no_age_bin_are_counted():
    table = pd.DataFrame({"tar": np.arange(6.0), "age": [5, 10, 19, 20, np.nan, 12]})
    result = sem.norms(table, "tar", age="age", age_bins=[10, 20])
    assert result.table.n.tolist() == [3, 6, 6]
    assert "in no bin: 3" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"percentile": 0.95}, "as in 95"),
        ({"cutoffs": (0.45, 0.3)}, "rising"),
        ({"cutoffs": (1, 2, 3)}, "4 different zones"),
        ({"age": "b", "age_bins": 1e-9}, "wider"),
        ({"alpha": 0.95}, "pass 0.05"),
    ],
)
def test_norms_refuse_bad_options(cohort, options, message):
    with pytest.raises(ValueError, match=message):
        sem.norms(cohort, "a", **options)
