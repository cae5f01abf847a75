"""Importing the package leaves MNE as it was, and no fit depends in silence on its notes."""

import json
import pickle
import subprocess
import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_spectral_confounds as msc

CALLS = """
import copy, pickle, sys, warnings
import mne, numpy as np
if sys.argv[1] == "with":
    import mne_spectral_confounds
folder = sys.argv[2]
mne.set_log_level("warning")
raw = mne.io.read_raw(f"{folder}/sub-1_task-a_eeg.fif", preload=True)
broken = mne.io.read_raw(f"{folder}/sub-2_task-a_eeg.fif")
own = raw.copy()
own.info["temp"] = {"mine": 1}
epochs = mne.make_fixed_length_epochs(raw, 4, preload=True)
freqs = np.arange(5, 30.0, 5)
tfr = lambda inst=epochs, **options: inst.compute_tfr("morlet", freqs, decim=10, **options)

def saved(spectrum):
    spectrum.save(f"{folder}/{sys.argv[1]}.h5")
    return mne.time_frequency.read_spectrum(f"{folder}/{sys.argv[1]}.h5")

calls = {
    "default": lambda: raw.compute_psd(),
    "positional": lambda: raw.compute_psd("welch", 1, 40, 2, 20, ["Cz"]),
    "list": lambda: raw.compute_psd(window=list(np.hanning(256)), n_fft=256),
    "dpss": lambda: raw.compute_psd(window=("dpss", 200)),
    "segments": lambda: raw.compute_psd(average=False),
    "complex": lambda: epochs.compute_psd(output="complex"),
    "evoked": lambda: epochs.average().compute_psd(),
    "broken sidecar": lambda: broken.compute_psd(),
    "temp": lambda: own.compute_psd(),
    "temp of power": lambda: tfr(own),
    "a warning": lambda: raw.compute_psd(n_fft=256, n_per_seg=128, picks="all", tmax=1e3),
    "a long filter": lambda: raw.copy().filter(0.01, 30, picks=["Cz"]).get_data(),
    "filtered": lambda: raw.copy().filter(1, 30, picks=["Cz"]).compute_psd(),
    "wrong filter": lambda: raw.copy().filter(1, 500),
    "wrong fmax": lambda: raw.compute_psd(fmax=500),
    "wrong keyword": lambda: raw.compute_psd(windo="hann"),
    "wrong wavelets": lambda: tfr(n_cycles=500),
    "itc": lambda: tfr(average=True, return_itc=True)[1],
    "stockwell": lambda: epochs.compute_tfr("stockwell", (5, 20), decim=10),
    "shifted": lambda: tfr().shift_time(-1),
    "some epochs": lambda: epochs[:5].compute_psd() == epochs.compute_psd()[:5],
    "a crop": lambda: raw.copy().crop(5, 20).compute_psd() == raw.compute_psd(tmin=5, tmax=20),
    "copies": lambda: raw.compute_psd() == copy.deepcopy(raw.compute_psd()),
    "channels": lambda: repr(raw.compute_psd().info["chs"]),
}
if mne.utils.check_version("h5io"):
    calls["saved"] = lambda: saved(raw.compute_psd()) == raw.compute_psd()
outcomes = {}
for name, call in calls.items():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "__array__")  # an old h5py's, for each entry that is read
        try:
            result = call()
        except Exception as error:
            result = repr(error)
    outcomes[name] = result, [(str(x.message), x.filename, x.lineno) for x in caught]
with open(f"{folder}/{sys.argv[1]}.pickle", "wb") as file:
    pickle.dump(outcomes, file)
"""

WITHOUT_THE_PACKAGE = """
import pickle, sys, mne
with open(sys.argv[1], "rb") as file:
    spectrum = pickle.load(file)
own = mne.io.read_raw(sys.argv[2]).compute_psd()
assert own == spectrum and "mne_spectral_confounds" not in sys.modules
with open(sys.argv[1], "wb") as file:
    pickle.dump((spectrum.copy(), own), file)
"""


@pytest.fixture
def path(tmp_path):
    """A recording whose low-pass of 30 Hz stands only in its sidecar."""
    raw = msc.confounds.simulate_raw(["Cz", "Pz"], duration=40, sfreq=200, rng=0)
    for name in ("sub-1", "sub-2"):
        raw.save(tmp_path / f"{name}_task-a_eeg.fif")
    (tmp_path / "sub-1_task-a_channels.tsv").write_text("name\thigh_cutoff\nCz\t30\nPz\t30\n")
    (tmp_path / "sub-2_task-a_eeg.json").mkdir()
    return tmp_path / "sub-1_task-a_eeg.fif"


