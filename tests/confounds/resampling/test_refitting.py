import mne
import numpy as np
import pytest

import mne_spectral_confounds as msc
from mne_spectral_confounds.confounds import bootstrap_fit, fit_sliding, simulate_raw

ALPHA = [(10, 0.8, 2.5)]


def test_intervals_cover_the_long_run_value():
    raw = simulate_raw(200, sfreq=100, peaks=ALPHA, rng=0)
    table = bootstrap_fit(raw, n_resamples=100, alpha=0.2).table.drop("mean", level="ch_name")
    for name in ("exponent", "alpha_cf", "tbr"):
        rows = table.xs(name)
        centre = rows["estimate"].mean()
        assert 0.7 < ((rows["ci_lower"] < centre) & (centre < rows["ci_upper"])).mean() < 0.9


@pytest.mark.parametrize("method", ["fooof", "irasa"])
def test_the_estimate_is_the_plain_fit_and_more_data_narrow_it(method):
    raw = simulate_raw(["Cz"], duration=160, sfreq=200, peaks=ALPHA, rng=0)
    own = {"mine": lambda fit: fit.band_ratio((4, 7), (13, 21))}
    options = {"statistics": own, "n_resamples": 100, "alpha": 0.2}
    short, long = (bootstrap_fit(raw, method, tmax=end, **options) for end in (40, None))
    row = long.table.loc["exponent", "Cz"]
    assert row["estimate"] == pytest.approx(raw.fit_aperiodic(method).exponent[0])
    assert long.table["estimate"]["mine", "Cz"] == pytest.approx(
        raw.band_ratio((4, 7), (13, 21)).values[0]
    )
    widths = [
        result.table.eval("ci_upper - ci_lower")["exponent", "Cz"] for result in (short, long)
    ]
    assert widths[0] > 1.3 * widths[1]
    assert "Exponent" in long.plot(show=False).axes[0].get_xlabel()


def test_what_cannot_be_resampled():
    raw = simulate_raw(2, duration=12, rng=0)
    with pytest.raises(ValueError, match="resampling needs 5"):
        bootstrap_fit(raw)
    with pytest.raises(TypeError, match="needs the time series"):
        bootstrap_fit(raw.compute_psd())


@pytest.fixture
def stepped():
    halves = [simulate_raw(3, exponent=x, sfreq=200, peaks=ALPHA, rng=0) for x in (1, 2)]
    return mne.concatenate_raws(halves)


@pytest.mark.parametrize("method", ["fooof", "irasa"])
def test_a_sliding_window_follows_a_step(stepped, method):
    result = fit_sliding(stepped, method, length=30, step=30)
    assert result.times.tolist() == [15, 45, 75, 105]
    assert result.get_data().mean(axis=0) == pytest.approx([1, 1, 2, 2], abs=0.15)
    alone = stepped.copy().crop(30, 60, include_tmax=False).fit_aperiodic(method)
    np.testing.assert_allclose(result.get_data()[:, 1], alone.exponent, atol=1e-6)
    assert len(result.plot(show=False).axes) == 3


def test_a_bad_window_keeps_its_place(stepped):
    stepped.annotations.append(31, 25, "BAD_movement")
    with pytest.warns(msc.SpectralWarning, match="too_little_data"):
        result = fit_sliding(stepped, length=30, step=30)
    assert np.isnan(result.get_data()).all(axis=0).tolist() == [False, True, False, False]
    with pytest.raises(ValueError, match="length=500"):
        fit_sliding(stepped, length=500)
