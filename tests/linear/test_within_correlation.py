import numpy as np
import pandas as pd
import pytest

import spectral_sem as sem
from spectral_common.warning import quietly


def test_it_is_the_ancovas(trial_case):
    table, expected = trial_case("rmcorr")
    lone = pd.DataFrame({"participant_id": ["lone", "p01"], "alpha": [9, np.nan], "rt": 1})
    table = pd.concat([table, lone]).assign(alpha=lambda rows: 1e-12 * rows.alpha)
    with quietly():
        row = sem.correlate(table, "alpha", "rt", within=True, interval="fisher").table.iloc[0]
    assert (row.r, row.df, row.p) == pytest.approx([expected[name] for name in ("r", "df", "p")])
    assert (row.n, row.n_dropped, row.n_people) == (96, 2, 24)
    assert np.arctanh(row.ci_upper) - np.arctanh(row.r) == pytest.approx(1.959964 / np.sqrt(70))


def test_unequal_slopes_are_cautioned_and_widen_the_bootstrap(trial_case):
    table, _ = trial_case("continuous_slope_caution")
    with pytest.warns(sem.StatisticsWarning, match="People differ in their slope of rt on alpha"):
        row = sem.correlate(table, "alpha", "rt", within=True).table.iloc[0]
    assert row.p < 1e-10
    assert row.ci_lower < 0 < row.ci_upper  # the true mean slope is 0


def test_a_measure_of_the_person_has_no_result(trials):
    with pytest.warns(sem.StatisticsWarning, match="age is constant within people"):
        found = sem.correlate(trials.assign(age=trials.age / 7), "age", "rt", within=True)
    assert found.table.r.isna().all()


def test_refusals(trials):
    for keywords, message in (
        ({}, "within=True"),
        ({"within": True, "method": "spearman"}, "is Pearson's"),
        ({"within": True, "average": "item"}, "needs several"),
        ({"within": True, "participant": "none"}, "no column that identifies"),
        ({"within": "id"}, "True or False"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            sem.correlate(trials, "power", "rt", **keywords)
    with pytest.raises(ValueError, match="each id has one"):
        sem.correlate(trials.drop_duplicates("id"), "power", "rt", within=True)