def flags(result):
    return set(",".join(result.to_data_frame()["flags"]).split(","))


def test_mne_gives_the_same_with_and_without_the_import(path):
    outcomes = []
    for how in ("without", "with"):
        subprocess.run([sys.executable, "-c", CALLS, how, path.parent], check=True)
        outcomes.append(pickle.loads(path.with_name(f"{how}.pickle").read_bytes()))
    plain, patched = outcomes
    for name, (expected, warnings) in plain.items():
        result, ours = patched[name]
        assert mne.utils.object_diff(result, expected) == "", name
        assert np.all(result == expected), name
        assert ours == warnings, name
    assert (
        patched["temp"][0].info["temp"] == patched["temp of power"][0].info["temp"] == {"mine": 1}
    )
    assert "temp" not in patched["default"][0].info
    assert all("Error" in plain[name][0] for name in plain if name.startswith("wrong"))
    assert plain["some epochs"][0] is True
    assert plain["a long filter"][1]


def test_a_spectrum_from_another_process_gives_the_same_fit_or_a_flag(path, tmp_path):
    raw = mne.io.read_raw(path)
    raw.info["temp"] = "the user's"
    expected = raw.compute_psd().fit_aperiodic()
    assert (expected.settings["passband"][1], "unknown_filters" in flags(expected)) == (30, False)
    (file := tmp_path / "spectrum.pickle").write_bytes(
        pickle.dumps(mne.io.read_raw(path).compute_psd())
    )
    subprocess.run([sys.executable, "-c", WITHOUT_THE_PACKAGE, file, path], check=True)
    travelled, foreign = pickle.loads(file.read_bytes())
    assert_allclose(travelled.fit_aperiodic().exponent, expected.exponent)
    for result in (foreign.fit_aperiodic(), foreign.band_ratio("theta", "alpha")):
        assert "unknown_filters" in flags(result)
    mended = foreign.fit_aperiodic(inst=raw)
    assert_allclose(mended.exponent, expected.exponent)
    assert "unknown_filters" not in flags(mended)


def test_an_unreadable_sidecar_is_flagged(path):
    raw = mne.io.read_raw(path.with_name("sub-2_task-a_eeg.fif"))
    for fit in (raw.fit_aperiodic(), raw.compute_psd().fit_aperiodic()):
        assert "unknown_filters" in flags(fit)
        assert "sub-2_task-a_eeg.json" in " ".join(fit.settings["notes"])


def test_the_note_follows_a_channel_that_is_renamed(path):
    path.with_name("sub-1_task-a_channels.tsv").write_text("name\thigh_cutoff\nCz\t30\nPz\t35\n")
    spectrum = mne.io.read_raw(path).compute_psd().pick(["Pz"])
    mne.rename_channels(spectrum.info, {"Pz": "back"})
    assert spectrum.fit_aperiodic().settings["passband"][1] == 35


def test_a_spectrum_that_was_saved_with_the_first_version_keeps_its_filters(path):
    raw = mne.io.read_raw(path)
    spectrum = raw.compute_psd.__wrapped__(raw)
    stamp = {"is_raw": True, "start": 0, "stop": 40, "filters": {"": [0, 25]}, "notes": []}
    spectrum.info["temp"] = f"mne-spectral-confounds {json.dumps(stamp)}"
    fit = spectrum.fit_aperiodic()
    assert (fit.settings["passband"], "unknown_filters" in flags(fit)) == ([0, 25], False)


@pytest.mark.filterwarnings("ignore::spectral_common.warning.SpectralWarning")  # of the edges
def test_saved_power_gives_the_same_fit(path, tmp_path):
    pytest.importorskip("h5io")
    raw, read = mne.io.read_raw(path), mne.time_frequency
    epochs = mne.make_fixed_length_epochs(raw, 8, preload=True)
    freqs = np.arange(4, 41.0)
    for number, (power, reader) in enumerate(
        [
            (raw.compute_psd(), read.read_spectrum),
            (epochs.compute_psd("welch"), read.read_spectrum),
            (raw.compute_tfr("morlet", freqs, decim=200), read.read_tfrs),
            (epochs.compute_tfr("morlet", freqs, decim=200), read.read_tfrs),
            (epochs.compute_tfr("morlet", freqs, decim=200, average=True), read.read_tfrs),
        ]
    ):
        power.save(file := tmp_path / f"{number}-tfr.h5")
        fit, expected = reader(file).fit_aperiodic(), power.fit_aperiodic()
        assert_allclose(fit.offset, expected.offset)
        assert flags(fit) == flags(expected)
        assert not flags(fit) & {"unknown_filters", "unknown_wavelets"}
