"""What a user asks to be done to the signal is done, as MNE does it, or refused by name."""

import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_spectral_confounds as msc
from mne_spectral_confounds import SpectralWarning

QUIET = {"verbose": "error"}
FEW = ["F3", "F4", "O1", "O2"]


def total(obj, **options):
    return obj.fit_aperiodic(**QUIET, **options).get_data()


@pytest.mark.parametrize("step", [0.997, 1.003, 0.49999, 0.50001, 1 / 3, 0.1])
@pytest.mark.parametrize(("fmin", "fmax"), [(2, 40), (1, 30), (3, 45.5)])
def test_an_explicit_range_takes_the_bins_and_gives_the_exponent_of_fooof(step, fmin, fmax):
    with warnings.catch_warnings(record=True):
        from fooof import FOOOF
    freqs = np.round(np.arange(1, round(60 / step)) * step, 12)
    spectrum = msc.confounds.simulate_spectrum(
        1, peaks=[(10, 1, 2)], freqs=freqs, n_windows=99, rng=0
    )
    fit = spectrum.fit_aperiodic(fmin=fmin, fmax=fmax, **QUIET)
    model = FOOOF((1, 8), max_n_peaks=8, min_peak_height=0.1, verbose=False)
    model.fit(freqs, spectrum.get_data()[0], (fmin, fmax))
    assert_array_equal(fit.freqs, model.freqs)
    assert fit.exponent[0] == pytest.approx(model.aperiodic_params_[1], abs=0.02)


def test_a_band_that_is_within_the_asked_range_can_be_corrected_at_an_odd_rate(recording):
    fit = recording(FEW, sfreq=199.99).fit_aperiodic(fmin=4, fmax=30, **QUIET)
    assert fit.freqs[0] > 4.4
    assert np.isfinite(fit.band_ratio("theta", "beta", correction="divide", **QUIET)).all()


@pytest.mark.parametrize(("name", "kind"), [("A1", "misc"), ("REF", "eeg"), ("REF", "misc")])
def test_a_named_reference_is_applied_whatever_its_type(recording, name, kind):
    raw = recording([*FEW, name], ["eeg"] * 4 + [kind])
    data = raw.get_data()
    by_hand = mne.io.RawArray(data - data[-1], raw.info)
    fit = raw.fit_aperiodic(picks=FEW, reference=name)
    assert_allclose(fit.get_data(), total(by_hand, picks=FEW))
    assert fit.settings["preparation"]["reference"] == name


def test_each_type_has_its_own_average_and_a_type_outranks_a_name(recording):
    depths = ["ACC1", "LOC1", "TEMP1", "H1"]
    raw = recording([*FEW, *depths], ["eeg"] * 4 + ["seeg"] * 4)
    data = raw.get_data().reshape(2, 4, -1)
    by_hand = mne.io.RawArray((data - data.mean(axis=1, keepdims=True)).reshape(8, -1), raw.info)
    assert_allclose(total(raw, reference="average"), total(by_hand))


def test_a_reference_that_would_change_nothing_is_refused_or_named(recording):
    with pytest.raises(ValueError, match="applies to none of the channels"):
        recording(FEW, "mag").fit_aperiodic(reference="average")
    with pytest.raises(ValueError, match="must name electrodes"):
        recording([*FEW, "STI"], ["eeg"] * 4 + ["stim"]).fit_aperiodic(reference="STI")
    fit = recording([*FEW, "Fz-Cz"]).fit_aperiodic(reference="average")
    assert "The reference does not apply to Fz-Cz" in repr(fit)


@pytest.mark.parametrize("name", ["Cz", "REF", "O9", "contact 7"])
@pytest.mark.parametrize("reference", ["average", "linked", "own"])
def test_a_reference_stored_as_zeros_takes_part_as_in_mne(recording, name, reference):
    raw = recording([*FEW, name]).set_eeg_reference([name])
    names = {"average": "average", "linked": [name, "O1"], "own": [name]}[reference]
    expected = total(raw.copy().set_eeg_reference(names))
    assert_allclose(total(raw, reference=names), expected)


def test_the_protocols_and_cleaning_keep_a_reference_of_zeros(recording):
    pytest.importorskip("pyriemann")
    raw = recording([*recording().ch_names, "M1"])
    at_cz = mne.io.RawArray(raw.get_data() - raw.get_data("Cz"), raw.info)
    for protocol in (msc.protocols.theta_alpha, msc.protocols.theta_beta):
        with warnings.catch_warnings(action="ignore", category=SpectralWarning):
            found, expected = protocol(at_cz), protocol(raw)
        assert "Cz" not in found.flags
        assert found.value == pytest.approx(expected.value, rel=0.02)


