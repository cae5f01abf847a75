"""Cautions on lacking random slopes, the advice that they give, and who counts as a person."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spectral_sem as sem


def advice(fit):
    return re.findall(r"Write (\(.*\)) in place of", " ".join(fit.cautions))


def test_a_trial_level_number_is_cautioned(trial_case, check_summary):
    table, expected = trial_case("continuous_slope_caution")
    with pytest.warns(sem.StatisticsWarning, match="p values are too small"):
        fit = sem.fit_model("rt ~ alpha + (1 | participant_id)", table)
    check_summary(fit, expected["intercept_only"])
    check_summary(sem.fit_model(f"rt ~ alpha + {advice(fit)[0]}", table), expected["with_slope"])


def test_the_advice_for_an_interaction_tests_it_against_people(trial_case, fit_quietly):
    table, expected = trial_case("rm_anova")
    fit = fit_quietly("y ~ cond * region + (1 + cond + region | participant_id)", table)
    assert_allclose(fit.anova.f, pd.DataFrame(expected["advised_model"])["F value"], atol=1e-3)
    assert fit.cautions[0].startswith("cond:region varies")
    advised = fit_quietly(f"y ~ cond * region + {advice(fit)[0]}", table)
    assert fit.anova.df2[2] > 700
    assert advised.anova.df2[2] < 50


@pytest.mark.parametrize(
    ("fixed", "random", "advised"),
    [
        ("group + age", "(1 | id)", None),
        ("group * power", "(1 | id)", "(1 + power | id)"),
        ("power * side", "(power + side | id)", "(1 + power + side + power:side | id)"),
        ("power + I(power^2)", "(power | id)", "(1 + power + I(power^2) | id)"),
        ("log(power)", "(power | id)", "(1 + power + log(power) | id)"),
        ("scale(power)", "(power || id)", None),
        ("within(power) + between(power)", "(1 | id)", "(1 + within(power) | id)"),
        ("within(power) + between(power)", "(power | id)", None),
        ("load", "(0 + load | id)", None),
        ("load", "(1 | id/load)", None),
        ("load + side", "(1 | id) + (1 | id:load:side)", "(1 + load + side | id)"),
        ("side", "(1 | id) + (1 | item)", "(1 + side | id)"),
        ("factor(n)", "(1 | id)", "(1 | id) + (1 | id:n)"),
        (
            "side * factor(block)",
            "(1 | id)",
            "(1 + side | id) + (1 | id:block) + (1 | id:side:block)",
        ),
    ],
)
def test_the_advice_can_be_fitted_and_is_enough(fixed, random, advised, trials, fit_quietly):
    table = trials.assign(block=np.arange(len(trials)) // 2 % 5)
    assert advice(fit_quietly(f"rt ~ {fixed} + {random}", table)) == ([advised] if advised else [])
    if advised:
        assert "too small" not in " ".join(fit_quietly(f"rt ~ {fixed} + {advised}", table).cautions)


def test_people_in_a_column_of_any_name_are_cautioned(trials, fit_quietly):
    fit = fit_quietly("rt ~ power + (1 | reader)", trials.rename(columns={"id": "reader"}))
    assert advice(fit) == ["(1 + power | reader)"]


def test_one_row_for_each_cell_needs_no_slope_but_sphericity(visits):
    fit = sem.fit_model("exponent ~ condition + (1 | participant_id)", visits)
    assert "The F test of condition assumes sphericity" in " ".join(fit.notes)


def test_a_factor_after_two_bars(trial_case, check_summary, trials, fit_quietly):
    table, expected = trial_case("double_bar_factor")
    fit = sem.fit_model("rt ~ cond + alpha + (1 + alpha + cond || participant_id)", table)
    check_summary(fit, expected["lme4"]["coefficients"])
    assert fit.fit_measures["loglik"] == pytest.approx(expected["lme4"]["loglik"], abs=1e-4)
    dummies = "rt ~ cond + alpha + (1 + alpha + hard || participant_id)"
    fit = sem.fit_model(dummies, table.assign(hard=1 * (table.cond == "hard")))
    check_summary(fit, expected["uncorrelated_dummies"]["coefficients"])
    both = fit_quietly("rt ~ load + side + (load + side || id)", trials)
    assert both.fit_measures["n_parameters"] == 4 + 1 + (6 + 3 - 1)
    assert "converge" not in " ".join(both.cautions)
    with pytest.raises(ValueError, match="does not vary within id"):
        sem.fit_model("rt ~ group + (group || id)", trials)


@pytest.mark.parametrize("name", ["group", "treatment"])
def test_people_who_are_numbered_within_groups(name):
    rng = np.random.default_rng(0)
    person, time = np.indices((40, 2)).reshape(2, -1)
    table = pd.DataFrame({name: np.array([*"ab"])[person // 20], "time": time, "subject": person})
    table["y"] = rng.normal(0, 0.3, 40)[person] + 0.1 * time + rng.normal(0, 0.08, 80)
    expected = sem.fit_model(f"y ~ {name} * time + (1 | subject)", table)
    table["subject"] %= 20
    with pytest.warns(sem.StatisticsWarning, match=f"numbered anew.*put {name}:subject after"):
        sem.fit_model(f"y ~ {name} * time + (1 | subject)", table)
    fit = sem.fit_model(f"y ~ {name} * time + (1 | {name}:subject)", table)
    assert_allclose(fit.anova.f, expected.anova.f, rtol=1e-6)
    assert fit.fit_measures["n_people"] == 40


def test_a_true_repeated_factor_is_not_taken_for_groups(runs, fit_quietly):
    table = runs.rename(columns={"condition": "site"})
    fit = fit_quietly("exponent ~ site + (1 | participant_id)", table)
    assert "numbered anew" not in " ".join(fit.cautions)
