import numpy as np
import pandas as pd
import pytest

from mne_spectral_confounds.confounds import attribute_ratio, simulate_spectrum
from spectral_sem import StatisticsWarning

LEVELS = {"group": "group", "levels": ("after", "before")}


def changed(before, features, **steps):
    after = before.assign(**{name: before[name] + step for name, step in steps.items()})
    return pd.concat(
        [features(before).assign(group="before"), features(after).assign(group="after")]
    )


@pytest.mark.parametrize(
    ("name", "step", "ratio"),
    [
        ("exponent", 0.3, "tbr"),
        ("theta_pw", 0.3, "tbr"),
        ("theta_cf", 1.3, "tbr"),
        ("theta_bw", 1.0, "tbr"),
        ("alpha_pw", 0.4, "tar"),
        ("alpha_cf", 2.0, "tbr"),
        ("alpha_bw", 1.5, "abr"),
        ("beta_pw", 0.3, "tbr"),
        ("beta_cf", -4.0, "tbr"),
        ("beta_bw", 2.5, "tbr"),
    ],
)
def test_the_parameter_that_changed_gets_the_change(draw, features, name, step, ratio):
    result = attribute_ratio(changed(draw(20), features, **{name: step}), ratio, **LEVELS)
    assert result.parts.loc[name.replace("exponent", "aperiodic"), "share"] >= 0.9
    assert result.parts["estimate"].sum() == pytest.approx(
        result.sums.loc["total", "estimate"], abs=1e-12
    )
    assert "paired" in result.sentences[0]


def test_the_total_is_the_plain_difference_slope_or_variance(draw, features):
    table = features(draw(30, exponent=0.2, theta_pw=0.3))
    table = table.assign(group=["a", "b"] * 15, age=np.arange(30) + 10 * table["exponent"])
    ratio = np.log10(table["theta_power"] / table["beta_power"])
    for effect, expected in (
        ({"group": "group"}, ratio[::2].mean() - ratio[1::2].mean()),
        ({"covariate": "age"}, np.polyfit(table["age"], ratio, 1)[0]),
        ({}, ratio.var()),
    ):
        result = attribute_ratio(table, **effect)
        assert result.sums.loc["total", "estimate"] == pytest.approx(expected)
        assert result.parts["estimate"].sum() == pytest.approx(expected)


def test_fitted_spectra_give_a_steeper_slope_to_the_background(draw, fits):
    steep = draw(12, seed=1).eval("exponent = exponent + 0.4")
    result = attribute_ratio({"before": fits(draw(12)), "after": fits(steep)}, **LEVELS)
    aperiodic = result.parts.loc["aperiodic"]
    assert aperiodic["share"] == pytest.approx(1, abs=0.1)
    assert aperiodic["ci_lower"] < 0.4 * np.log10(20.6 / 5.8) < aperiodic["ci_upper"]
    assert result.n == (12, 12)
    assert "aperiodic background accounts for" in repr(result)
    bars = result.plot(show=False).axes[0].patches
    assert bars[-2].get_x() + bars[-2].get_width() == pytest.approx(bars[-1].get_width())


def test_a_peak_on_one_side_only_counts_as_power():
    def fit(peaks):
        spectrum = simulate_spectrum(1, peaks=[(10, 0.8, 2), *peaks])
        return spectrum.fit_aperiodic(select="bic", verbose="error")

    data = {"before": [fit([])] * 10, "after": [fit([(5.5, 0.6, 1.5)])] * 10}
    result = attribute_ratio(data, **LEVELS)
    assert result.parts.loc["theta_pw", "share"] > 0.9
    assert result.parts.loc[["theta_cf", "theta_bw"], "share"].abs().max() < 0.01
    assert any("its absence counts as power 0" in note for note in result.notes)


def test_parts_that_cancel_give_no_shares_but_are_named(draw, features):
    table = changed(draw(20, exponent=0.05), features, exponent=0.3, beta_pw=0.3)
    table["participant_id"] += table["group"]
    result = attribute_ratio(table, **LEVELS)
    assert result.parts["share"].isna().all()
    assert "aperiodic background raises it" in result.sentences[1]
    assert "beta peak power lowers it" in result.sentences[1]


def test_neither_the_order_of_rows_nor_the_unit_matters(draw, features):
    table = changed(draw(12), features, exponent=0.2, theta_pw=0.1)
    other = table.sample(frac=1, random_state=0)
    other[["theta_power", "beta_power"]] *= 1e12
    one, two = (attribute_ratio(rows, **LEVELS).parts for rows in (table, other))
    pd.testing.assert_frame_equal(one, two, atol=1e-9)


def test_mixed_conditions_are_not_averaged_in_silence(draw, features):
    table = changed(draw(12, exponent=0.1), features, exponent=0.2)
    with pytest.warns(StatisticsWarning, match="rows differ in 'group'"):
        attribute_ratio(table)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("exponent = -exponent", {}, "seem to be slopes"),
        ("theta_power = log10(theta_power)", {}, "Undo any logarithm"),
        ("age = 30", {"covariate": "age"}, "must vary"),
        ("age = 30", {"covariate": "age", "group": "group"}, "either group or covariate"),
        ("age = 30", {"ratio": "theta"}, "is unknown"),
        ("age = 30", {"group": "site"}, "no column 'site'"),
    ],
)
def test_wrong_input_is_named(draw, features, change, options, message):
    with pytest.raises(ValueError, match=message):
        attribute_ratio(features(draw(12)).eval(change), **options)
