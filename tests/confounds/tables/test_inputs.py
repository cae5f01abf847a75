"""Every kind of input reaches the analyses whole, and no argument is passed over."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_spectral_confounds as msc
from mne_spectral_confounds.confounds import (
    audit_ratios,
    bootstrap_fit,
    compare_methods,
    simulate_raw,
)
from mne_spectral_confounds.confounds.tables.inputs import read_features
from mne_spectral_confounds.confounds.tables.ratios import read_ratios
from mne_spectral_confounds.measures import stacking
from mne_spectral_confounds.measures.ranges import unlike_ranges
from mne_spectral_confounds.measures.ratios import BandMeasure


def epochs(seed):
    raw = simulate_raw(3, duration=40, sfreq=128, peaks=[(6, 0.6, 2), (20, 0.6, 3)], rng=seed)
    return mne.make_fixed_length_epochs(raw, 8, preload=True, verbose="error")


@pytest.mark.parametrize("batch", [4, 2048])
@pytest.mark.parametrize("correction", [None, "divide", "peaks"])
def test_rows_of_unlike_fits_are_measured_as_each_fit_would_be(monkeypatch, batch, correction):
    monkeypatch.setattr(stacking, "BATCH", batch)
    fits = {
        "a": epochs(1).drop([1], verbose="error").fit_aperiodic(verbose="error"),
        "b": epochs(2).average().compute_psd("welch", n_fft=128, verbose="error"),
        "c": epochs(3).fit_aperiodic(aperiodic_mode="knee", verbose="error"),
    }
    fits["b"] = fits["b"].fit_aperiodic(verbose="error")
    features = read_features(fits, where={"ch_name": ["Fz", "Cz"]})
    found = features.measure(read_ratios("tbr"), [BandMeasure(("theta", "beta"), correction)])
    expected = [
        np.ravel(fit.band_ratio("theta", "beta", correction=correction, verbose="error")[..., ::2])
        for fit in fits.values()
    ]
    assert_allclose(found[:, 0], np.concatenate(expected), rtol=1e-12)


@pytest.fixture(scope="module")
def table():
    values = np.random.default_rng(0).uniform(1, 2, (20, 2))
    rows = pd.DataFrame(values, columns=["exponent", "tbr"])
    return rows.assign(participant_id=list(range(10)) * 2, method=np.repeat(["a", "b"], 10))


def test_finished_results_refuse_what_cannot_apply_to_them(table):
    with pytest.raises(TypeError, match="pass the recordings"):
        compare_methods(table, {"a": "fooof", "b": "irasa"})
    with pytest.raises(ValueError, match="both choose methods"):
        compare_methods(table, ["a", "b"], where={"Method": "a"})
    with pytest.raises(ValueError, match="'tbr' holds the usual bands"):
        audit_ratios(table.assign(flags=""), {"tbr": ((4, 7), (13, 21))})


def test_a_segment_length_for_epochs_is_named():
    with pytest.warns(msc.SpectralWarning, match="segment=2 cannot apply to Epochs"):
        bootstrap_fit(epochs(0), "censored", segment=2, n_resamples=200, alpha=0.2, picks="Cz")


def test_ranges_differ_only_beyond_the_width_of_a_bin():
    assert unlike_ranges([2, 1.994, np.nan], [40, 39.88, np.nan]) == []
    assert "--fmin 2.5 --fmax 38" in unlike_ranges([2, 2.5], [38, 40])[0]
    assert "share no range" in unlike_ranges([2, 30], [20, 45])[0]
