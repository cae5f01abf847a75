import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import spectral_sem as sem
from spectral_sem.latent.estimation import corrections, moments, scoring, starts

COLUMNS = ["x1", "x2", "x3", "y1", "y2", "y3"]


def row(fit, text):
    table = fit.parameters
    return table[(table.lhs + table.op + table.rhs) == text].iloc[0]


def with_gaps(table, share=0.15):
    gaps = np.random.default_rng(2).random((len(table), 6)) < share
    return table.assign(**table[COLUMNS].mask(gaps))


def test_regression_equals_least_squares(people):
    import statsmodels.api as sm

    ols = sm.OLS(people.y1, sm.add_constant(people[["x1", "age"]]))
    for estimator, wanted in (("ML", ols.fit()), ("MLR", ols.fit(cov_type="HC0"))):
        fit = sem.fit_sem("y1 ~ 1 + x1 + age", people, estimator=estimator)
        shrink = np.sqrt(297 / 300) if estimator == "ML" else 1
        np.testing.assert_allclose(fit.parameters.est[:3], wanted.params, rtol=1e-6)
        np.testing.assert_allclose(fit.parameters.se[:3], wanted.bse * shrink, rtol=1e-6)
        assert fit.fit_measures["logl"] == pytest.approx(wanted.llf)
        assert "saturated" in repr(fit)


def test_equal_labels_and_fixed_values_hold_in_the_users_units(people):
    people["x2"] *= 7
    fit = sem.fit_sem("y1 ~ b*x1 + b*x2 + 0.02*age", people)
    wanted = stats.linregress(people.x1 + people.x2, people.y1 - 0.02 * people.age).slope
    np.testing.assert_allclose(fit.parameters.est[:3], [wanted, wanted, 0.02], rtol=1e-6)
    assert fit.fit_measures["df"] == 2


def test_the_way_a_factor_gets_its_scale_does_not_change_the_standardised_fit(people, two_factors):
    people["x1"] *= 1e-12
    usual = sem.fit_sem(two_factors, people)
    other = sem.fit_sem("f =~ NA*x1 + a*x1 + x2 + x3; g =~ 2*y1 + y2 + y3; f ~~ 1*f", people)
    for name in ("f=~x1", "g=~y2", "f~~g"):
        assert row(other, name)["std"] == pytest.approx(row(usual, name)["std"], abs=1e-6)
        assert row(other, name).std_se == pytest.approx(row(usual, name).std_se, abs=1e-6)


def test_defined_parameters_have_sobel_errors(people):
    fit = sem.fit_sem(
        "x1 ~ a*age; y1 ~ b*x1 + c*age; ab := a*b; t := -ab^2 + sqrt(abs(c))/2", people
    )
    a, b, c, ab, t = (fit.parameters.set_index("label").loc[k] for k in ("a", "b", "c", "ab", "t"))
    assert ab.est == pytest.approx(a.est * b.est)
    assert ab["std"] == pytest.approx(a["std"] * b["std"])
    assert ab.se == pytest.approx(np.hypot(a.est * b.se, b.est * a.se))
    assert t.est == pytest.approx(-(ab.est**2) + abs(c.est) ** 0.5 / 2)


def test_labels_across_groups(people, two_factors):
    def measures(syntax, **options):
        found = sem.fit_sem(syntax, people, group="site", **options).fit_measures
        return found["df"], round(found["chisq"], 5)

    metric = measures(two_factors, group_equal="loadings")
    assert measures("f =~ x1 + a*x2 + c(b, b)*x3; g =~ y1 + c*y2 + d*y3") == metric
    partial = measures("f =~ x1 + c(a, b)*x2 + x3; g =~ y1 + y2 + y3", group_equal="loadings")
    assert partial == measures("f =~ x1 + x2 + b*x3; g =~ y1 + c*y2 + d*y3")
    assert partial[0] == metric[0] - 1


def test_second_order_factor_and_single_indicator(people):
    # Age reaches g only through f, which would put f's residual variance at exactly zero.
    noise = np.random.default_rng(1).normal(0, 2.5, len(people))
    people = people.assign(age=40 + people["x1"] + people["y1"] + noise)
    first = "f =~ x1 + x2 + x3; g =~ y1 + y2 + y3; h =~ age"
    free, second = sem.fit_sem(first, people), sem.fit_sem(first + "; top =~ f + g + h", people)
    assert row(free, "age~~age").est == row(free, "h=~age").std_se == 0
    assert second.fit_measures["chisq"] == pytest.approx(free.fit_measures["chisq"], abs=1e-6)
    second.plot().canvas.draw()


