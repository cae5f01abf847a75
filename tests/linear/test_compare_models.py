import re

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spectral_sem as sem
from spectral_common.warning import quietly


def test_mixed_models_are_refitted_where_needed(trial_case, fit_quietly):
    table, expected = trial_case("compare_models")
    smaller = fit_quietly("rt ~ cond + (1 + alpha | participant_id)", table)
    larger = fit_quietly("rt ~ cond * alpha + (1 + alpha | participant_id)", table)
    with pytest.warns(sem.StatisticsWarning, match="cond and cond:alpha vary within"):
        found = sem.compare_models([larger, smaller])
    theirs = pd.DataFrame(expected["lrt_refitted_by_ml"])
    ours = found.to_data_frame()[["n_parameters", "aic", "bic", "loglik", "statistic", "df", "p"]]
    assert_allclose(
        ours, theirs[["npar", "AIC", "BIC", "logLik", "Chisq", "Df", "Pr(>Chisq)"]], rtol=1e-5
    )
    assert list(found.table().iloc[1][-3:]) == ["26.36", "2", "< .001"]

    intercept = fit_quietly("rt ~ cond * alpha + (1 | participant_id)", table)
    with pytest.warns(sem.StatisticsWarning):
        found = sem.compare_models([intercept, larger])
    assert found.steps.statistic[1] == pytest.approx(expected["ranova"][1]["LRT"], abs=1e-4)
    assert "REML" in found.notes[0]


def test_hierarchical_regression(trial_case):
    table, expected = trial_case("hierarchical_lm")
    steps = {"base": "", "1/f": "+ exponent", "alpha": "+ exponent + alpha"}
    fits = {name: sem.fit_model(f"rt ~ age + sex {more}", table) for name, more in steps.items()}
    found = sem.compare_models(fits).to_data_frame()
    assert list(found.model) == list(steps)
    assert_allclose(
        found[["statistic", "df", "p"]], pd.DataFrame(expected["steps"])[["F", "Df", "Pr(>F)"]]
    )
    assert_allclose(found.r2, expected["r2"])
    assert_allclose(found.r2_change, pd.Series(expected["r2"]).diff())


@pytest.mark.parametrize(
    ("smaller", "larger", "df"),
    [
        ("rt ~ n + (1 | id)", "rt ~ factor(n) + (1 | id)", 16),
        ("rt ~ power + (1 | id)", "rt ~ within(power) + between(power) + (1 | id)", 1),
        ("rt ~ power + (power || id)", "rt ~ scale(power) + (scale(power) | id)", 1),
        ("rt ~ load + (1 | id/load)", "rt ~ load + (load | id)", 4),
        ("rt ~ side", "rt ~ side + (1 | item)", 1),
        ("correct ~ 1", "correct ~ side + (1 | id)", 2),
    ],
)
def test_nesting_is_found_from_the_numbers(smaller, larger, df, trials, fit_quietly):
    options = {"family": "binomial" if "correct" in smaller else "gaussian"}
    if "within" not in larger:
        options["participant"] = "none"
    fits = [fit_quietly(smaller, trials, **options), fit_quietly(larger, trials[::-1], **options)]
    with quietly():
        steps = sem.compare_models(fits).steps
    assert steps.df[1] == df
    assert steps.statistic[1] == pytest.approx(2 * (steps.loglik[1] - steps.loglik[0]), abs=1e-6)


@pytest.mark.parametrize(
    ("one", "other", "message"),
    [
        ("rt ~ age", "rt ~ load", "not nested: 'rt ~ age' has age"),
        ("rt ~ (1 | item)", "rt ~ (power | id)", "has (1 | item)"),
        ("rt ~ (power | id)", "rt ~ load + (power || id)", "has (1 + power | id)"),
        ("rt ~ (1 | id)", "rt ~ load * side", "not nested"),
        ("rt ~ age", "rt ~ scale(age)", "the same model"),
        ("rt ~ age", "rt ~ age + gaps", "because some rows lack gaps"),
        ("rt ~ gaps", "rt ~ other_gaps + age", "different rows"),
        ("rt ~ age", "log(rt) ~ age + side", "different outcomes"),
    ],
)
def test_refusals(one, other, message, trials, fit_quietly):
    table = trials.assign(gaps=trials.power.drop(0), other_gaps=trials.power.drop(9))
    fits = [fit_quietly(formula, table, participant="none") for formula in (one, other)]
    with pytest.raises(ValueError, match=re.escape(message)):
        sem.compare_models(fits)


def test_other_things_than_comparable_fits_are_refused(trials, fit_quietly):
    plain = fit_quietly("correct ~ age", trials, participant="none")
    for keywords, message in (({"family": "binomial"}, "families"), ({"se": "hc3"}, "hc3")):
        other = fit_quietly("correct ~ age + side", trials, participant="none", **keywords)
        with pytest.raises(ValueError, match=message):
            sem.compare_models([plain, other])
    with pytest.raises(ValueError, match="at least two"):
        sem.compare_models([plain])
    with pytest.raises(TypeError, match="results of fit_model"):
        sem.compare_models(["rt ~ 1", "rt ~ age"])
