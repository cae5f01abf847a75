"""A recording is measured from its own samples and sidecars, and from nothing else's."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import mne_spectral_confounds as msc


def exponents(outputs):
    return outputs.features.groupby("participant_id")["exponent"].mean().to_dict()


def of(raw):
    return pytest.approx(raw.fit_aperiodic(verbose="error").exponent.mean(), abs=1e-3)


def write_eeglab(path, raw, data_name):
    sites = np.array([(name,) for name in raw.ch_names], dtype=[("labels", "O")])
    header = {"nbchan": 2.0, "trials": 1.0, "pnts": float(raw.n_times), "srate": 128.0}
    header |= {"xmin": 0.0, "xmax": raw.times[-1], "data": data_name, "chanlocs": sites}
    savemat(path, {"EEG": header | {"event": np.zeros((0, 0))}}, appendmat=False)
    (1e6 * raw.get_data()).astype("<f4").T.tofile(path.with_suffix(".fdt"))


@pytest.mark.parametrize("ending", [".vhdr", ".set"])
@pytest.mark.parametrize("name", ["a", "c"])
def test_a_renamed_header_reads_its_own_samples(ending, name, simulate, save, measure, tmp_path):
    (folder := tmp_path / "in").mkdir()
    first, second = simulate(1.0), simulate(2.0, seed=1)
    if ending == ".set":
        write_eeglab(folder / "b.set", first, "b.fdt")
        write_eeglab(folder / f"{name}.set", second, "b.fdt")
    else:
        save(folder / "b.vhdr", first)
        for path in list(save(tmp_path / "old" / "b.vhdr", second).parent.iterdir()):
            path.rename(folder / f"{name}{path.suffix}")
    (folder / f"{name}_channels.tsv").write_text("name\thigh_cutoff\nCz\t45\nPz\t45\n")
    outputs = measure(folder)
    assert exponents(outputs) == {"b": of(first), name: of(second)}
    assert outputs[sorted(["b", name]).index(name)].passband[1] == 45

    (folder / name).with_suffix(".fdt" if ending == ".set" else ".eeg").unlink()
    status = measure(folder).status.set_index("participant_id")["status"]
    assert status["b"] == "ok"
    assert f"which belongs to b{ending}" in status[name]


def test_a_renamed_fif_does_not_continue_in_anothers_parts(simulate, measure, tmp_path):
    raw, folder = simulate(duration=1500), tmp_path / "in"
    folder.mkdir()
    raw.save(folder / "a_raw.fif", split_size="2MB")
    (folder / "a_raw.fif").rename(folder / "b_raw.fif")
    raw.save(folder / "a_raw.fif", split_size="2MB", overwrite=True)
    status = measure(folder).status.set_index("participant_id")["status"]
    assert status["a"] == "ok"
    assert "continues in a_raw-1.fif, which belongs to a_raw.fif" in status["b"]


@pytest.mark.parametrize("applied", [False, True])
def test_a_retyped_channel_leaves_the_average_reference(applied, simulate, save, measure, tmp_path):
    raw = simulate(channels=["Fz", "Cz", "Pz", "Oz"]).set_eeg_reference(projection=True)
    raw = raw.apply_proj() if applied else raw
    path = save(tmp_path / "in" / "sub-1_meg.fif", raw)
    rows = "name\ttype\nFz\tEEG\nCz\tEEG\nPz\tEEG\nOz\tHEOG\n"
    path.with_name("sub-1_channels.tsv").write_text(rows)
    three = mne.io.RawArray(raw.get_data()[:3], mne.create_info(raw.ch_names[:3], 128, "eeg"))
    expected = three.fit_aperiodic(reference=None if applied else "average", verbose="error")
    assert_allclose(measure(path).features["exponent"], expected.exponent, atol=1e-4)


def test_what_bids_provides_for_is_passed_over_without_a_warning(study, save, tmp_path):
    person = study / "sub-01"
    save(person / "meg" / "sub-01_task-noise_meg.fif")
    save(person / "emg" / "sub-01_task-rest_emg.edf")
    save(study / "sub-02" / "eeg" / "sub-02_task-noise_eeg.edf")  # a task of listening to noise
    for name in ("meg/sub-01_acq-calibration_meg.dat", "nirs/sub-01_task-rest_nirs.snirf"):
        (person / name).parent.mkdir(exist_ok=True)
        (person / name).write_text("1 2 3\n" * 20_000)
    results = msc.run_cohort(study, tmp_path / "out", progress=False)
    assert results.status["task"].tolist() == ["rest", "noise", "rest", "rest"]
    assert results.passed_over["status"].str.contains("empty room|EMG").tolist() == [True] * 2