def test_a_weak_or_reversed_first_indicator_finds_the_same_maximum(people):
    rng = np.random.default_rng(3)
    people["weak"] = rng.normal(size=300) - 0.08 * people.y1
    fits = [
        sem.fit_sem(f"f =~ {order}; g =~ y1 + y2 + y3", people)
        for order in ("weak + x1 + x2 + x3", "x1 + x2 + x3 + weak")
    ]
    assert fits[0].fit_measures["chisq"] == pytest.approx(fits[1].fit_measures["chisq"], abs=1e-6)


def test_derivatives_match_finite_differences(people):
    syntax = "f =~ x1 + a*x2 + x3; g =~ y1 + a*y2 + y3; g ~ f; f ~ age + 0.1*g; x1 ~~ y1"
    options = {"missing": "fiml", "group": "site", "group_equal": "intercepts"}
    fit = sem.fit_sem(syntax, with_gaps(people, 0.03), **options)._estimation
    likelihood, theta = fit.likelihood, fit.solution.theta * 1.02
    gradient, information = likelihood.derivatives(theta, observed=True)
    np.testing.assert_allclose(
        likelihood.scores(theta, fit.samples).sum(axis=0), gradient, atol=1e-7
    )
    for step in np.random.default_rng(0).normal(0, 1e-6, (4, len(theta))):
        rise = likelihood.value(theta + step) - likelihood.value(theta - step)
        assert rise / 2 == pytest.approx(gradient @ step, rel=1e-5)
        change = likelihood.derivatives(theta - step)[0] - likelihood.derivatives(theta + step)[0]
        np.testing.assert_allclose(change / 2, information @ step, rtol=1e-5, atol=1e-9)


def test_fiml_with_robust_errors_matches_a_direct_computation(people):
    table = with_gaps(people)[["x1", "x2", "x3"]].dropna(how="all")
    fit = sem.fit_sem("f =~ x1 + 1*x2 + x3", table, missing="fiml", estimator="MLR")
    values = table.to_numpy()
    known = ~np.isnan(values)

    def casewise(t):
        loadings = np.array([1, 1, t[0]])
        covariance = t[4] * np.outer(loadings, loadings) + np.diag(t[1:4])
        out = np.zeros(len(values))
        for own in np.unique(known, axis=0):
            rows = (known == own).all(axis=1)
            law = t[5:][own], covariance[np.ix_(own, own)]
            out[rows] = stats.multivariate_normal.logpdf(values[rows][:, own], *law)
        return out

    def scores(t):
        return np.array([casewise(t + h) - casewise(t - h) for h in 1e-4 * np.eye(8)]).T / 2e-4

    free = fit.parameters[fit.parameters.free]
    theta = free.est.to_numpy()
    assert casewise(theta).sum() == pytest.approx(fit.fit_measures["logl"])
    np.testing.assert_allclose(scores(theta).sum(axis=0), 0, atol=1e-3)
    bread = np.linalg.inv(optimize.approx_fprime(theta, lambda t: scores(t).sum(axis=0), 1e-5))
    sandwich = bread @ scores(theta).T @ scores(theta) @ bread
    np.testing.assert_allclose(free.se, np.sqrt(np.diag(sandwich)), rtol=2e-3)


def test_corrections_for_incomplete_data_agree_with_those_for_complete_data(people, two_factors):
    options = {"estimator": "MLR", "group": "site"}
    fit = sem.fit_sem(two_factors + "; f + g ~ age", people, **options)._estimation
    groups = [corrections.unrestricted(sample, True) for sample in fit.samples]
    np.testing.assert_allclose(corrections.traces(fit, groups), corrections.traces(fit, []))
    normal = [corrections.unrestricted(sample, False) for sample in fit.samples]
    jacobians = [moments.jacobian(model, fit.likelihood.n_free) for model in fit.implied]
    misfit = corrections.expected_misfit(normal, jacobians, corrections.given_moments(7, 6))
    assert misfit == pytest.approx(fit.df)


