import numpy as np
import pytest

from mne_spectral_confounds.confounds import simulate_raw, simulate_spectrum

TRUTH = {
    "exponent": [1.0, 2.0],
    "offset": -10.5,
    "knee": 4.0,
    "peaks": [(10, [0.5, 1.0], 3)],
    "rhythms": [(25, 2e-6, 4)],
}


def test_a_recording_has_the_spectrum_of_its_parameters():
    raw = simulate_raw(2, duration=2000, sfreq=125, rng=0, **TRUTH)
    found = raw.compute_psd(fmin=2, fmax=45, n_fft=500, n_overlap=250, window="hann")
    expected = simulate_spectrum(2, freqs=found.freqs, **TRUTH)
    errors = np.log10(found.get_data() / expected.get_data())
    assert np.abs(errors.mean(axis=1)).max() < 0.005
    assert np.abs(errors).max() < 0.06


def test_a_fit_reports_the_parameters_that_were_given():
    fit = simulate_spectrum(
        2, exponent=[0.8, 2.1], offset=-11, peaks=[(12, 0.7, 3)]
    ).fit_aperiodic()
    np.testing.assert_allclose(fit.exponent, [0.8, 2.1], atol=0.01)
    np.testing.assert_allclose(fit.offset, -11, atol=0.01)
    np.testing.assert_allclose(fit.peaks[["cf", "pw", "bw"]], [[12, 0.7, 3]] * 2, rtol=0.02)


def test_a_rhythm_keeps_its_amplitude_on_any_background():
    freqs = np.arange(1, 50, 0.05)
    both = {"exponent": [1.0, 2.0], "freqs": freqs}
    added = simulate_spectrum(2, rhythms=[(10, 5e-6, 2)], **both).get_data()
    variance = (added - simulate_spectrum(2, **both).get_data()).sum(axis=1) * 0.05
    np.testing.assert_allclose(np.sqrt(variance), 5e-6)


def test_scatter_is_that_of_a_mean_over_windows():
    share = simulate_spectrum(60, n_windows=25, rng=0).get_data() / simulate_spectrum(60).get_data()
    assert share.mean() == pytest.approx(1, abs=0.01)
    assert share.std() == pytest.approx(0.2, abs=0.01)


def test_a_seed_repeats_and_channels_have_positions():
    first, second = (simulate_raw(duration=2, rng=3) for _ in range(2))
    np.testing.assert_array_equal(first.get_data(), second.get_data())
    assert np.isfinite([channel["loc"][:3] for channel in first.info["chs"]]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"peaks": (10, 0.5, 2)}, r"list of \(cf, pw, bw\)"),
        ({"rhythms": [(10, 5, 2)]}, "in volts"),
        ({"peaks": [(10, 30, 2)]}, "log10"),
        ({"peaks": [(10, 1, 0)]}, "above 0 Hz"),
        ({"peaks": [(200, 1, 2)]}, "half of sfreq"),
        ({"exponent": [1, 2]}, "one number or 3"),
        ({"offset": np.nan}, "finite"),
        ({"duration": 0}, "no signal"),
        ({"duration": 1e9}, "limit"),
    ],
)
def test_wrong_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        simulate_raw(3, **options)
