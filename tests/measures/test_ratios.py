import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_spectral_confounds as msc
from mne_spectral_confounds.measures.features import COLUMNS, feature_table
from mne_spectral_confounds.signals.spectra.estimation import get_spectra

PEAKS = ((6, 0.4, 0.8), (20, 0.6, 1.5))
THETA, BETA = np.arange(4, 8.5, 0.5), np.arange(13, 30.5, 0.5)


def parts(freqs, exponent):
    bumps = sum(h * np.exp(-0.5 * ((freqs - c) / sd) ** 2) for c, h, sd in PEAKS)
    return 1e-10 * freqs**-exponent * 10**bumps, 1e-10 * freqs**-exponent


@pytest.mark.parametrize(
    ("correction", "value"),
    [
        (None, lambda total, background: total.mean()),
        ("divide", lambda total, background: (total / background).mean()),
        ("subtract", lambda total, background: (total - background).mean()),
        ("peaks", lambda total, background: np.log10(total / background).max()),
        ("aperiodic", lambda total, background: background.mean()),
    ],
)
def test_corrections_against_the_truth(make_spectrum, correction, value):
    spectrum = make_spectrum(peaks=PEAKS)
    theta, beta = (np.array([value(*parts(f, e)) for e in (1, 1.5, 2)]) for f in (THETA, BETA))
    ratio = spectrum.band_ratio("theta", "beta", correction=correction)
    assert_allclose(ratio, theta / beta, rtol=0.05 if correction else 1e-12)
    assert_allclose(msc.band_power(spectrum, (4, 8), correction=correction), theta, rtol=0.05)
    assert_allclose(
        spectrum.fit_aperiodic().band_ratio("theta", "beta", correction=correction), ratio
    )


def test_measures_and_transforms(make_spectrum):
    spectrum = make_spectrum((1.5,), PEAKS)
    theta, beta = parts(THETA, 1.5)[0], parts(BETA, 1.5)[0]
    plain = theta.mean() / beta.mean()
    for options, expected in [
        ({"measure": "integral"}, plain * 4 / 17),
        ({"measure": "amplitude"}, np.sqrt(theta).mean() / np.sqrt(beta).mean()),
        ({"transform": "log"}, np.log(plain)),
        ({"transform": "log10"}, np.log10(plain)),
        ({"transform": "sqrt"}, np.sqrt(plain)),
    ]:
        assert_allclose(spectrum.band_ratio("theta", "beta", **options), expected)


def test_uneven_bins_are_weighted_by_their_width(make_spectrum):
    spectrum = make_spectrum((2,), (), np.geomspace(1, 50, 800))
    assert_allclose(msc.band_power(spectrum, "beta"), 1e-10 / (13 * 30), rtol=0.005)


def test_a_slightly_wrong_rate_keeps_the_edge_bins(make_spectrum):
    exact = make_spectrum()
    shifted = type(exact)(exact.get_data(), exact.info, exact.freqs * (1 - 2e-5))
    assert_allclose(shifted.band_ratio("theta", "beta"), exact.band_ratio("theta", "beta"))


@pytest.mark.parametrize("method", ["peak", "gravity", "max"])
def test_alpha_frequency(make_spectrum, method):
    found = msc.alpha_frequency(make_spectrum(peaks=((9, 1.0, 0.7),)), method)
    assert_allclose(found, 9, atol=0.15)
    with pytest.warns(msc.SpectralWarning, match="no_alpha_peak"):
        assert np.isnan(msc.alpha_frequency(make_spectrum(peaks=()), method)).all()


def test_alpha_anchored_bands(make_spectrum):
    spectrum = make_spectrum(peaks=((8.25, 1.0, 0.7),))
    bands = msc.AlphaBand(-5, -1), msc.AlphaBand(3, 12)
    assert_allclose(spectrum.band_ratio(*bands), spectrum.band_ratio((3.25, 7.25), (11.25, 20.25)))
    assert_allclose(spectrum.band_ratio(*bands, iaf=10), spectrum.band_ratio((5, 9), (13, 22)))
    with pytest.warns(msc.SpectralWarning, match="no_alpha_peak.*band_outside_range"):
        mixed = spectrum.band_ratio(*bands, iaf=[10, np.nan, 6], correction="divide")
    assert list(mixed.status) == ["ok", "no_alpha_peak", "band_outside_range"]
    assert_array_equal(np.isnan(mixed), [False, True, True])


