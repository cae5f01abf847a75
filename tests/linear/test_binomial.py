"""Logistic models against R 4.2.2 with lme4 1.1-31, car 3.1-1 and emmeans 1.8.4, and truth."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import spectral_sem as sem

DESIGNS = json.loads((Path(__file__).parent / "data" / "unbalanced.json").read_text())["binomial"]
SLOPE = "correct ~ log(power) + (1 + log(power) | id)"


@pytest.fixture
def fit(fit_quietly):
    return lambda *args, **keywords: fit_quietly(*args, family="binomial", **keywords)


@pytest.mark.parametrize(
    ("case", "formula"),
    [
        ("glmm_accuracy", "correct ~ alpha + cond + (1 + alpha | participant_id)"),
        ("glmm_counts", "cbind(hits, n - hits) ~ exponent + load + (1 | participant_id)"),
    ],
)
def test_glmer(case, formula, trial_case, fit, check_summary):
    table, expected = trial_case(case)
    found = fit(formula, table)
    check_summary(found, expected["coefficients"])
    assert found.fit_measures["loglik"] == pytest.approx(expected["loglik"], abs=1e-4)
    assert_allclose(found.random_effects.variance, pd.DataFrame(expected["random"]).vcov, rtol=1e-3)
    if "wald" in expected:
        assert_allclose(found.anova.chisq, pd.DataFrame(expected["wald"]).Chisq, atol=0.005)
        assert found.fit_measures["aic"] == pytest.approx(expected["aic"], abs=1e-3)


@pytest.mark.parametrize("formula", DESIGNS)
def test_plain_crossed_and_singular_designs(formula, trials, fit):
    expected = DESIGNS[formula]
    for kind in (2, 3):
        found = fit(formula, trials, anova_type=kind, participant="none")
        assert_allclose(found.anova.chisq, expected[f"chisq{kind}"], rtol=1e-3, atol=1e-3)
    ours = found.coefficients
    assert_allclose(ours.est / ours.se, expected["est"] / ours.se, rtol=0, atol=0.002)
    assert_allclose(ours.se, expected["se"], rtol=1e-3)
    assert found.fit_measures["aic"] == pytest.approx(expected["aic"], abs=1e-3)
    assert found.singular == expected["singular"]
    assert "converge" not in " ".join(found.cautions)
    means = found.marginal_means("load", weights="equal")
    assert_allclose(means[["mean", "se"]].T, [expected["means"], expected["means_se"]], rtol=1e-3)
    contrasts = found.contrasts("load", weights="equal", adjust="tukey")
    assert_allclose(contrasts.p_adjusted, expected["tukey"], rtol=0.01, atol=1e-9)
    if expected["people"]:
        own = found.person_effects.query("level == 's3'")
        theirs = pd.DataFrame(expected["people"]).sort_values("condval")
        assert_allclose(own[["est", "se"]].sort_values("est"), theirs, atol=1e-3)


def test_a_two_by_two_table_gives_its_odds_ratio(fit):
    table = pd.DataFrame({"group": [*"aabb"], "hits": [10, 20, 25, 20], "misses": [30, 40, 5, 10]})
    found = fit("cbind(hits, misses) ~ group", table)
    row = found.coefficients.iloc[1]
    assert row.odds_ratio == pytest.approx((45 / 15) / (30 / 70))
    assert row.se == pytest.approx(np.sqrt(1 / 45 + 1 / 15 + 1 / 30 + 1 / 70))
    assert row.or_lower == pytest.approx(7 * np.exp(-1.959964 * row.se))
    assert_allclose(found.marginal_means("group")["mean"], [0.3, 0.75])
    assert found.contrasts("group").odds_ratio[0] == pytest.approx(7)
    assert list(found.table().iloc[1]) == [
        *("group (b)", "1.95", "0.37", "7.00", "[3.39, 14.44]", "5.27", "< .001")
    ]


def test_counts_equal_their_single_trials(trials, fit):
    counts = trials.groupby(["id", "load"], as_index=False).correct.agg(hits="sum", n="size")
    one = fit("correct ~ load + (1 | id)", trials)
    other = fit("cbind(hits, n - hits) ~ load + (1 | id)", counts)
    # Where the search for modes stops depends on the form of the data, as in glmer: by about 1%.
    assert_allclose(one.coefficients.z, other.coefficients.z, rtol=0.02, atol=0.01)
    for name in ("r2_marginal", "r2_conditional"):
        assert one.fit_measures[name] == pytest.approx(other.fit_measures[name], rel=0.01)


@pytest.mark.parametrize(
    "words", [("no", "yes"), ("incorrect", "correct"), ("miss", "hit"), (False, True), ("a", "b")]
)
def test_two_words_are_misses_and_hits(words, trials, fit):
    found = fit(SLOPE, trials.assign(correct=np.array(words)[trials.correct]))
    assert_allclose(found.coefficients.z, fit(SLOPE, trials).coefficients.z, rtol=1e-6)
    assert f"correct = {words[1]}.".lower() in found.notes[0].lower()


def test_units_order_and_the_reference_outcome_do_not_matter(trials, fit):
    formula = "correct ~ power + (1 + power | id)"
    one = fit(formula, trials)
    other = trials.assign(power=1e-12 * trials.power, correct=trials.correct.map({0: "n", 1: "y"}))
    other = fit(formula, other.sample(frac=1, random_state=0), reference={"correct": "y"})
    assert_allclose(one.coefficients.z, -other.coefficients.z, atol=1e-3)


def test_known_parameters_are_recovered(fit):
    rng = np.random.default_rng(0)
    person, x = np.repeat(range(200), 60), rng.normal(size=12_000)
    logits = rng.normal(1, 0.8, 200)[person] + rng.normal(-0.5, 0.5, 200)[person] * x
    table = pd.DataFrame({"id": person, "x": x, "y": rng.random(12_000) < expit(logits)})
    found = fit("y ~ x + (x | id)", table)
    assert (abs(found.coefficients.est - [1, -0.5]) < 4 * found.coefficients.se).all()
    assert_allclose(found.random_effects.sd[:2], [0.8, 0.5], atol=0.2)  # four standard errors
    assert not found.cautions


@pytest.mark.parametrize("random", ["", "+ (1 | id)", "+ (load | id)"])
def test_separation_is_named(random, trials, fit):
    table = trials.assign(correct=trials.correct.where(trials.load != "low", 1))
    found = fit(f"correct ~ load + side {random}", table, participant="none")
    assert "separation: every trial of load = low has" in found.cautions[0]
    rest = fit(f"correct ~ load + side {random}", table.query("load != 'low'"), participant="none")
    assert found.coefficients.z.iloc[-1] == pytest.approx(rest.coefficients.z.iloc[-1], abs=0.05)
    found = fit(
        f"correct ~ power {random}", trials.assign(correct=trials.power > 1), participant="none"
    )
    assert "follows exactly from power" in found.cautions[0]
    assert len(found.table()) >= 2


def test_separation_by_each_persons_own_threshold_is_named(fit):
    rng = np.random.default_rng(0)
    person, x = np.repeat(range(12), 20), rng.normal(size=240)
    table = pd.DataFrame({"id": person, "x": x, "y": x > np.linspace(-1, 1, 12)[person]})
    assert "separation within the random terms" in fit("y ~ x + (1 | id)", table).cautions[0]


def test_a_steep_effect_is_no_separation(fit):
    rng = np.random.default_rng(0)
    x = rng.normal(size=2_000)
    assert not fit("y ~ x", pd.DataFrame({"x": x, "y": rng.random(2_000) < expit(12 * x)})).cautions


def test_overdispersion_is_named_and_its_remedy_works(trials, fit):
    formula, table = "cbind(hits, n - hits) ~ side", trials.assign(row=range(len(trials)))
    found = fit(formula, table, participant="none")
    assert "overdispersion" in found.cautions[0]
    assert found.fit_measures["dispersion"] > 2
    assert not fit(f"{formula} + (1 | row)", table[:200], participant="none").cautions


def test_a_binary_outcome_points_to_the_family(trials):
    for kind in (int, bool, str, "category"):
        with pytest.warns(sem.StatisticsWarning, match="Use family='binomial'"):
            sem.fit_model(SLOPE, trials.astype({"correct": kind}))
    for outcome in ("side", "cbind(hits, n - hits)"):
        with pytest.raises(ValueError, match="family='binomial'"):
            sem.fit_model(f"{outcome} ~ group + (1 | id)", trials)


def test_totals_for_misses_and_rows_without_trials_are_named(trials, fit):
    assert "write cbind(hits, n - hits)" in fit("cbind(hits, n) ~ 1 + (1 | id)", trials).cautions[0]
    trials.loc[2, ["hits", "n"]] = 0
    trials.loc[4, "n"] = np.nan
    dropped = fit("cbind(hits, n - hits) ~ 1 + (1 | id)", trials).dropped
    assert dropped[["row", "missing"]].to_numpy().tolist() == [[3, "trials"], [5, "n"]]


@pytest.mark.parametrize(
    ("outcome", "keywords", "message"),
    [
        ("I(hits/n)", {}, "give the numbers of trials as cbind(hits, misses)"),
        ("hits/n", {}, "write cbind(hits, misses)"),
        ("coded", {}, "write factor(coded)"),
        ("timeout", {}, "is -99 in data row 1. If that code means no response"),
        ("load", {}, "holds 'high', 'low', 'mid'"),
        ("cbind(n, hits - n)", {}, "none below 0"),
        ("cbind(power, n)", {}, "takes counts"),
        ("cbind(hits)", {}, "the comma"),
        ("one", {}, "same result in every"),
        ("old", {}, "does not vary within id"),
        ("correct", {"average": "item"}, "lose the number of trials"),
        ("correct", {"se": "hc3"}, "is for linear models"),
        ("correct", {"reference": {"correct": 1}}, "read as numbers"),
    ],
)
def test_refusals(outcome, keywords, message, trials, fit):
    table = trials.assign(coded=trials.correct + 1, one=1, old=trials.age > 40)
    table["timeout"] = trials.correct.where(trials.index > 0, -99)
    with pytest.raises(ValueError, match=re.escape(message)):
        fit(f"{outcome} ~ side + (1 | id)", table, **keywords)


def test_the_plot_shows_probabilities(trials, fit):
    found = fit("correct ~ load + power + (1 | id)", trials)
    panel = found.plot("load", show=False).axes[0]
    assert_allclose(panel.lines[0].get_ydata(), found.marginal_means("load")["mean"])
    assert len(panel.collections[-1].get_offsets()) == 60  # each person at each load
    plain = fit("correct ~ power * side", trials, participant="none")
    curve = plain.plot(show=False).axes[0].lines[0]
    assert_allclose(
        curve.get_ydata(), expit(np.polyval(plain.coefficients.est[1::-1], curve.get_xdata()))
    )
