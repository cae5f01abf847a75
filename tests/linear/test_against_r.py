"""R 4.2.2 with car 3.1-1, lme4 1.1-31 and lmerTest 3.1-3, on simulated data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

DESIGNS = json.loads((Path(__file__).parent / "data" / "designs.json").read_text())
# With a factor's main effect or the intercept missing, lmerTest tests group at the reference level
# of state. We average over state, so that the reference level does not matter.
AT_REFERENCE = ("group/state", "0 + group")


def check_coefficients(fit, expected):
    ours, theirs = fit.coefficients, pd.DataFrame(expected)
    assert list(ours.term) == list(theirs.term)
    for column in {"est", "se", "ci_lower", "ci_upper"} & set(theirs):
        assert_allclose(ours[column] / theirs.se, theirs[column] / theirs.se, rtol=0, atol=1e-4)
    for column in {"df", "t", "p"} & set(theirs):
        assert_allclose(ours[column], theirs[column], rtol=1e-3 if column == "p" else 1e-4)


def check_anova(fit, expected, skip=()):
    theirs = pd.DataFrame(expected).set_index("term").rename(columns={"df": "df1"})
    theirs = theirs.drop(["(Intercept)", "Residuals", *skip], errors="ignore")
    ours = fit.anova.set_index("term").drop(list(skip))
    assert list(ours.index) == list(theirs.index)
    for column in set(ours) & set(theirs):
        assert_allclose(ours[column], theirs[column], rtol=1e-3 if column == "p" else 1e-4)


@pytest.mark.parametrize("place", range(3))
def test_ancova(place, read, fit_quietly):
    table, answers = read("ancova")
    expected = answers["fits"][place]
    for kind in (2, 3):
        fit = fit_quietly(expected["formula"], table, anova_type=kind)
        check_anova(fit, expected[f"anova_type{kind}"])
    check_coefficients(fit, expected["fixed"])
    assert set(fit.coefficients.df) == set(fit.anova.df2) == {expected["df_residual"]}
    for name in ("sigma", "r2"):
        assert fit.fit_measures[name] == pytest.approx(expected[name])
    means = pd.DataFrame(expected["adjusted_means"])
    pd.testing.assert_frame_equal(fit.marginal_means("group")[list(means)], means)

    robust = fit_quietly(expected["formula"], table, se="hc3")
    assert_allclose(robust.coefficients.se, [row["se_hc3"] for row in expected["fixed"]])
    assert robust.anova.f.iloc[-1] == pytest.approx(robust.coefficients.t.iloc[-1] ** 2)


@pytest.mark.parametrize(
    "case", ["group_condition", "repeated_runs", "three_by_three", "balanced", "dropouts"]
)
def test_mixed_models(case, read, fit_quietly):
    table, answers = read(f"lmm_{case}")
    for expected in answers["fits"]:
        for kind in (2, 3):
            fit = fit_quietly(expected["formula"], table, reml=expected["reml"], anova_type=kind)
            if "anova_type3" in expected:
                check_anova(fit, expected[f"anova_type{kind}"])
        check_coefficients(fit, expected["fixed"])
        for name in ("loglik", "aic", "bic"):
            assert fit.fit_measures[name] == pytest.approx(expected[name], abs=1e-5)
        random = fit.random_effects
        assert random.variance.iloc[-1] == pytest.approx(expected["var_residual"], rel=1e-4)
        if "random" in expected:
            theirs = pd.DataFrame(expected["random"])
            assert list(random.term) == list(theirs.var1)
            assert_allclose(random.variance, theirs.vcov, rtol=1e-4)
            assert_allclose(random.sd.fillna(random.r), theirs.sdcor, rtol=1e-4)
            assert fit.singular == expected["singular"]
            assert fit.fit_measures["n_people"] == answers["n_people"]


@pytest.mark.parametrize("formula", DESIGNS)
def test_nested_crossed_and_singular_designs(formula, read, fit_quietly):
    table, expected = read("designs")[0], DESIGNS[formula]
    skip = ["group"] if any(part in formula for part in AT_REFERENCE) else []
    for kind in (2, 3):
        fit = fit_quietly(formula, table, anova_type=kind)
        check_anova(fit, expected[f"anova_type{kind}"], skip)
    check_coefficients(fit, expected["fixed"])
    assert fit.fit_measures["loglik"] == pytest.approx(expected["loglik"][0], abs=1e-5)
    assert_allclose(np.sort(fit.random_effects.variance), expected["variances"], atol=1e-5)
    assert_allclose(fit.residuals[:5], expected["residuals"], atol=1e-5)
    said = any("singular" in caution for caution in fit.cautions)
    assert fit.singular == said == expected["singular"][0]
    assert not any("converge" in caution for caution in fit.cautions)
