import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spectral_sem as sem

MIXED = "exponent ~ group * condition + age + (1 | participant_id)"


def refuses(message, *args, **keywords):
    with pytest.raises(ValueError, match=re.escape(message)):
        sem.fit_model(*args, **keywords)


@pytest.mark.parametrize(("y_unit", "x_unit"), [(1e-12, 1e9), (1e3, 1e-12), (1e-24, 1e-24)])
@pytest.mark.parametrize("random", ["", "+ (visit | person) + (1 | channel)"])
def test_units_do_not_matter(y_unit, x_unit, random, read, fit_quietly):
    table = read("designs")[0]
    scaled = table.assign(y=table.y * y_unit, visit=table.visit * x_unit)
    formula = f"y ~ group * visit + state {random}"
    one, other = (fit_quietly(formula, t, participant="none") for t in (table, scaled))
    assert_allclose(one.anova[["df2", "f", "p"]], other.anova[["df2", "f", "p"]], rtol=1e-6)
    assert_allclose(one.coefficients[["df", "t"]], other.coefficients[["df", "t"]], rtol=1e-6)
    units = y_unit / np.where(one.coefficients.term.str.contains("visit"), x_unit, 1)
    assert_allclose(one.coefficients.est * units, other.coefficients.est, rtol=1e-6)
    assert one.cautions == other.cautions
    assert not other.table()["SE"].str.fullmatch(r"0\.?0*").any()


def test_origins_row_order_and_reference_do_not_matter(read):
    table = read("designs")[0]
    moved = table.assign(y=table.y + 1e6, visit=table.visit + 2020).sample(frac=1, random_state=0)
    formula = "y ~ group + visit + (visit | person)"
    one, other = sem.fit_model(formula, table), sem.fit_model(formula, moved)
    assert_allclose(one.anova[["df2", "f"]], other.anova[["df2", "f"]], rtol=1e-5)
    assert_allclose(one.residuals, other.residuals.sort_index(), atol=1e-6)
    third = sem.fit_model(formula, table, reference={"group": "control"})
    assert list(third.coefficients.term[1:3]) == ["groupAD", "groupFTD"]
    assert_allclose(one.anova.f, third.anova.f, rtol=1e-6)


@pytest.mark.parametrize("spread", [1, 1e4])
def test_a_random_intercept_gives_the_paired_t_test(spread):
    rng = np.random.default_rng(0)
    values = spread * rng.normal(size=(12, 1)) + rng.normal(size=(12, 2))
    table = pd.DataFrame({"y": values.ravel(), "id": np.repeat(range(12), 2), "c": [*"ab"] * 12})
    expected = stats.ttest_rel(values[:, 1], values[:, 0])
    for formula in ("y ~ c + (1 | id)", "y ~ c + factor(id)"):
        row = sem.fit_model(formula, table).coefficients.iloc[1]
        assert (row.t, row.df, row.p) == pytest.approx((expected[0], 11, expected[1]), rel=1e-5)


def test_odd_names_and_kinds_of_column(people):
    odd = pd.DataFrame(
        {
            "1/f slope": people.exponent,
            "my group": pd.Categorical(people.group, ["unused", "patient", "control"]),
            "male": people.sex == "m",
            "code": np.resize([10, 2, 1], len(people)),
        }
    )
    fit = sem.fit_model("`1/f slope` ~ `my group` + male + factor(code)", odd)
    names = ["`my group`control", "maleTRUE", "factor(code)2", "factor(code)10"]
    assert list(fit.coefficients.term[1:]) == names
    assert list(fit.marginal_means("my group")["my group"]) == ["patient", "control"]
    assert "each taken as another person" in fit.method
    assert "write factor(code)" in str(sem.fit_model("`1/f slope` ~ code", odd))


@pytest.mark.parametrize("name", ["participant_id", "subject", "child_id"])
@pytest.mark.parametrize(
    "random", ["", "+ (1 | sex)", "+ (1 | {0}:condition)", "+ (0 + order | {0})"]
)
def test_repeated_rows_never_count_as_people(name, random, runs):
    table = runs.rename(columns={"participant_id": name}).assign(order=np.arange(len(runs)) % 5)
    refuses(f"'+ (1 | {name})'", f"exponent ~ group {random.format(name)}", table)


def test_an_index_can_name_the_people(visits):
    indexed = visits.set_index("participant_id")
    refuses("more than once", "exponent ~ group", indexed)
    assert sem.fit_model(MIXED, indexed).fit_measures["n_people"] == 57


def test_rows_are_chosen_and_averaged_on_request(read, fit_quietly):
    table = read("designs")[0]
    chosen = table[table.channel.isin(["O1", "O2"])]
    means = chosen.groupby(["person", "group", "visit"], as_index=False)[["y", "noise"]].mean()
    formula = "y ~ group + visit + noise + (1 | person)"
    fit = fit_quietly(formula, table, where={"channel": ["O1", "O2"]}, average="channel")
    assert_allclose(fit.coefficients.t, fit_quietly(formula, means).coefficients.t, rtol=1e-6)
    assert f"{len(chosen)} rows were averaged over channel into {len(means)}." in fit.notes
    refuses("differ in", "y ~ group", table, average="channel")
    refuses("is in the formula", formula, table, average="visit")


