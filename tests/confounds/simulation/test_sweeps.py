import numpy as np
import pytest

import mne_spectral_confounds as msc
from mne_spectral_confounds.confounds import equivalent_changes, sweep_ratio


def factors(sweep):
    ratios = sweep.to_data_frame().groupby("parameter")["ratio"]
    return ratios.max() / ratios.min()


def test_theta_beta_moves_as_donoghue_found():
    sweep = sweep_ratio()
    moved = factors(sweep)
    assert moved.idxmax() == "exponent"
    assert set(moved.index[moved < 1.05]) == {"offset", "alpha_pw"}
    assert len(sweep.plot().axes) == 11


def test_dividing_takes_the_exponent_out():
    moved = factors(sweep_ratio(vary=["exponent", "theta_pw"], correction="divide"))
    assert moved["exponent"] < 1.01
    assert moved["theta_pw"] > 3


def test_a_crossed_sweep_equals_the_formula():
    sweep = sweep_ratio(vary={"exponent": [0.5, 2], "theta_pw": [0, 0.3, 1]}, crossed=True)
    freqs = np.arange(1, 35.1, 0.5)
    assert len(sweep.table) == 6
    for exponent, height, ratio in sweep.table.to_numpy():
        peaks = [(6, height), (10, 0.5), (21.5, 0.5)]
        power = 10 ** sum(a * np.exp(-((freqs - c) ** 2) / 2) for c, a in peaks) / freqs**exponent
        theta, beta = power[(freqs >= 4) & (freqs <= 8)], power[(freqs >= 13) & (freqs <= 30)]
        assert ratio == pytest.approx(theta.mean() / beta.mean())
    assert sweep.plot().axes[0].get_xlabel() == "exponent"
    assert "together" in repr(sweep)


@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_different_changes_give_the_same_ratio(factor):
    result = equivalent_changes(factor=factor)
    before, *after = np.asarray(msc.band_ratio(result.spectra, "theta", "beta"))
    np.testing.assert_allclose(after, factor * before, rtol=1e-6)
    assert {"exponent", "theta_pw", "beta_pw"} <= set(result.table["parameter"])
    assert len(result.plot().axes) == len(after)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sweep_ratio(vary="slope"), "Choose from"),
        (lambda: sweep_ratio(crossed=True), "two parameters"),
        (lambda: sweep_ratio(vary={"exponent": np.arange(20_000)}), "at most"),
        (lambda: equivalent_changes(factor=1000), "No single parameter"),
        (lambda: equivalent_changes(factor=1), "other than 1"),
        (lambda: equivalent_changes(msc.AlphaBand(-5, -1)), "fixed bands"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