def test_projectors_follow_one_rule(recording):
    raw = recording(FEW)
    raw._data += recording(["common"], exponent=2.5, rng=1).get_data() * 5
    raw.set_eeg_reference(projection=True)
    applied, left = total(raw.copy().apply_proj()), total(raw.copy().del_proj())
    fit = raw.fit_aperiodic(**QUIET)
    assert fit.settings["preparation"]["projectors"] == ["Average EEG reference"]
    assert_allclose(fit.get_data(), applied)
    assert_allclose(total(raw, picks="O1"), applied[2:3])
    assert_allclose(total(raw, proj=False), left)
    for proj in (True, False, "delayed"):
        epochs = mne.make_fixed_length_epochs(raw, 2, overlap=1, proj=proj, preload=True)
        assert_allclose(total(epochs).mean(axis=0), applied)
    assert not raw.proj
    spectrum = raw.compute_psd()
    with pytest.warns(SpectralWarning, match="projectors_not_applied"):
        spectrum.band_ratio("theta", "beta")
    with pytest.raises(ValueError, match="proj cannot apply to a spectrum"):
        spectrum.fit_aperiodic(proj=True)
    for mended in (
        spectrum.fit_aperiodic(proj=False, **QUIET),
        raw.compute_psd(proj=True).fit_aperiodic(**QUIET),
    ):
        assert "projectors_not_applied" not in mended.flags[0]


def test_rejection_by_type_is_mnes_also_on_channels_that_are_not_fitted(recording):
    raw = recording([*FEW, "VEOG"], ["eeg"] * 4 + ["eog"])
    raw._data[4, 2000:2100] += 1e-3
    raw._data[0, 6000:6100] += 1e-3
    limits = {"eeg": 5e-4, "eog": 5e-4}
    epochs = mne.make_fixed_length_epochs(raw, 2, overlap=1, preload=True)
    kept = epochs.copy().drop_bad(reject=limits)
    assert len(kept) == len(epochs) - 4
    expected = total(kept, picks="O1")
    assert_allclose(total(raw, picks="O1", reject=limits), expected.mean(axis=0))
    assert_allclose(total(epochs, picks="O1", reject=limits), expected)
    assert_allclose(total(raw, picks="O1", reject=5e-4), total(raw, picks="O1"))
    with pytest.raises(ValueError, match="for 'ecg'"):
        raw.fit_aperiodic(reject={"eeg": 1e-3, "ecg": 1e-3})


def with_steps(raw, seconds=(11, 23, 35, 47), size=3e-4):
    data = raw.get_data()
    for number, second in enumerate(seconds):
        data[:, round(second * raw.info["sfreq"]) :] += (-1) ** number * size
    return mne.io.RawArray(data, raw.info)


@pytest.mark.parametrize(
    "mark", ["discontinuity", "impedance", "Comment/BAD_gap", "DC Correction/", "9001", None]
)
def test_restarts_are_cut_whether_or_not_they_are_marked(recording, mark):
    raw, times = recording(FEW, exponent=1), [11, 23, 35, 47]
    # A known mark also cuts a step that is too small to be found.
    broken = with_steps(raw, size=3e-4 if mark in ("9001", None) else 3e-6)
    broken.set_annotations(mark and mne.Annotations(times, 0, mark))
    fit = broken.fit_aperiodic(picks="O1")
    expected = total(raw.set_annotations(mne.Annotations(times, 0, "boundary")), picks="O1")
    assert_allclose(fit.get_data(), expected)
    assert ("jump together at 11.0, 23.0" in repr(fit)) == (mark in ("9001", None))


@pytest.mark.parametrize("sfreq", [128, 1000])
def test_a_step_is_found_after_filtering_and_flagged_in_epochs(recording, sfreq):
    raw = recording(FEW, sfreq=sfreq, exponent=1)
    broken = with_steps(raw).filter(0.1, 45)
    assert broken.fit_aperiodic(**QUIET).settings["preparation"]["steps"] == pytest.approx(
        [11, 23, 35, 47], abs=0.06
    )
    epochs = mne.make_fixed_length_epochs(broken, 10, preload=True)
    with pytest.warns(SpectralWarning, match="step_in_epoch"):
        assert epochs.fit_aperiodic().settings["preparation"]["steps"] == [1, 2, 3, 4]