def test_a_fit_is_matched_by_channel_name_and_frequency(make_raw):
    raw = make_raw(peaks=PEAKS)
    fit = raw.fit_aperiodic("irasa")
    expected = fit.band_ratio("theta", "beta", correction="divide")
    spectrum = raw.compute_psd(n_fft=1000, n_overlap=500).pick(["F4", "Fp1"])
    ratio = spectrum.band_ratio("theta", "beta", correction="divide", fit=fit)
    assert ratio.ch_names == ["F4", "Fp1"]
    assert_allclose(ratio, expected[[3, 0]], rtol=0.06)


def test_a_fit_of_other_data_is_caught(make_spectrum):
    fit = make_spectrum((2, 1, 1)).fit_aperiodic()
    with pytest.warns(msc.SpectralWarning, match="other_data"):
        make_spectrum().band_ratio("theta", "beta", correction="divide", fit=fit)
    with pytest.raises(ValueError, match="fit lacks the channels F4"):
        make_spectrum((1, 1, 1, 1)).band_ratio("theta", "beta", correction="divide", fit=fit)


def test_epochs(make_raw):
    epochs = mne.make_fixed_length_epochs(make_raw(3, 40), 10, preload=True)
    ratio = epochs.band_ratio("theta", "beta", correction="divide")
    assert np.asarray(ratio).shape == (4, 3)
    assert_allclose(ratio[2], epochs[2].band_ratio("theta", "beta", correction="divide")[0])
    table = ratio.to_data_frame()
    assert list(table) == ["epoch", "ch_name", "ratio", "status", "flags", "ch_type", "condition"]
    assert_allclose(
        ratio.plot_topomap(show=False).axes[0].images[0].get_clim()[1],
        table.groupby("ch_name").ratio.mean().max(),
    )
    with pytest.raises(ValueError, match="same epochs"):
        epochs[:2].band_ratio("theta", "beta", correction="divide", fit=epochs.fit_aperiodic())


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("thta", "beta"), {}, "'thta' is unknown"),
        (((8, 4), "beta"), {}, "low < high"),
        ((4, 8), {}, "A band is a name"),
        (((4.1, 4.3), "beta"), {}, "none of its bins"),
        (("theta", "beta"), {"correction": True}, "correction=True is unknown"),
        (("theta", "beta"), {"iaf": 10}, "AlphaBand only"),
        (("theta", "beta"), {"tmin": 10}, "tmin cannot apply to a spectrum"),
        (("theta", "beta"), {"fit": "irasa"}, "result of fit_aperiodic"),
    ],
)
def test_wrong_arguments(make_spectrum, arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_spectrum().band_ratio(*arguments, **options)


def test_feature_table_gives_reasons_for_missing_measures(make_raw):
    spectra = get_spectra(make_raw(2, 60).filter(None, 40))
    fit = msc.fit_aperiodic(spectra, "irasa")
    table = feature_table(spectra, fit)
    assert list(table.columns) == list(COLUMNS)
    assert_allclose(table.tbr, msc.band_ratio(spectra, "theta", "beta"))
    assert_allclose(table.tar_corrected, fit.band_ratio("theta", "alpha", correction="divide"))
    assert_allclose(table.alpha_cf, 10, atol=0.4)
    for name in ("gamma_power", "tbr_corrected"):
        assert table[name].isna().all()
        assert table["flags"].str.contains(f"{name}_outside_range").all()


def test_raw_ratios_equal_those_published_for_mipdb(shared):
    stored = np.load(shared / "data/mipdb/eyes_closed_psd.npz")
    published = pd.read_csv(shared / "data/mipdb/published_block1.csv")
    info = mne.create_info(stored["ch_names"].tolist(), 500, "eeg")
    spectrum = mne.time_frequency.EpochsSpectrumArray(stored["psd"][:, 0], info, stored["freqs"])
    for name, bands in {"TBR": "theta beta", "TAR": "theta alpha", "ABR": "alpha beta"}.items():
        assert_allclose(np.ravel(spectrum.band_ratio(*bands.split())), published[name], rtol=1e-5)
