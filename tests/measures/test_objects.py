"""Evoked responses, time-frequency objects and sources."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_spectral_confounds as msc

FREQS = np.arange(2, 41.0)


@pytest.fixture
def epochs(make_raw):
    return mne.make_fixed_length_epochs(make_raw(2, 240, sfreq=200, peaks=()), 8, preload=True)


def test_an_evoked_response_is_fitted_as_its_signal(epochs):
    evoked = epochs.average()
    fit = evoked.fit_aperiodic(verbose="error")
    as_raw = mne.io.RawArray(evoked.data, evoked.info).fit_aperiodic(verbose="error")
    assert_allclose(fit.exponent, as_raw.exponent)
    assert fit.to_data_frame()["n_trials"].tolist() == [30, 30]


@pytest.mark.parametrize(
    ("method", "options", "fmin"),
    [
        ("morlet", {"n_cycles": 7}, 2),
        ("morlet", {"n_cycles": FREQS / 2}, 6),
        ("multitaper", {"n_cycles": 7}, 2),
        ("multitaper", {"n_cycles": FREQS, "time_bandwidth": 2}, 3),
    ],
)
def test_wavelets_give_the_density_whatever_their_scale_and_rate(make_raw, method, options, fmin):
    # Eight channels give the mean ratio a standard error of 0.005, and the exponent one of 0.01.
    epochs = mne.make_fixed_length_epochs(make_raw(8, 240, sfreq=200, peaks=()), 8, preload=True)
    tfr = epochs.compute_tfr(method, FREQS, average=True, decim=20, **options)
    fit = tfr.fit_aperiodic(verbose="error")
    assert_allclose(fit.freqs[[0, -1]], [fmin, 40])
    middle = fit.crop(2, 6)
    truth = 1e-10 * fit.freqs**-1.5
    assert_allclose(middle.total.mean(axis=(0, 1)) / truth, 1, atol=0.15)
    assert np.mean(middle.total / truth) == pytest.approx(1, abs=0.04)
    assert middle.exponent.mean() == pytest.approx(1.5, abs=0.07)
    assert set(fit.status[[0, -1]].ravel()) == {"edge_of_data"}
    assert ("short_wavelets" in middle.flags[0, 0]) == (fmin > 4)
    is_blurred = fmin > 4 or (method == "multitaper" and "time_bandwidth" not in options)
    assert ("wavelet_smoothing" in middle.flags[0, 0]) == is_blurred
    assert (tfr.copy().crop(2, 6).fit_aperiodic(verbose="error").status == "ok").all()


def test_a_time_course_follows_each_condition(make_raw, tmp_path):
    flat, steep = (
        make_raw(2, 240, sfreq=200, exponent=e).get_data().reshape(2, 60, 800) for e in (1, 2)
    )
    changes = (np.arange(60) % 2 == 1)[:, np.newaxis] & (np.arange(800) >= 400)
    events = np.c_[np.arange(60), np.zeros(60, int), 1 + np.arange(60) % 2]
    data, info = np.where(changes, steep, flat).transpose(1, 0, 2), make_raw(2, 1, sfreq=200).info
    epochs = mne.EpochsArray(data, info, events, -2, {"same": 1, "change": 2})
    tfr = epochs.compute_tfr("morlet", FREQS[2:], n_cycles=5, decim=20)
    fit = tfr.fit_aperiodic(by="condition", tmin=-1.4, tmax=1.4, verbose="error")
    assert fit.exponent.shape == (2, 29, 2)
    assert_allclose(fit.crop(tmax=-0.5).exponent.mean(axis=(1, 2)), [1, 1], atol=0.15)
    assert_allclose(fit.crop(tmin=0.5).exponent.mean(axis=(1, 2)), [1, 2], atol=0.15)
    row = fit.to_data_frame().iloc[-1]
    assert (row["condition"], row["time"]) == ("change", pytest.approx(1.4))
    lines = fit.plot_time_course(show=False).axes[0].lines
    assert_allclose(lines[1].get_ydata(), fit["change"].exponent.mean(axis=1))
    fit.save(tmp_path / "fit.h5")
    assert msc.read_aperiodic_fit(tmp_path / "fit.h5").to_data_frame().equals(fit.to_data_frame())
    single = tfr[:3].band_ratio("theta", "beta", correction="divide", verbose="error")
    assert single["same"].shape == (2, 40, 2)


def test_what_is_no_power_is_refused_and_unknown_wavelets_are_flagged(epochs):
    epochs = epochs[:4]
    power, itc = epochs.compute_tfr("morlet", FREQS, average=True, return_itc=True, decim=50)
    with pytest.raises(ValueError, match="before apply_baseline"):
        power.copy().apply_baseline((None, 1)).fit_aperiodic()
    for other in (itc, epochs.compute_tfr("morlet", FREQS, output="phase", decim=50)):
        with pytest.raises(ValueError, match="output='power'"):
            other.fit_aperiodic()
    bare = mne.time_frequency.AverageTFRArray(epochs.info, power.data, power.times, FREQS)
    with pytest.warns(msc.SpectralWarning, match="unknown_wavelets"):
        assert bare.fit_aperiodic().freqs[-1] == 40


VERTICES = [np.array([3, 10]), np.array([7])]
LABELS = [
    mne.Label([3, 4, 10], hemi="lh", name="a-lh", subject="fsaverage"),
    mne.Label([7], hemi="rh", name="b-rh", subject="fsaverage"),
]


@pytest.mark.parametrize(
    ("kind", "vertices"),
    [
        (mne.SourceEstimate, VERTICES),
        (mne.VolSourceEstimate, VERTICES),
        (mne.MixedSourceEstimate, [np.array([3]), np.array([], int), np.array([2, 5])]),
    ],
)
def test_source_spectra_go_back_into_a_source_estimate(make_spectrum, kind, vertices):
    fit = msc.fit_aperiodic(kind(make_spectrum().get_data(), vertices, 1, 0.5))
    twice = msc.fit_aperiodic(2 * [kind(fit.total, vertices, 2, 0.5)], by="condition")
    assert_allclose(twice.exponent[0], fit.exponent, atol=1e-6)
    estimate = fit.pick([2, 0, 1]).to_source_estimate(subject="fsaverage")
    assert type(estimate) is kind
    assert_allclose(estimate.data[:, 0], [1, 1.5, 2], atol=0.01)
    for found, given in zip(estimate.vertices, vertices, strict=True):
        assert_array_equal(found, given)


def test_source_epochs_take_conditions_from_the_sensors_and_regions_from_labels(make_raw):
    sensors = mne.make_fixed_length_epochs(make_raw(3, 160).filter(None, 30), 4, preload=True)
    sensors.events[20:, 2], sensors.event_id = 2, {"early": 1, "late": 2}
    sensors.drop([0])
    estimates = [mne.SourceEstimate(data, VERTICES, 0, 1 / 250) for data in sensors.get_data()]
    fit = msc.fit_aperiodic(estimates, inst=sensors, by="condition", regions=LABELS)
    expected = sensors.fit_aperiodic(by="condition", regions={"a": ["Fp1", "Fp2"], "b": "F3"})
    assert_allclose(fit.exponent, expected.exponent)
    estimate = fit["late"].to_source_estimate(labels=LABELS)
    assert_allclose(estimate.data[:, 0], fit.exponent[1, [0, 0, 0, 1]])
    with pytest.raises(ValueError, match="holds one condition"):
        fit.to_source_estimate(labels=LABELS)
    with pytest.raises(ValueError, match="pick_ori='normal'"):
        msc.fit_aperiodic(abs(estimates[0]))


def test_label_time_courses_need_no_channel_type(make_raw):
    courses = mne.io.RawArray(make_raw(2).get_data(), mne.create_info(["a-lh", "b-rh"], 250))
    alpha = msc.alpha_frequency(courses).to_source_estimate(labels=LABELS)
    assert_allclose(alpha.data, np.full((4, 1), 10), atol=0.5)  # one bin


@pytest.mark.parametrize("zero_mean", [True, False])
def test_wavelets_with_and_without_a_zero_mean(epochs, zero_mean):
    tfr = epochs.compute_tfr("morlet", FREQS, average=True, decim=40)
    legacy = mne.time_frequency.tfr_morlet(
        epochs, FREQS, 7, return_itc=False, decim=40, zero_mean=zero_mean
    )
    # The mean of a wavelet of 7 cycles is exp(-24.5) of its height.
    fits = [power.fit_aperiodic(verbose="error") for power in (legacy, tfr)]
    assert_allclose(fits[0].exponent, fits[1].exponent, atol=1e-3)


@pytest.mark.parametrize("crop", [(None, None), (1, 7.5), (3, 5)])
@pytest.mark.parametrize("shift", [-0.5, 20])
def test_shifting_the_times_changes_no_value(epochs, crop, shift):
    tfr = epochs.compute_tfr("morlet", FREQS, average=True, decim=40).crop(*crop)
    expected = tfr.fit_aperiodic(verbose="error")
    shifted = tfr.copy().shift_time(shift).fit_aperiodic(verbose="error")
    assert_array_equal(shifted.status, expected.status)
    assert_allclose(shifted.offset, expected.offset)


@pytest.mark.parametrize("method", ["morlet", "multitaper"])
def test_power_averaged_over_times_is_refused(epochs, method):
    averaged = epochs[:4].compute_tfr(method, FREQS, decim=40).average(dim="times")
    for measure in (msc.fit_aperiodic, lambda obj: msc.band_power(obj, "alpha")):
        with pytest.raises(ValueError, match=r"average\(dim='times'\)"):
            measure(averaged)


def test_sources_are_told_apart_by_their_values(make_raw):
    freqs, vertices = np.arange(1, 45 * 120) / 120, [np.arange(2)]  # as from epochs of 120 s
    power = np.tile(1e-20 / freqs**1.5, (2, 1))
    for values, options in ((power, {}), (10 * np.log10(power), {"unit": "dB"})):
        spectra = mne.VolSourceEstimate(values, vertices, freqs[0], freqs[0])
        assert_allclose(msc.fit_aperiodic(spectra, **options).exponent, 1.5, atol=1e-3)
    raw = make_raw(2, 60, sfreq=50, peaks=())
    slow = mne.VolSourceEstimate(raw.get_data(), vertices, 0, 1 / 50)
    expected = raw.fit_aperiodic(verbose="error").exponent
    assert_allclose(msc.fit_aperiodic(slow, verbose="error").exponent, expected)
    with pytest.raises(ValueError, match="magnitudes"):
        msc.fit_aperiodic(mne.VolSourceEstimate(abs(raw.get_data()), vertices, 0, 1 / 200))
