import mne
import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import welch

import mne_spectral_confounds as msc
from mne_spectral_confounds.cli import main
from mne_spectral_confounds.protocols import clean_raw
from mne_spectral_confounds.signals.preprocessing.cleaning.line_noise import zapline

pytest.importorskip("mne_icalabel")
pytestmark = pytest.mark.filterwarnings("ignore:The cleaned recording is rated")

CHILDREN = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()


def simulate(duration=40):
    """Independent sources, spread smoothly over the 10-20 electrodes."""
    raw = msc.confounds.simulate_raw(19, duration=duration, sfreq=128, peaks=[(10, 0.8, 2)], rng=0)
    places = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    mixing = np.exp(-((places[:, np.newaxis] - places) ** 2).sum(axis=-1) / 0.08**2)
    return mne.io.RawArray(mixing / np.linalg.norm(mixing, axis=1) @ raw.get_data(), raw.info)


def level(raw):
    power = welch(raw.get_data(), 128, nperseg=128)[1]
    return 10 * np.log10(power[:, 50].mean())


def test_planted_faults_are_removed_and_recorded():
    sound = simulate()
    data, rng = sound.get_data(), np.random.default_rng(1)
    data += np.outer(rng.uniform(4e-6, 8e-6, 19), np.sin(2 * np.pi * 50 * sound.times))
    flat, noisy = map(sound.ch_names.index, ("C3", "P4"))
    data[flat], data[noisy] = 0, rng.normal(0, 60e-6, sound.n_times)
    raw = mne.io.RawArray(data.copy(), sound.info)
    result = clean_raw(raw)
    assert result.bad_channels["C3"] == "flat"
    assert set(result.interpolated) == set(result.bad_channels) == {"C3", "P4"}
    assert result.line_freq == 50
    assert level(raw) - level(result.raw) > 10
    truth = sound.copy().filter(1, 30).get_data(["C3", "P4"])
    found = result.raw.copy().filter(1, 30).get_data(["C3", "P4"])
    assert all(np.corrcoef(*pair)[0, 1] > 0.8 for pair in zip(truth, found, strict=True))
    assert result.raw.fit_aperiodic().exponent.mean() == pytest.approx(1.5, abs=0.1)
    assert result.raw.info["highpass"] == 0.5
    assert "C3 (flat)" in repr(result)
    np.testing.assert_array_equal(raw.get_data(), data)


def test_a_pause_in_all_channels_is_no_bad_channel():
    raw = simulate(50)
    raw[:, 128 * 10 : 128 * 20] = 0
    result = clean_raw(raw)
    assert result.bad_channels == {}
    (mark,) = result.raw.annotations
    assert (mark["description"], mark["onset"], mark["duration"]) == ("BAD_outage", 10, 10)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda raw: raw.crop(0, 20), {}, "ICA needs at least 30 s"),
        (lambda raw: raw.pick(raw.ch_names[:6]), {}, "needs 8 good EEG channels"),
        (lambda raw: raw.rescale(1e6), {}, "microvolts"),
        (lambda raw: raw, {"max_sd": 25}, "max_sd=25"),
    ],
)
def test_what_cannot_be_cleaned_is_named(spoil, options, message):
    with pytest.raises(ValueError, match=message):
        clean_raw(spoil(simulate()), **options)


def test_run_cleans_before_it_measures(tmp_path):
    raw = simulate()
    raw[raw.ch_names.index("C3"), :] = 0
    (tmp_path / "in").mkdir()
    raw.save(tmp_path / "in" / "sub-1_eeg.fif")
    assert main(["run", tmp_path / "in", tmp_path / "out", "--clean"]) == 0
    outputs = msc.read_outputs(tmp_path / "out")
    assert outputs.tables["cleaning"]["bad_channels"].tolist() == ["C3 (flat)"]
    assert set(outputs.features["status"]) == {"ok"}
    assert "ICLabel" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_only_what_is_cleaned_changes():
    raw = simulate().set_eeg_reference(["Cz"])
    others = 1e-3 + np.random.default_rng(0).normal(0, 1e-5, (3, raw.n_times))
    info = mne.create_info(["DBS1", "LFP", "EOG"], 128, ["dbs", "seeg", "eog"])
    raw.add_channels([mne.io.RawArray(others, info)], force_update_info=True)
    result = clean_raw(raw)
    np.testing.assert_array_equal(result.raw.get_data()[-3:], others)
    assert "Cz" not in result.bad_channels
    assert not result.raw.get_data("Cz").any()


def test_the_hum_beyond_a_join_does_not_reach_across_it():
    rng, times = np.random.default_rng(0), np.arange(40 * 200) / 200
    phase = np.pi * (times // 5 % 2)  # it jumps at every join
    signal = rng.normal(size=(12, len(times)))
    data = signal + np.outer(rng.uniform(10, 20, 12), np.sin(2 * np.pi * 50 * times + phase))
    crossed = data.copy()
    zapline(crossed, 200, 50)
    zapline(data, 200, 50, joins=np.arange(1000, 8000, 1000))
    beside = (np.abs((times + 2.5) % 5 - 2.5) - 0.15) ** 2 < 0.1**2
    assert np.std((data - signal)[:, beside]) < 0.6 * np.std((crossed - signal)[:, beside])


def test_the_line_of_a_childs_recording_falls(shared):
    contents = loadmat(min((shared / "data/children").glob("*.mat")))
    (data,) = (value for name, value in contents.items() if not name.startswith("_"))
    raw = mne.io.RawArray(data.T * 1e-7, mne.create_info(CHILDREN, 128, "eeg"))
    assert level(raw) - level(clean_raw(raw).raw) > 10


def test_a_clean_recording_keeps_its_exponent(shared):
    raw = mne.io.read_raw(min((shared / "data/ds004504").glob("sub-037/eeg/*.edf")), preload=True)
    before, after = (
        inst.fit_aperiodic(fmax=30, verbose="error").exponent for inst in (raw, clean_raw(raw).raw)
    )
    assert abs(np.mean(after - before)) < 0.1
