import numpy as np
import pandas as pd
import pytest
from scipy import stats

import spectral_sem as sem


@pytest.fixture
def long():
    index = pd.MultiIndex.from_product(
        [["sub-02", "sub-01"], ["Cz", "Pz"], ["10s-001", "10s-002", "all"]],
        names=["participant_id", "ch_name", "segment"],
    )
    table = index.to_frame(index=False).assign(session=np.nan, status="ok")
    return table.assign(exponent=np.arange(12.0), age=np.repeat([30, 40], 6))


def test_each_value_lands_under_its_person_channel_and_segment(long):
    long.loc[4, ["status", "exponent"]] = "flat", np.nan
    wide = sem.widen_segments(long.drop(index=6).sample(frac=1, random_state=0))
    wide = wide.set_index(["participant_id", "ch_name"]).sort_index()
    np.testing.assert_array_equal(
        wide[["exponent_1", "exponent_2", "exponent_all", "age"]],
        [[np.nan, 7, 8, 40], [9, 10, 11, 40], [0, 1, 2, 30], [3, np.nan, 5, 30]],
    )
    assert list(wide.status) == ["ok", "ok", "ok", "segment 2: flat"]


def test_averaging_skips_what_is_missing(long):
    long.loc[4, ["status", "exponent"]] = "flat", np.nan
    wide = sem.widen_segments(long, average="ch_name")
    assert wide[["exponent_1", "exponent_2", "age"]].to_numpy().tolist() == [
        [1.5, 1, 30],
        [7.5, 8.5, 40],
    ]
    assert list(wide.status) == ["ok", "ok"]
    assert "ch_name" not in wide


def test_segments_of_two_lengths_keep_their_names(long):
    wide = sem.widen_segments(long.replace({"all": "30s-001"}))
    assert list(wide["exponent_30s-001"] - wide["exponent_10s-001"]) == [2] * 4


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda t: pd.concat([t, t[7:8]]), {}, r"sub-01 \(ch_name Cz, segment 10s-002"),
        (lambda t: t.rename(columns={"ch_name": "site"}), {}, "tells them apart"),
        (lambda t: t.drop(columns="segment"), {}, "no column 'segment'"),
        (lambda t: t.assign(segment=t.segment[1:]), {}, "empty in data row 1"),
        (lambda t: t.assign(exponent_1=0), {}, "named 'exponent_1'"),
        (lambda t: t, {"average": "segment"}, "tell the rows apart"),
        (lambda t: t.assign(exponent=["x", *range(11)]), {"average": "ch_name"}, "holds 'x'"),
    ],
)
def test_what_cannot_be_widened_is_named(long, spoil, options, message):
    with pytest.raises(ValueError, match=message):
        sem.widen_segments(spoil(long), **options)


def test_everyone_who_is_left_out_has_a_reason(people, two_factors, tmp_path):
    eeg = people[["participant_id", "x1", "x2", "x3", "site"]].assign(status="ok").drop(index=0)
    eeg.loc[2, ["x2", "status"]] = np.nan, "flat"
    scores = people[["y1", "y2", "y3"]].assign(subject=range(300)).drop(index=1)
    scores[::-1].to_csv(path := tmp_path / "rt.csv", index=False)
    with pytest.warns(sem.StatisticsWarning, match="one table only"):
        fit = sem.fit_sem(two_factors, eeg, behaviour=path)
    wanted = {
        "sub-001": f"not in {path}",
        "sub-002": "no value for x2 (flat)",
        "0": "not in the main table",
    }
    assert dict(fit.dropped.to_numpy()) == wanted
    np.testing.assert_allclose(
        fit.parameters.est, sem.fit_sem(two_factors, people[3:]).parameters.est
    )
    with pytest.warns(sem.StatisticsWarning, match="one table only"):
        parts = sem.fit_sem_by(two_factors, eeg, behaviour=path, by="site")
    assert dict(parts.dropped[["participant_id", "reason"]].to_numpy()) == wanted
    assert list(parts.dropped.site.fillna("")) == ["south", "north", ""]
    assert "Left out, no value for x2 (flat): sub-002" in repr(parts)


@pytest.fixture
def spectra():
    index = pd.MultiIndex.from_product(
        [[f"sub-{k}" for k in range(30)], ["open", "closed"], [1.0, 1.5, 2.0]],
        names=["participant_id", "state", "freq"],
    )
    return index.to_frame(index=False).assign(amplitude=np.random.default_rng(0).random(180))


def test_correlations_by_frequency_equal_scipys(spectra):
    scores = pd.DataFrame(np.random.default_rng(1).random((30, 2)), columns=["a", "b"])
    scores.loc[0, "b"] = np.nan
    behaviour = scores.assign(id=range(30))[::-1]
    result = sem.correlate_spectrum(spectra, ["a", "b"], behaviour=behaviour)
    closed = spectra.amplitude.to_numpy().reshape(30, 2, 3)[:, 1]
    wanted = stats.pearsonr(closed[1:, 2], scores.mean(axis=1)[1:])
    row = result.to_data_frame().iloc[-1]
    assert (row.state, row.freq, row.n) == ("closed", 2, 29)
    assert (row.r, row.ci_lower, row.ci_upper) == pytest.approx(
        (wanted.statistic, *wanted.confidence_interval())
    )
    np.testing.assert_allclose(result.between["closed"], np.corrcoef(closed.T))
    np.testing.assert_allclose(result.plot().axes[0].lines[1].get_ydata()[-1], row.r)
    assert sem.correlate_spectrum(spectra).with_score.empty


def test_spectra_that_cannot_be_correlated(spectra):
    with pytest.raises(ValueError, match="more than one spectrum for sub-0"):
        sem.correlate_spectrum(spectra.drop(columns="state"))
    with pytest.raises(ValueError, match="at least 4 people"):
        sem.correlate_spectrum(spectra[:18])
    with pytest.raises(ValueError, match="'rt' must vary"):
        sem.correlate_spectrum(spectra.assign(rt=0.1), "rt")


def test_a_covariance_matrix_is_no_table_of_people():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 9)), columns=[*"abcdefghi"])
    lower = table.corr().where(np.tri(9, dtype=bool))
    with_sizes = pd.concat([table.corr(), table.agg(["mean", "std", "count"])])
    for matrix in (table.cov(), table.cov().reset_index(), lower, with_sizes):
        with pytest.raises(ValueError, match="covariance or correlation matrix of 9"):
            sem.fit_sem("f =~ a + b + c", matrix)
    with pytest.raises(ValueError, match="correlation matrix"):
        sem.fit_model("a ~ b", table.cov())
    with pytest.raises(ValueError, match="correlation matrix"):
        sem.correlate(table.cov(), "a", "b")
    assert sem.fit_model("a ~ b", table[:9]).fit_measures["n_rows"] == 9


def test_the_advice_on_two_levels_separates_them():
    rng = np.random.default_rng(0)
    person = np.repeat(range(50), 20)
    usual, now = rng.normal(size=50)[person], rng.normal(size=1_000)
    table = pd.DataFrame({"x": usual + now, "y": 3 * usual - now + rng.normal(size=1_000)})
    with pytest.raises(ValueError, match="distance from its person's mean, with cluster="):
        sem.fit_sem("level: 1\n y ~ x\nlevel: 2\n y ~ x", table.assign(id=person), cluster="id")
    distances = (table - table.groupby(person).transform("mean")).assign(id=person)
    path = sem.fit_sem("y ~ x", distances, cluster="id").parameters.query("op == '~'").iloc[0]
    assert abs(path.est + 1) < 4 * path.se < 0.2
