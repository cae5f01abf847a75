"""`benchmark_methods`, and the changes and simulated artefacts that it rests on."""

import mne
import numpy as np
import pytest
from scipy import signal, stats

from mne_spectral_confounds.confounds import benchmark_methods, simulate_raw, simulate_spectrum
from mne_spectral_confounds.confounds.simulation.known_changes import Host
from mne_spectral_confounds.signals.spectra.estimation import get_spectra
from spectral_decomposers import Fooof

CHANGES = ["tilt", "alpha", "beta", "slowed alpha", "floor", "scatter", "blinks", "muscle"]
NO_DONORS = {"muscle": None, "blinks": None}
ALPHA = [(10, 0.8, 2)]


@pytest.fixture(scope="module")
def raw():
    return simulate_raw(duration=60, sfreq=200, peaks=ALPHA, rng=0)


@pytest.mark.parametrize("kind", ["raw", "epochs", "spectrum"])
def test_each_change_has_its_stated_size(raw, kind):
    inst = mne.make_fixed_length_epochs(raw, 4, preload=True, verbose="error")
    inst = raw if kind == "raw" else inst
    spectra = get_spectra(inst).pooled()
    host = Host(spectra, 40, None if kind == "spectrum" else inst)
    after = {
        name: get_spectra(data).pooled().power.mean(axis=0)
        for name, data in host.changed(NO_DONORS, np.random.default_rng(0))
    }
    freqs, before = spectra.freqs, spectra.power.mean(axis=0)

    def gain(name, low, high):
        inside = (freqs >= low) & (freqs <= high)
        return after[name][inside].sum() / before[inside].sum()

    assert gain("tilt", 40, 40) == pytest.approx(4**-0.3, rel=0.02)
    assert gain("alpha", 10, 10) == pytest.approx(4, rel=0.05)
    assert gain("beta", 20, 20) == pytest.approx(3, rel=0.02)
    assert gain("floor", 38, 40) == pytest.approx(3, rel=0.1)
    assert gain("scatter", 20, 80) == pytest.approx(1, rel=0.05)
    # The tapers miss those of the few blinks that fall at an epoch's end.
    assert gain("blinks", 2, 4) == pytest.approx(3, rel=0.4 if kind == "epochs" else 0.1)
    assert gain("muscle", 30, 40) == pytest.approx(3, rel=0.1)
    assert freqs[np.argmax(after["slowed alpha"] * freqs**1.5)] == 8
    assert gain("slowed alpha", 12, 14) == pytest.approx(1, rel=0.2)  # the background stays
    assert gain("slowed alpha", 20, 40) == pytest.approx(1, rel=0.01)


def test_a_plain_line_is_moved_by_what_fooof_resists():
    spectra = [simulate_spectrum(peaks=ALPHA, n_windows=200, rng=seed) for seed in range(3)]
    methods = {"fooof": "fooof", "line": Fooof(max_n_peaks=0), "low": {"fmax": 20}}
    result = benchmark_methods(spectra, methods)
    table = result.table
    assert list(table.columns) == CHANGES
    assert list(table.index) == list(methods)
    np.testing.assert_allclose(table["tilt"], 0.3, atol=0.01)  # a power law times a power law
    assert table.loc["line", "beta"] > 2 * table.loc["fooof", "beta"]
    assert table.loc["low", "floor"] < table.loc["fooof", "floor"]
    shifts = result.to_data_frame().set_index(["method", "change"])["shift"]["fooof"]
    assert shifts["blinks"] > 0 > shifts["muscle"]
    assert result.values.equals(benchmark_methods(spectra, methods).values)
    assert "simulation gave the muscle and blinks" in repr(result)
    assert len(result.plot(show=False).axes[0].patches) == 3 * len(CHANGES)


