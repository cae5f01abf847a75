import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_spectral_confounds as msc
from mne_spectral_confounds.measures.features import DOMINANT_COLUMNS, feature_table

MANY = [f"E{number}" for number in range(100)]


def columns_of(fit):
    return feature_table(fit._spectra(), fit)[list(DOMINANT_COLUMNS)].to_numpy()


@pytest.mark.parametrize("step", [0.1, 0.25, 0.5, 0.997])
@pytest.mark.parametrize("centre", [6.2, 7.5, 8.0, 10.3, 13.4])
def test_centre_height_and_width_are_recovered(make_spectrum, centre, step):
    peaks = ((centre, 0.8, 1.0), (21, 1.2, 2.0))
    fit = make_spectrum(peaks=peaks, freqs=np.arange(1, 45, step)).fit_aperiodic()
    assert_allclose(msc.dominant_frequency(fit), centre, atol=0.06)
    assert_allclose(columns_of(fit), [[centre, 0.8, 2.0]] * 3, rtol=0.1)


def test_a_slowed_rhythm_outranks_what_is_left_in_the_alpha_band(make_spectrum):
    spectrum = make_spectrum(peaks=((6.5, 0.8, 0.8), (11.5, 0.3, 1.0)))
    assert_allclose(msc.alpha_frequency(spectrum), 11.5, atol=0.1)
    table = msc.dominant_frequency(spectrum).to_data_frame()
    assert_allclose(table["dominant_cf"], 6.5, atol=0.1)


@pytest.mark.parametrize("method", ["fooof", "irasa", "alphabell", "censored"])
def test_every_method_gives_the_same_rhythm(make_raw, method):
    raw = make_raw(2, 60, peaks=((6.5, 0.9, 0.7),))
    fit = raw.fit_aperiodic(method, verbose="error")
    assert_allclose(msc.dominant_frequency(fit, verbose="error"), 6.5, atol=0.3)


@pytest.mark.parametrize("welch", [msc.Welch(2), msc.Welch(4), msc.Welch(2, pad_to=8)])
def test_noise_is_no_rhythm(make_raw, welch):
    fit = make_raw(MANY, 20, peaks=()).fit_aperiodic(welch=welch, verbose="error")
    assert fit.band_peaks((5, 14))["cf"].notna().mean() > 0.5
    with pytest.warns(msc.SpectralWarning, match="no_rhythm"):
        assert np.isfinite(msc.dominant_frequency(fit)).mean() <= 0.05


def test_the_flank_of_a_rhythm_outside_the_range_is_none(make_spectrum):
    spectrum = make_spectrum(peaks=((4.0, 0.8, 0.7), (16, 0.8, 1.5)))
    assert set(msc.dominant_frequency(spectrum, verbose="error").status) == {"no_rhythm"}
    assert_allclose(msc.dominant_frequency(spectrum, 3, 10, verbose="error"), 4, atol=0.15)


def test_a_flat_channel_spares_the_others(make_raw):
    raw = make_raw(2, 60, peaks=((7, 1.2, 1.0),)).apply_function(lambda x: 0 * x, picks=[0])
    found = msc.dominant_frequency(mne.make_fixed_length_epochs(raw, 20), verbose="error")
    assert np.isnan(found[..., 0]).all()
    assert "no_rhythm" not in found.status
    assert_allclose(found[..., 1], 7, atol=0.5)


def test_a_range_beyond_the_fit_is_refused_or_flagged(make_spectrum):
    fit = make_spectrum().fit_aperiodic(fmin=6, verbose="error")
    with pytest.raises(ValueError, match="dominant range 5-14 Hz is not within"):
        msc.dominant_frequency(fit)
    assert np.isnan(columns_of(fit)).all()
    assert feature_table(fit._spectra(), fit)["flags"].str.contains("dominant_outside").all()


def test_a_run_takes_the_range_as_a_setting(make_raw, tmp_path):
    path = tmp_path / "infant_raw.fif"
    make_raw(2, 60, peaks=((4.2, 0.9, 0.6), (12, 0.5, 1.0))).save(path)
    for settings, expected in (({}, 12), ({"dominant_range": (3, 10)}, 4.2)):
        msc.run_cohort(path, tmp_path / "out", settings=settings, progress=False)
        features = msc.read_outputs(tmp_path / "out").features
        assert_allclose(features["dominant_cf"], expected, atol=0.4)
    for wrong in (9, (10, 3), "infant"):
        with pytest.raises(ValueError, match="dominant_range="):
            msc.run_cohort(path, tmp_path / "out", settings={"dominant_range": wrong})


def test_reliability_measures_the_halves_in_the_range_of_the_run(tmp_path):
    centres = (4.0, 4.4, 4.8)
    for number, centre in enumerate(centres):
        peaks = [(centre, 1.0, 1.2), (12, 0.6, 2.0)]
        raw = msc.confounds.simulate_raw(["Cz", "Pz"], duration=120, peaks=peaks, rng=number)
        raw.save(tmp_path / f"p{number}_raw.fif")
    out, settings = tmp_path / "derivatives/out", {"dominant_range": (3, 10)}
    msc.run_cohort(tmp_path, out, settings=settings, progress=False)
    values = msc.cohort_reliability(out, measures="dominant_cf", regions={}).values
    # Within one bin; the default range would find the rhythm at 12 Hz.
    assert_allclose(values["value"], np.repeat(centres, 2), atol=0.5)
