"""Within and between, simple slopes, each person's effects, and standardised coefficients."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spectral_sem as sem


def test_slopes_effects_and_r2_as_in_r(trial_case, fit_quietly):
    table, expected = trial_case("slopes_ranef_r2")
    fit = fit_quietly("rt ~ cond * alpha + (1 + alpha | participant_id)", table)
    ours = fit.slopes("alpha", by="cond")[["est", "se", "df", "t", "ci_lower"]]
    theirs = pd.DataFrame(expected["slopes"])[["alpha.trend", "SE", "df", "t.ratio", "lower.CL"]]
    assert_allclose(ours, theirs, rtol=1e-4)
    ours, theirs = fit.person_effects, pd.DataFrame(expected["ranef"])
    assert list(ours.level + ours.term) == list(theirs.grp + theirs.term)
    assert_allclose(ours[["est", "se"]], theirs[["condval", "condsd"]], atol=1e-3)
    assert_allclose(ours.groupby("term").total.mean(), fit.coefficients.est[[0, 2]])
    for name in ("r2_marginal", "r2_conditional"):
        assert fit.fit_measures[name] == pytest.approx(expected[name], rel=1e-4)


def test_arithmetic_tukey_and_curved_slopes_as_in_r(read, fit_quietly):
    table, expected = read("unbalanced")[0], read("unbalanced")[1]["speed"]
    fit = fit_quietly("I(-1000/rt) ~ load * log(power) + group + (1 + log(power) | id)", table)
    assert_allclose(fit.coefficients[["est", "se"]].T, [expected["est"], expected["se"]], rtol=1e-4)
    tukey = fit.contrasts("load", by="group", weights="equal", adjust="tukey")
    assert_allclose(tukey.p_adjusted, expected["tukey"], rtol=1e-3, atol=1e-7)  # R's precision
    slopes = fit.slopes("power", by="load", weights="equal")
    assert_allclose(slopes[["est", "se", "df"]], pd.DataFrame(expected["slopes"]), rtol=1e-4)
    assert fit.slopes("log(power)", at={"load": "high"}).est[0] == pytest.approx(expected["est"][3])


def test_tukey_of_one_factor_is_scipys(trials):
    fit = sem.fit_model("rt ~ load", trials, participant="none")
    expected = stats.tukey_hsd(*(part.rt for _, part in trials.groupby("load"))).pvalue
    found = fit.contrasts("load", adjust="tukey").p_adjusted
    assert_allclose(found, expected[np.triu_indices(3, 1)], atol=1e-8)
    with pytest.raises(ValueError, match="for all pairs"):
        fit.contrasts("load", custom={"one": {"low": 1, "mid": -1}}, adjust="tukey")


@pytest.mark.parametrize(
    ("term", "text"),
    [
        ("I(-age^2/1e3 + .5)", "-age**2 / 1e3 + 0.5"),
        ("I((hits - n) * power)", "(hits - n) * power"),
        ("I(2^-power - age - n)", "2 ** -power - age - n"),
        ("log(hits/n + 1)", "log(hits / n + 1)"),
    ],
)
def test_arithmetic_follows_rs_precedence(term, text, trials):
    one = sem.fit_model(f"rt ~ {term}", trials, participant="none")
    other = sem.fit_model("rt ~ x", trials.assign(x=trials.eval(text)), participant="none")
    assert_allclose(one.coefficients.est, other.coefficients.est)


def test_within_and_between_as_centred_columns_in_r(read):
    table, answers = read("unbalanced")
    formula = "rt ~ within(log(power)) + between(log(power)) + (1 + within(log(power)) | id)"
    found = sem.fit_model(formula, table).coefficients[["est", "se", "df"]]
    assert_allclose(found, pd.DataFrame(answers["parts"]), rtol=1e-4)


def test_within_and_between_can_have_opposite_signs(fit_quietly):
    rng = np.random.default_rng(0)
    person = np.repeat(range(60), 30)
    usual, now = rng.normal(size=60)[person], rng.normal(size=1_800)
    rt = 3 * usual + rng.normal(-2, 0.5, 60)[person] * now + rng.normal(size=1_800)
    table = pd.DataFrame(
        {"id": person, "alpha": usual + now, "rt": rt + rng.normal(size=60)[person]}
    )
    formula = "rt ~ within(alpha) + between(alpha) + (1 + within(alpha) | id)"
    fit = sem.fit_model(formula, table)
    slopes = fit.slopes("alpha")
    assert list(slopes.term) == ["within(alpha)", "between(alpha)"]
    assert_allclose(slopes.est, fit.coefficients.est[1:])
    # The mean of 30 trials is a noisy measure of the person, which takes 5/31 off the second.
    assert (abs(slopes.est - [-2, 3 - 5 / 31]) < 4 * slopes.se).all()
    means = fit.marginal_means("within(alpha)", at={"within(alpha)": [0, 1]})["mean"]
    assert means[1] - means[0] == pytest.approx(slopes.est[0])
    # A person's mean is that of the rows used.
    lacking = fit_quietly(formula, table.assign(rt=table.rt.where(table.alpha < 2)))
    assert_allclose(
        lacking.coefficients.t, sem.fit_model(formula, table.query("alpha < 2")).coefficients.t
    )


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_slopes_are_in_the_columns_own_units(unit, people):
    table = people.assign(age=people.age * unit)
    slopes = sem.fit_model("exponent ~ group * scale(age)", table).slopes("age", by="group")
    expected = [stats.linregress(part.age, part.exponent)[0] for _, part in table.groupby("group")]
    assert_allclose(slopes.est, expected)


def test_standardised_coefficients(trial_case, trials, fit_quietly):
    table, expected = trial_case("hierarchical_lm")
    fit = sem.fit_model("rt ~ age + sex + exponent + alpha", table)
    betas = pd.DataFrame(expected["betas"])[["Estimate", "Std. Error"]]
    assert_allclose(fit.coefficients[["std", "std_se"]], betas)
    assert list(fit.table("standardised").iloc[0][:3]) == ["age", "0.31", "0.12"]
    for outcome, scaled, family in (
        ("rt", "scale(rt)", "gaussian"),
        ("correct",) * 2 + ("binomial",),
    ):
        raw = fit_quietly(f"{outcome} ~ power * age + side + (1 | id)", trials, family=family)
        formula = f"{scaled} ~ scale(power) * scale(age) + side + (1 | id)"
        again = fit_quietly(formula, trials, family=family).coefficients
        assert_allclose(raw.coefficients[["std", "std_se"]], again[["est", "se"]], atol=1e-4)


@pytest.mark.parametrize(
    ("right", "keywords", "message"),
    [
        ("within(age) + (1 | id)", {}, "age is the same in all rows of a person"),
        ("between(centred) + (1 | id)", {}, "centred has one mean in everyone"),
        ("within(side) + (1 | id)", {}, "side holds categories"),
        ("within(power)", {"participant": "none"}, "needs the people"),
        ("scale(within(power))", {}, "calls within() inside"),
        ("I(1/hits) + (1 | id)", {}, "I(1/hits) does not exist for 0 in data row"),
        ("I(3)", {}, "no column inside I()"),
        ("I(" + "-" * 500 + "age)", {}, "too much arithmetic"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_refusals(right, keywords, message, trials):
    table = trials.assign(centred=trials.power - trials.groupby("id").power.transform("mean"))
    with pytest.raises(ValueError, match=re.escape(message)):
        sem.fit_model(f"rt ~ {right}", table, **keywords)


def test_a_slope_or_mean_that_is_unclear_is_refused(trials, fit_quietly):
    fit = fit_quietly("rt ~ within(power) + between(power) + side + log(age) + (1 | id)", trials)
    with pytest.raises(ValueError, match="side is categorical"):
        fit.slopes("side")
    with pytest.raises(ValueError, match=r"can mean within\(power\) or between\(power\)"):
        fit.marginal_means("side", at={"power": 1})
    with pytest.raises(ValueError, match=r"log\(age\) does not exist"):
        fit.slopes("age", at={"age": -1})
