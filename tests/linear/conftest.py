import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spectral_sem as sem
from spectral_common.warning import quietly

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def read():
    """Return a simulated table and R's answers for it."""

    def read_case(name):
        return pd.read_csv(DATA / f"{name}.csv"), json.loads((DATA / f"{name}.json").read_text())

    return read_case


@pytest.fixture
def people(read):
    """One row a person: group, age, sex and exponent."""
    return read("ancova")[0]


@pytest.fixture
def visits(read):
    """Three groups at up to three times, in the column condition."""
    return read("lmm_three_by_three")[0]


@pytest.fixture
def runs(read):
    """Several rows for each person and condition."""
    return read("lmm_repeated_runs")[0]


@pytest.fixture(scope="session")
def fit_quietly():
    def fit(*args, **keywords):
        with quietly():
            return sem.fit_model(*args, **keywords)

    return fit


@pytest.fixture(scope="session")
def trial_case():
    """Return a table of trials and R's answers; three cases share one table."""

    def read_case(name):
        path = DATA / "trials" / f"{name}.csv"
        table = pd.read_csv(path if path.exists() else path.with_stem("compare_models"))
        return table, json.loads(path.with_suffix(".json").read_text())

    return read_case


@pytest.fixture
def trials(read):
    """20 people (id) in three groups, with unequal numbers of trials of each load and side."""
    return read("unbalanced")[0]


@pytest.fixture(scope="session")
def check_summary():
    """Hold coefficients to a table that R's summary printed."""

    def check(fit, expected):
        ours, theirs = fit.coefficients, pd.DataFrame(expected)
        statistic = "z" if "z" in ours else "t"
        assert list(ours.term) == list(theirs.term)
        assert_allclose(ours.est / ours.se, theirs["Estimate"] / ours.se, rtol=0, atol=0.002)
        assert_allclose(ours.se, theirs["Std. Error"], rtol=1e-3)
        assert_allclose(ours[statistic], theirs[f"{statistic} value"], rtol=0, atol=0.005)
        if "df" in theirs:
            assert_allclose(ours.df, theirs.df, rtol=1e-3)

    return check