def test_replicates_without_a_random_slope_are_cautioned(runs):
    with pytest.warns(sem.StatisticsWarning, match=r"Write \(1 \+ condition \| participant_id\)"):
        sem.fit_model(MIXED, runs)
    assert not sem.fit_model(MIXED.replace("(1 |", "(condition |"), runs).cautions
    assert not sem.fit_model(MIXED + " + (1 | participant_id:condition)", runs).cautions


def test_missing_rows_are_counted_and_named(people):
    formula = "exponent ~ group + scale(age)"
    expected = sem.fit_model(formula, people.drop([1, 4]))
    people.loc[1, ["age", "exponent"]] = np.nan
    people.loc[4, "group"] = " "
    with pytest.warns(sem.StatisticsWarning, match=r"2 of 79 rows .* sub-005 in data row 5"):
        fit = sem.fit_model(formula, people)
    named = [[2, "sub-002", "exponent, age"], [5, "sub-005", "group"]]
    assert fit.dropped.to_numpy().tolist() == named
    pd.testing.assert_frame_equal(fit.coefficients, expected.coefficients)


def test_a_level_lost_to_missing_values_is_named(visits):
    visits.loc[visits.group == "a", "age"] = np.nan
    with pytest.warns(sem.StatisticsWarning, match="group = a, .* takes b as the reference"):
        sem.fit_model(MIXED, visits)


def test_missing_rows_are_named_before_averaging(visits):
    visits.loc[1, "exponent"] = np.nan
    with pytest.warns(sem.StatisticsWarning, match="sub-001 in data row 2"):
        fit = sem.fit_model("exponent ~ group", visits, average="condition")
    assert fit.fitted.iloc[0] + fit.residuals.iloc[0] == pytest.approx(visits.exponent[:3].mean())


@pytest.mark.parametrize(
    ("typed", "message"), [("A", "holds 'a', 'A'"), ("b", "differs between the rows of sub-001,")]
)
def test_a_mistyped_group_is_cautioned(typed, message, visits):
    visits.loc[0, "group"] = typed
    with pytest.warns(sem.StatisticsWarning, match=message):
        sem.fit_model(MIXED.replace("*", "+"), visits)


def test_an_empty_cell_is_named(visits):
    table = visits.query("not (group == 'b' and condition == 't1')")
    refuses("empty cell: no complete row has group = b with condition = t1", MIXED, table)
    assert len(sem.fit_model(MIXED.replace("*", "+"), table).anova) == 3


def test_a_covariate_that_copies_the_group(people):
    dose = 1e-12 * (people.group == "patient")
    table = people.assign(dose=dose, site=people.group.str[0], near=dose + 1e-14 * people.age)
    refuses("dose copies group:", "exponent ~ group + age + dose", table)
    refuses("site copies group:", "exponent ~ group + site", table)
    refuses("near copies group and age:", "exponent ~ group + age + near", table)
    with pytest.warns(sem.StatisticsWarning, match="near nearly copies group"):
        sem.fit_model("exponent ~ group + near", table)


def test_a_main_effect_tested_outside_the_data_is_cautioned(people):
    with pytest.warns(sem.StatisticsWarning, match="group holds where age is 0"):
        sem.fit_model("exponent ~ group * age", people)
    assert not sem.fit_model("exponent ~ group * scale(age)", people).cautions
    assert not sem.fit_model("exponent ~ group * age", people, anova_type=2).cautions


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("exponent ~ group + (condition | participant_id)", {}, "told from the residual"),
        ("exponent ~ age + (sex | participant_id)", {}, "does not vary within participant_id"),
        ("exponent ~ group + (1 | participant_id) + (1 | group)", {}, "copies the fixed effects"),
        ("exponent ~ group + (1 | participant_id) + (1 | participant_id)", {}, "repeats another"),
        ("exponent ~ group + (1 | one)", {}, "has one level"),
        ("exponent ~ one", {}, "one is 1.0 in every complete row"),
        ("exponent ~ group:condition", {}, "Write group * condition"),
        ("exponent ~ group + faulty", {}, "'89+' in data row 1"),
        ("exponent ~ faulty", {}, "write factor(faulty)"),
        ("exponent ~ log(zero)", {}, "does not exist for 0"),
        ("exponent ~ empty", {}, "empty is missing in 147"),
        ("exponent ~ twice + (1 | participant_id)", {}, "follows exactly"),
        ("age ~ group + (1 | participant_id)", {}, "does not vary within participant_id"),
        ("one ~ group + (1 | participant_id)", {}, "one is 1 in every complete row"),
        ("sex ~ group", {}, "Fit it with family='binomial'"),
        ("condition ~ group", {}, "not a finite number"),
        ("exponent ~ group", {"reml": False}, "is for mixed models"),
        ("exponent ~ lone", {"se": "hc3", "participant": "none"}, "at least two rows"),
        (MIXED, {"se": "hc3"}, "for independent rows"),
        (MIXED, {"anova_type": 1}, "Choose from [2, 3]"),
        (MIXED, {"reference": {"group": "z"}}, "which holds a, b, c"),
        (MIXED, {"reference": {"age": 47}}, "no categorical predictor"),
    ],
)
def test_refusals(formula, keywords, message, visits):
    table = visits.assign(one=1, zero=0, empty=np.nan, twice=2 * visits.exponent)
    table["faulty"] = ["89+", *visits.age[1:]]
    table["lone"] = visits.index == 0
    refuses(message, formula, table, **keywords)
