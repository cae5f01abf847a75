import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import spectral_sem as sem

DESIGN = {"within": ["load", "side"], "between": "group", "average": "item"}


def check(fit, tests, mauchly, corrected):
    tests, mauchly, corrected = (
        pd.DataFrame(t).set_index("_row") for t in (tests, mauchly, corrected)
    )
    errors = tests["Error SS"].unique().sum()
    tests = tests.drop("(Intercept)")
    assert list(fit.anova.term) == list(tests.index)
    assert_allclose(fit.anova[["ss", "df1", "ss_error", "df2", "f", "p"]], tests, rtol=1e-6)
    assert_allclose(fit.anova.ges, tests["Sum Sq"] / (tests["Sum Sq"] + errors), rtol=1e-6)
    sphericity = fit.sphericity.set_index("term")
    assert_allclose(sphericity, mauchly.join(corrected), rtol=1e-6)
    expected = corrected["Pr(>F[GG])"].reindex(tests.index).fillna(tests["Pr(>F)"])
    assert_allclose(fit.anova.p_corrected, expected, rtol=1e-6)


def test_repeated_measures_as_in_car(trial_case):
    table, expected = trial_case("rm_anova")
    fit = sem.fit_anova(table, "y", within=["cond", "region"], average="run")
    check(fit, expected["anova"], expected["mauchly"], expected["corrected"])
    assert list(fit.table().iloc[1]) == [
        "region",
        "4.43",
        "1.70, 38.99",
        ".848",
        ".024",
        ".161",
        ".018",
    ]
    other = sem.fit_anova(table, "y", within=["cond", "region"], average="run", correction="hf")
    assert_allclose(other.anova.p_corrected[1:], fit.sphericity.p_hf)


def test_unequal_groups_as_in_car(read):
    table, answers = read("unbalanced")
    check(
        sem.fit_anova(table.sample(frac=1, random_state=0), "rt", **DESIGN),
        *answers["anova"].values(),
    )


def test_two_levels_give_the_t_tests_in_any_unit(trials):
    table = trials.assign(rt=1e-20 * trials.rt).query("group != 'c'")
    sides = table.pivot_table("rt", ["group", "id"], "side")
    fit = sem.fit_anova(table, "rt", within="side", average="item")
    assert fit.anova.p_corrected[0] == pytest.approx(
        stats.ttest_rel(sides.left, sides.right).pvalue
    )
    assert fit.sphericity.empty
    assert_allclose(fit.means[["mean", "se"]], np.transpose([sides.mean(), sides.sem()]))
    fit = sem.fit_anova(table, "rt", between="group", average="item", where={"side": "left"})
    assert fit.anova.p[0] == pytest.approx(stats.ttest_ind(sides.left["a"], sides.left["b"]).pvalue)


def test_a_person_with_an_empty_cell_is_named(trials):
    table = trials.query("not (id == 's3' and load == 'low' and side == 'left')")
    table = table.assign(rt=table.rt.where(table.id != "s5"))
    with pytest.warns(sem.StatisticsWarning, match=r"s3 \(lacks load = low with side = left\), s5"):
        fit = sem.fit_anova(table, "rt", **DESIGN)
    assert list(fit.dropped.participant) == ["s3", "s5"]
    assert "in 18 people" in fit.method
    expected = sem.fit_anova(trials.query("id not in ('s3', 's5')"), "rt", **DESIGN)
    pd.testing.assert_frame_equal(fit.anova, expected.anova)


def test_fewer_people_than_levels_leave_only_the_correction():
    person, level = np.indices((4, 6)).reshape(2, -1)
    table = pd.DataFrame({"id": person, "level": level, "y": np.random.default_rng(0).random(24)})
    fit = sem.fit_anova(table, "y", within="level")
    assert "too few people for Mauchly's test" in fit.notes[0]
    assert 1 / 5 <= fit.anova.epsilon[0] <= 3 / 5  # the covariance has rank 3


def test_the_plot_shows_the_means(trials):
    fit = sem.fit_anova(trials, "rt", **DESIGN)
    drawn = [line.get_ydata() for line in fit.plot("load", "group", show=False).axes[0].lines]
    assert_allclose(drawn, fit.means.pivot_table("mean", "group", "load", observed=True))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"average": None}, "average over them with average"),
        ({"within": "group", "between": ()}, "Name it in between"),
        ({"within": "load", "between": "side"}, "name it in within"),
        ({"between": "age"}, "use fit_model"),
        ({"between": ["group", "copy"]}, "every cell: copy copies group"),
        ({"within": "n"}, "has every cell"),
        ({"within": ["load", "load"]}, "named twice"),
        ({"within": "id"}, "names the people"),
        ({"within": (), "between": None}, "at least one factor"),
        ({"where": {"side": "left"}}, "side is left in every"),
        ({"outcome": ["rt", "hits"]}, "must be one column"),
        ({"outcome": "age"}, "no error to test against"),
        ({"participant": "none"}, "no column that identifies"),
        ({"correction": "none"}, "Choose from ['gg', 'hf']"),
    ],
)
def test_refusals(keywords, message, trials):
    with pytest.raises(ValueError, match=re.escape(message)):
        sem.fit_anova(trials.assign(copy=trials.group), **({"outcome": "rt"} | DESIGN | keywords))