def test_a_time_series_gets_irasa_and_the_removal_and_is_left_as_it_was(raw):
    data = raw.get_data()
    table = benchmark_methods(raw, picks=["Cz", "Fp1", "F7", "O1"], fmax=30).table
    cleaned = "fooof, muscle and eyes removed"
    assert list(table.index) == ["fooof", "robust", "censored", "irasa", cleaned]
    assert table.loc["irasa", "tilt"] == pytest.approx(0.3, abs=0.02)
    assert table.loc[cleaned, "blinks"] < table.loc["fooof", "blinks"] / 2
    assert np.array_equal(raw.get_data(), data)


def test_donors_are_matched_by_electrode_in_any_order_rate_and_file(raw, tmp_path):
    donor = simulate_raw(duration=30, muscle=20e-6, blinks=150e-6, rng=5)
    other = donor.copy().reorder_channels(donor.ch_names[::-1])
    other.rename_channels(lambda name: f"EEG {name}-REF")
    other.save(tmp_path / "donor_raw.fif", verbose="error")
    first, second = (
        benchmark_methods(raw, "censored", muscle=given, blinks=given)
        for given in (donor, [tmp_path / "donor_raw.fif"])
    )
    np.testing.assert_allclose(first.table, second.table, atol=1e-4)
    assert (first.table[["muscle", "blinks"]] > 0.1).all(axis=None)
    assert first.notes == ("All fits cover 2-40 Hz.",)
    with pytest.raises(ValueError, match="donor of muscle has no good channel Cz"):
        benchmark_methods(raw, "censored", muscle=donor.copy().drop_channels("Cz"))


def test_what_cannot_be_used_is_named(raw):
    few = raw.copy().pick(range(4))
    result = benchmark_methods({"a": raw, "b": few}, [{"method": "censored", "remove": "eyes"}])
    assert set(result.values["participant_id"]) == {"a"}
    assert any(note.startswith("Recording b was left out. remove=") for note in result.notes)
    assert any("no row for fooof, muscle" in note for note in benchmark_methods(few).notes)
    depth = few.set_channel_types(dict.fromkeys(few.ch_names, "seeg"))
    assert list(benchmark_methods(depth, "censored").table.columns) == CHANGES[:-2]
    spectrum = simulate_spectrum()
    for arguments, options, message in [
        ((spectrum, "irasa"), {}, "time series"),
        ((spectrum, [{"remove": "eyes"}]), {}, "remove cannot apply to a spectrum"),
        ((spectrum, ["fooof", "fooof"]), {}, "twice"),
        ((spectrum,), {"max_n_peaks": 3}, "no option of a benchmark"),
        ((spectrum,), {"muscle": 1e-5}, "must be a Raw or its file"),
        (([],), {}, "empty"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            benchmark_methods(*arguments, **options)


def test_artefacts_leave_the_simulated_brain_of_a_seed_as_it_was():
    plain, blinking = (simulate_raw(duration=20, blinks=size, rng=0) for size in (0, 100e-6))
    added = blinking.get_data() - plain.get_data()
    assert np.mean(added[0] == 0) > 0.8  # between the blinks
    assert plain.ch_names[added.max(axis=1).argmax()] in ("Fp1", "Fp2")
    assert 70e-6 < added.max() < 130e-6
    with pytest.raises(ValueError, match="write 10 µV as 10e-6"):
        simulate_raw(muscle=10)


def test_simulated_muscle_is_focal_bursty_and_of_many_shapes():
    peaks = []
    for seed in range(20):
        data = simulate_raw(duration=30, offset=-30, muscle=10e-6, rng=seed).get_data()
        sizes = data.std(axis=1)
        assert sizes.max() == pytest.approx(10e-6)
        assert sizes[0] < sizes.max() / 5  # Cz is far from every muscle
        assert stats.kurtosis(data[sizes.argmax()]) > 1
        freqs, power = signal.welch(data[sizes.argmax()], 250, nperseg=50)
        peaks.append(freqs[power.argmax()])
    assert 15 <= min(peaks) <= 35
    assert 55 <= max(peaks) <= 95