def test_factor_scores_are_regression_scores_in_the_tables_order(people):
    people.loc[4, "x2"] = np.nan
    fit = sem.fit_sem("f =~ x1 + x2 + x3", people)
    est, values = fit.parameters.est.to_numpy(), people[["x1", "x2", "x3"]].dropna()
    covariance = est[6] * np.outer(est[:3], est[:3]) + np.diag(est[3:6])
    wanted = (values - values.mean()) @ np.linalg.solve(covariance, est[6] * est[:3])
    scores = fit.factor_scores().f
    np.testing.assert_allclose(scores.dropna(), wanted)
    assert list(scores.index[scores.isna()]) == ["sub-004"]
    assert fit.dropped.to_numpy().tolist() == [["sub-004", "no value for x2"]]
    assert "sub-004" in repr(fit)
    complete = sem.fit_sem("f =~ x1 + x2 + x3", people, missing="fiml").factor_scores().f
    assert complete.notna().all()
    assert complete.corr(scores) > 0.9999


@pytest.mark.parametrize(
    "syntax",
    [
        "f =~ x1 + x2",
        "f =~ NA*x1 + x2 + x3 + y1",
        "f =~ x1 + x2 + x3; g =~ y1 + y2; f ~~ 0*g",
        "f =~ x1 + x2 + x3 + y1; f ~ 1",
    ],
)
def test_an_unidentified_model_says_so_first(people, syntax):
    with pytest.warns(sem.StatisticsWarning, match="not identified") as caught:
        fit = sem.fit_sem(syntax, people)
    assert [warning.filename for warning in caught] == [__file__]
    assert not fit.identified
    assert not fit.admissible
    assert "not identified" in repr(fit).splitlines()[0]
    assert fit.parameters.p.isna().all()
    assert np.isnan([fit.fit_measures[name] for name in ("chisq", "cfi", "rmsea", "aic")]).all()
    with pytest.raises(ValueError, match="no factor scores"):
        fit.factor_scores()


def test_an_unfinished_fit_says_so_first(people, two_factors, monkeypatch):
    monkeypatch.setattr(scoring, "MAX_ITERATIONS", 1)
    with pytest.warns(sem.StatisticsWarning, match="not converged"):
        fit = sem.fit_sem(two_factors, people)
    assert not fit.converged
    assert fit._repr_html_().startswith("<p>WARNING: The fit has not converged")
    assert fit.parameters.se.isna().all()


def test_a_correlation_above_one_is_not_admissible(people):
    with pytest.warns(sem.StatisticsWarning, match="Impossible correlations among 'f', 'g'"):
        fit = sem.fit_sem("f =~ x1 + y1; g =~ x2 + y2", people)
    assert fit.converged
    assert row(fit, "f~~g")["std"] > 1


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda t: t.drop(columns="x2"), {}, "no column 'x2'"),
        (lambda t: t.assign(x2=0.1), {}, "'x2' is constant"),
        (lambda t: t.assign(x2=np.nan), {}, "'x2' is empty"),
        (lambda t: t.assign(x2=["fast", *t.x2[1:]]), {}, "'x2' holds 'fast' in data row 1"),
        (lambda t: t.assign(x2=np.inf), {}, "'x2' holds 'inf'"),
        (lambda t: t.assign(x2=t.x1 + t.y3), {}, "'x1', 'x2', 'y3' are linearly dependent"),
        (lambda t: pd.concat([t, t[7:8]]), {}, "'sub-007' more than once"),
        (lambda t: pd.concat([t, t[7:8]]).set_index("participant_id"), {}, "sub-007"),
        (lambda t: t[:6], {}, "6 of 6 are usable.*at least 7"),
        (lambda t: t[:0], {}, "Too few rows"),
        (lambda t: t.assign(y2=t.y2[:5]), {}, r"missing in 'y2' \(295\)"),
        (lambda t: t[:13], {"group": "site"}, "Too few rows in group 'south'"),
        (lambda t: t.assign(x2=t.x2.where(t.site == "north", 1)), {"group": "site"}, "'x2'.*south"),
        (lambda t: t.assign(x1=t.x1[:99], x2=t.x2[99:]), {"missing": "fiml"}, "'x1' and 'x2'"),
        (lambda t: t, {"group": "age"}, "300 groups.*limit is 50"),
        (lambda t: t, {"group_equal": "loadings"}, "needs group="),
        (lambda t: t, {"group": "site", "group_equal": "loading"}, "'loading' is unknown"),
        (lambda t: t, {"estimator": "GLS"}, "'GLS' is unknown"),
        (lambda t: t, {"missing": "pairwise"}, "'pairwise' is unknown"),
    ],
)
def test_errors_name_the_column_or_the_person(people, two_factors, spoil, options, message):
    with pytest.raises(ValueError, match=message):
        sem.fit_sem(two_factors, spoil(people), **options)