def test_spikes_blinks_and_one_electrodes_pop_are_no_steps(recording):
    raw = recording(FEW)
    raw._data[:, 1000] += 1e-3
    raw._data[:, 3000:3060] += 3e-4 * np.hanning(60)
    raw._data[0, 5000:] += 1e-3
    assert raw.fit_aperiodic(**QUIET).settings["preparation"]["steps"] == []


def test_irasa_takes_the_spectrums_own_data_or_refuses(recording):
    raw = recording(FEW, duration=80).crop(5)
    expected = raw.fit_aperiodic("irasa", tmin=10, tmax=50).exponent
    for spectrum in (raw.compute_psd(tmin=10, tmax=50), raw.copy().crop(10, 50).compute_psd()):
        assert_allclose(spectrum.copy().fit_aperiodic("irasa", inst=raw).exponent, expected)
    with pytest.raises(ValueError, match="inst holds other data"):
        raw.compute_psd().fit_aperiodic("irasa", inst=raw.copy().crop(0, 40))
    epochs = mne.make_fixed_length_epochs(raw, 5, preload=True)
    some = epochs[:7].compute_psd("welch").average()
    whole, own = (some.fit_aperiodic("irasa", inst=inst) for inst in (epochs, epochs[:7]))
    assert_allclose(whole.exponent, own.exponent)
    for spectrum, inst in ((some, raw), (epochs.compute_psd("welch")[:7].average(), epochs)):
        with pytest.raises(ValueError, match="inst holds other data"):
            spectrum.fit_aperiodic("irasa", inst=inst)


@pytest.mark.parametrize(("low", "high"), [("delta", "alpha"), ("gamma", "delta")])
def test_a_corrected_ratio_gets_a_fit_that_covers_its_bands(recording, low, high):
    raw = recording(FEW, peaks=(), duration=120)
    assert_allclose(raw.band_ratio(low, high, correction="divide"), 1, atol=0.2)


def test_each_remedy_for_a_band_outside_the_fit_works(recording):
    raw, options = recording(FEW).filter(1.5, None), {"correction": "divide", **QUIET}
    with pytest.raises(ValueError, match=r"Narrow the band to \(2, 4\), or pass fmin=1, past"):
        raw.band_ratio("delta", "alpha", **options)
    assert np.isfinite(raw.band_ratio((2, 4), "alpha", **options)).all()
    assert np.isfinite(raw.band_ratio("delta", "alpha", fmin=1, **options)).all()
    with pytest.raises(ValueError, match="fit again with fmin=1"):
        raw.band_ratio("delta", "alpha", fit=raw.fit_aperiodic(), **options)
    fit = raw.fit_aperiodic(fmin=1, **QUIET)
    assert np.isfinite(raw.band_ratio("delta", "alpha", fit=fit, **options)).all()


@pytest.mark.parametrize("line", [50, 60])
def test_the_advice_on_hum_names_its_frequency_and_works(recording, line):
    raw = recording(FEW)
    raw._data += 1e-5 * np.sin(2 * np.pi * line * raw.times)
    with pytest.warns(SpectralWarning, match=rf"ignore=\[\({line - 3}, {line + 3}\)\]"):
        raw.fit_aperiodic(fmax=80)
    assert not raw.fit_aperiodic(fmax=80, ignore=[(line - 3, line + 3)]).flags.any()


def test_no_argument_is_ignored_in_silence(recording):
    raw = recording()
    spectrum, fit = raw.compute_psd(), raw.fit_aperiodic(**QUIET)
    assert "The fit was not used" in repr(spectrum.band_ratio("theta", "beta", fit=fit))
    assert "The fit was not used" in repr(msc.alpha_frequency(spectrum, "max", fit=fit))
    with pytest.raises(ValueError, match="none is made"):
        spectrum.band_ratio("theta", "beta", fmax=30)
    with pytest.raises(TypeError, match="'refrence' is no option"):
        raw.band_ratio("theta", "beta", refrence="average")
    with pytest.raises(ValueError, match="inst lacks"):
        spectrum.fit_aperiodic(inst=raw.copy().pick(FEW))
    with pytest.warns(SpectralWarning, match="reference cannot apply to a spectrum"):
        msc.protocols.alpha_power(spectrum, reference="average")
    with pytest.warns(SpectralWarning, match="labels has no effect"):
        msc.protocols.alpha_power(raw, state=None, labels={"eyes_closed": "S1"})
    with pytest.warns(SpectralWarning, match="No annotation is named 'S1'"):
        assert np.isnan(msc.protocols.theta_alpha(raw, labels={"eyes_closed": "S1"}).value)