def test_semopy_brings_the_start_close_to_the_maximum(people, two_factors):
    fit = sem.fit_sem(two_factors + "; g ~ f + age", people)._estimation
    plain = starts.plain_start(fit.likelihood, fit.samples)
    start = starts.semopy_start(fit.likelihood, fit.samples, plain)
    assert fit.solution.loglik - fit.likelihood.value(plain) > 5
    assert fit.solution.loglik - fit.likelihood.value(start) < 0.05


def test_semopy_leaves_no_trace(people, tmp_path):
    people.to_csv(tmp_path / "people.csv", index=False)
    script = """
import logging, sys, warnings
import scipy.stats, statsmodels.tools.sm_exceptions
from spectral_sem import fit_sem
assert "semopy" not in sys.modules
logging.root.setLevel(logging.DEBUG)
before = list(warnings.filters)
fit_sem("f =~ NA*x1 + x2 + x3; f ~~ 1*f", "people.csv")
assert "semopy" in sys.modules
assert (warnings.filters, logging.root.handlers, logging.root.filters) == (before, [], [])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_likelihood_ratio_tests(people, two_factors):
    wide, one = (sem.fit_sem(s, people) for s in (two_factors, "f =~ " + "+".join(COLUMNS)))
    result = sem.compare_sem([one, wide])
    gap = 2 * (wide.fit_measures["logl"] - one.fit_measures["logl"])
    assert result.table.p[1] == pytest.approx(stats.chi2.sf(gap, 1), rel=1e-6, abs=0)
    assert len(result.plot().axes[0].lines) == 2
    other = sem.fit_sem("f =~ x1 + x2 + x3 + y1 + y2 + y3; x1 ~~ y1; x2 ~~ y3", people)
    with pytest.warns(sem.StatisticsWarning, match="compare AIC"):
        assert np.isnan(sem.compare_sem([wide, other]).table.p[1])
    crossed = sem.fit_sem(two_factors + "; x1 ~~ y1; x3 ~~ y3", people)
    with pytest.warns(sem.StatisticsWarning, match="not nested"):
        sem.compare_sem([crossed, sem.fit_sem(two_factors + "; x2 ~~ y2; f ~~ 0*g", people)])
    with pytest.raises(ValueError, match="different people"):
        sem.compare_sem([wide, sem.fit_sem(two_factors, people[1:])])


def test_scaled_difference_from_the_saturated_model_is_the_scaled_chi_square(people):
    wide, narrow = (
        sem.fit_sem(f"f =~ x1 + {a}x2 + {a}x3", people, estimator="MLR") for a in ("", "1*")
    )
    found = sem.compare_sem([wide, narrow]).table.chisq_diff[1]
    assert found == pytest.approx(narrow.fit_measures["chisq.scaled"])


def test_a_factor_that_fits_badly_settles_on_its_best_cluster():
    """One factor for two unrelated clusters: the principal axis leads to the worse maximum."""
    rng = np.random.default_rng(0)
    loose = rng.normal(size=(400, 1)) + rng.normal(0, 1.0, (400, 8))
    tight = rng.normal(size=(400, 1)) + rng.normal(0, 0.25, (400, 3))
    table = pd.DataFrame(np.hstack([loose, tight])).add_prefix("v")
    fit = sem.fit_sem("f =~ NA*" + " + ".join(table) + "; f ~~ 1*f", table)
    own = fit._estimation
    first = scoring.fisher_scoring(own.likelihood, starts.plain_start(own.likelihood, own.samples))
    assert first.converged
    assert own.solution.loglik > first.loglik + 10
    assert fit.parameters["std"][8:11].abs().min() > 0.9


def test_sizes_beyond_the_limits_are_refused():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(1500, 70))).add_prefix("v")
    every = " + ".join(table)
    with pytest.raises(ValueError, match="2,485 free parameters; the limit is 2,000"):
        sem.fit_sem(f"{every} ~~ {every}", table)
    few = " + ".join(table.columns[:40])
    with pytest.raises(ValueError, match="patterns of missing values for FIML with 860"):
        sem.fit_sem(f"{few} ~~ {few}", table.mask(rng.random(table.shape) < 0.12), missing="fiml")
    some = " + ".join(table.columns[:26])
    with pytest.raises(ValueError, match="325 paths and covariances to draw"):
        sem.fit_sem(f"{some} ~~ {some}", table).plot()
