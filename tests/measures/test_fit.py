import copy
import dataclasses
import subprocess
import sys
from datetime import UTC, date, datetime
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_spectral_confounds as msc
from spectral_decomposers import Fooof

METHODS = ["fooof", "irasa", "alphabell", "censored"]


def test_known_parameters(make_spectrum):
    fit = make_spectrum().fit_aperiodic()
    assert_allclose(fit.exponent, [1, 1.5, 2], atol=0.01)
    assert_allclose(fit.offset, -10, atol=0.02)
    assert np.isnan(fit.knee).all()
    assert list(fit.peaks.columns) == ["ch_name", "cf", "pw", "bw"]
    assert_allclose(fit.peaks[["cf", "pw", "bw"]], [[10, 0.8, 2]] * 3, atol=0.05)
    assert_array_equal(fit.freqs, np.arange(2, 40.5, 0.5))
    assert_allclose(fit.get_data("model"), fit.get_data(), rtol=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_parts_add_up(make_raw, method):
    fit = make_raw(2, 30).fit_aperiodic(method)
    total, background = fit.get_data("total"), fit.get_data("aperiodic")
    assert_allclose(fit.get_data("periodic") + background, total)
    assert_allclose(fit.get_data("flattened") * background, total)


@pytest.mark.parametrize(
    ("welch", "theirs"),
    [
        (None, {"n_fft": 500, "n_overlap": 250, "window": "hann"}),
        (
            msc.Welch(1, 0, pad_to=4, window="hamming", average="median"),
            {"n_fft": 1000, "n_per_seg": 250, "average": "median"},
        ),
    ],
)
def test_spectrum_equals_mnes(make_raw, welch, theirs):
    raw = make_raw(2, 30)
    expected = raw.compute_psd(fmin=2, fmax=40, tmin=3, tmax=24, **theirs).get_data()
    fit = raw.fit_aperiodic(welch=welch, tmin=3, tmax=24, verbose="error")
    assert_allclose(fit.get_data(), expected)


@pytest.mark.parametrize("method", ["fooof", "irasa"])
def test_epochs_keep_their_rows_and_numbers(make_raw, method):
    data = np.stack([make_raw(3, 20, exponent=e).get_data() for e in (1, 0.5, 2, 1.5)])
    epochs = mne.EpochsArray(data, make_raw(3, 2).info).drop([1])
    spectrum = epochs.compute_psd("welch", n_fft=500, n_overlap=250)
    for fit in (epochs.fit_aperiodic(method), spectrum.fit_aperiodic(method, inst=epochs)):
        assert_allclose(fit.exponent, np.repeat([[1], [2], [1.5]], 3, axis=1), atol=0.2)
        table = fit.to_data_frame().set_index(["epoch", "ch_name"])
        assert table.exponent[2, "F3"] == fit.exponent[1, 2]
        assert set(fit.peaks.epoch) == {0, 2, 3}
    assert spectrum.average().fit_aperiodic(method, inst=epochs).exponent.shape == (3,)


def test_irasa_shortens_the_default_window_to_fit_an_epoch(make_raw):
    epochs = mne.make_fixed_length_epochs(make_raw(2), 2)
    fit = epochs.compute_psd().average().fit_aperiodic("irasa", inst=epochs)
    assert fit.settings["welch"]["seconds"] == pytest.approx(2 / 1.9, abs=0.01)
    assert_allclose(fit.exponent, 1.5, atol=0.15)
    with pytest.raises(ValueError, match="Too little clean data"):
        epochs.fit_aperiodic("irasa", welch=msc.Welch(2))


def test_inst_must_be_there_and_be_the_same_data(make_raw):
    spectrum = make_raw(2, 30).compute_psd(fmax=30)
    with pytest.raises(ValueError, match="Pass inst=raw"):
        spectrum.fit_aperiodic("irasa")
    assert spectrum.fit_aperiodic("irasa", inst=make_raw(2, 30)).freqs[-1] <= 30
    with pytest.warns(msc.SpectralWarning, match="other_data"):
        spectrum.fit_aperiodic("irasa", inst=make_raw(2, 30, exponent=1))


def test_rejection_equals_epoching_in_mne(make_raw):
    raw = make_raw(3, 40)
    data = raw.get_data()
    data[1, 3000:3010] += 1e-3
    raw = mne.io.RawArray(data, raw.info)
    epochs = mne.make_fixed_length_epochs(raw, 2, overlap=1, preload=True)
    by_epoch = epochs.fit_aperiodic(reject=3e-4, verbose="error")
    epochs.drop_bad({"eeg": 3e-4})
    fit = raw.fit_aperiodic(reject=3e-4)
    assert_array_equal(by_epoch.selection, epochs.selection)
    expected = epochs.compute_psd("welch", 2, 40, n_fft=500, window="hann").average()
    assert_allclose(fit.get_data(), expected.get_data())
    assert "because of Fp2" in repr(fit)
    with pytest.raises(ValueError, match=r"Too little clean data.*threshold"):
        raw.fit_aperiodic(reject=1e-6)


@pytest.mark.parametrize("method", ["fooof", "irasa"])
def test_reading_in_pieces_changes_nothing(make_raw, tmp_path, monkeypatch, method):
    make_raw(4, 40).set_annotations(mne.Annotations(11, 2, "BAD")).save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    options = {"reference": "average", "reject": 1e-4, "picks": [2, 0], "verbose": "error"}
    whole = raw.fit_aperiodic(method, **options)
    monkeypatch.setattr("mne_spectral_confounds.signals.preprocessing.spans._IN_MEMORY", 0)
    monkeypatch.setattr("mne_spectral_confounds.signals.preprocessing.spans._PIECE", 5000)
    pieces = raw.fit_aperiodic(method, n_jobs=2, **options)
    assert whole.settings["clean_seconds"] < 38
    assert_allclose(pieces.get_data(), whole.get_data())
    assert_allclose(pieces.exponent, whole.exponent, atol=1e-5)
    assert not raw.preload


def test_named_reference_equals_mnes(make_raw):
    raw = make_raw(["A1", "A2", "T3", "Cz"], 30)
    fit = raw.fit_aperiodic(picks=["T7", "Cz"], reference=["A1", "A2"])
    expected = raw.set_eeg_reference(["A1", "A2"]).fit_aperiodic(picks=[2, 3])
    assert_allclose(fit.get_data(), expected.get_data())


def test_settings_repeat_the_fit(make_raw):
    raw = make_raw(2, 30).filter(None, 50)
    fit = raw.fit_aperiodic("irasa", ignore=(20, 22), tmax=25, welch=msc.Welch(1.5))
    settings = fit.settings
    keys = ("fmin", "fmax", "ignore", "tmin", "tmax", "reject", "reference", "welch")
    again = raw.fit_aperiodic(
        settings["method"], **{key: settings[key] for key in keys}, **settings["method_settings"]
    )
    assert_array_equal(again.exponent, fit.exponent)
    assert settings["versions"]["mne-spectral-confounds"] == msc.__version__


def test_result_is_immutable_and_the_input_untouched(make_spectrum):
    spectrum = make_spectrum()
    before = spectrum.get_data()
    fit = spectrum.fit_aperiodic(Fooof(max_n_peaks=2))
    with pytest.raises(ValueError, match="read-only"):
        fit.exponent[0] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.info = None
    table, peaks = fit.to_data_frame(), fit.peaks
    table.loc[0, "exponent"] = peaks.loc[0, "cf"] = fit.settings["fmin"] = -1
    fit.get_data()[:] = -1
    assert min(fit.exponent[0], fit.peaks.cf[0], fit.settings["fmin"], fit.get_data().min()) > 0
    assert_array_equal(spectrum.get_data(), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "foof"}, "method='foof' is unknown.*fooof"),
        ({"max_peaks": 3}, "no setting 'max_peaks'"),
        ({"fmin": 50}, r"fmin \(50 Hz\).*below fmax"),
        ({"fmin": 10, "fmax": 11}, "Only 3 frequency bins"),
        ({"ignore": [(52, 48)]}, "low < high"),
        ({"picks": "meg"}, "leaves no channel.*only eeg"),
        ({"picks": [7]}, "indices below 2"),
        ({"exclude": ["Oz"]}, "exclude names Oz"),
        ({"reference": ["M1"]}, "reference names M1"),
        ({"reject": 150}, "in volts"),
        ({"tmax": 99}, "within the data, 0 to 10"),
        ({"welch": 4}, r"Welch\(seconds=4\)"),
        ({"n_jobs": 0}, "n_jobs=0"),
    ],
)
def test_wrong_arguments(make_raw, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_raw(2, 10).fit_aperiodic(**options)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_data_frame(), second.to_data_frame())
    pd.testing.assert_frame_equal(first.peaks, second.peaks)
    for part in ("total", "aperiodic", "model"):
        assert_array_equal(first.get_data(part), second.get_data(part))
    assert first.settings == second.settings
    assert first.info["bads"] == second.info["bads"]
    assert repr(first) == repr(second)


@pytest.mark.parametrize("method", METHODS)
def test_save_and_read(make_raw, tmp_path, method):
    raw = make_raw(["Fz", "Cz", "Pz", "Ώ a/b: a label of many letters"], 24)
    raw.apply_function(lambda x: 0 * x, picks="Cz").set_montage("easycap-M1", on_missing="ignore")
    raw.set_eeg_reference(projection=True).info["bads"] = ["Pz"]
    epochs = mne.make_fixed_length_epochs(raw, 8, proj=False, preload=True).drop([0])
    for obj in (raw, epochs):
        fit = obj.fit_aperiodic(method, exclude=(), verbose="error")
        fit.save(tmp_path / "fit.h5", overwrite=True)
        again = msc.read_aperiodic_fit(tmp_path / "fit.h5")
        assert_same(again, fit)
        assert_same(copy.deepcopy(fit), fit)
        assert_allclose(again.info["chs"][0]["loc"], fit.info["chs"][0]["loc"], atol=1e-7)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.h5"]


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_every_format_opens(version):
    fit = msc.read_aperiodic_fit(Path(__file__).with_name(f"format-{version}.h5"))
    assert fit.ch_names == ["Fz", "Cz", "Pz"]
    assert list(fit.status) == ["ok", "flat", "ok"]
    assert_allclose(fit.exponent, [1, np.nan, 2], atol=0.01)
    assert_allclose(fit.peaks.cf, 10, atol=0.05)
    assert fit.band_ratio("theta", "beta", verbose="error")[2] > 10


def test_a_saved_fit_holds_no_personal_detail(make_raw, tmp_path):
    raw = make_raw(4, 20).set_montage("easycap-M1").set_meas_date(datetime(2060, 1, 2, tzinfo=UTC))
    raw.info["subject_info"] = {"last_name": "Secret", "birthday": date(1961, 2, 3)}
    raw.info["device_info"] = {"type": "amplifier", "serial": "Secret", "site": "Secret"}
    raw.info.update(description="Secret", experimenter="Secret", proj_name="Secret")
    raw.fit_aperiodic().save(tmp_path / "fit.h5")
    assert b"Secret" not in (tmp_path / "fit.h5").read_bytes()
    info = msc.read_aperiodic_fit(tmp_path / "fit.h5").info
    assert info["subject_info"] is info["meas_date"] is None
    assert len(info["dig"]) == 3  # the landmarks, and nothing of the head's shape


def test_bad_files(make_spectrum, tmp_path):
    fit, path = make_spectrum().fit_aperiodic(), tmp_path / "fit.h5"
    fit.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fit.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        msc.read_aperiodic_fit(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match="damaged"):
        msc.read_aperiodic_fit(path)


def test_plots_show_the_numbers(make_spectrum):
    fit = make_spectrum((1, 1.5, 2, np.nan)).fit_aperiodic(verbose="error")
    (panel,) = fit.plot("Fp2", show=False).axes
    curves = {line.get_label(): line.get_ydata() for line in panel.lines}
    assert_allclose(curves["Aperiodic"], fit.get_data("aperiodic")[1])
    assert panel.get_ylabel() == "Power (V²/Hz)"
    _, panel = plt.subplots()
    fit.plot_topomap(axes=panel, show=False)
    assert np.isfinite(panel.images[0].get_array()).any()
    assert_allclose(panel.images[0].get_clim(), (1, 2), atol=0.01)
    with pytest.raises(ValueError, match="no fit to plot: non_finite"):
        fit.plot("F4")


def test_meg_types_get_a_map_each(make_raw):
    places = np.repeat(np.random.default_rng(0).normal([0, 0, 0.06], 0.04, (5, 3)), 3, axis=0)
    raw = make_raw([f"MEG {i}" for i in range(15)], 20, kind=["mag", "grad", "grad"] * 5)
    for channel, place in zip(raw.info["chs"], places, strict=True):
        channel["loc"][:3] = place
    fit = raw.apply_function(lambda x: x * 1e-7).fit_aperiodic()
    maps = {panel.get_title(): panel for panel in fit.plot_topomap("offset", show=False).axes}
    pairs = fit.offset.reshape(5, 3)[:, 1:].mean(axis=1)
    assert_allclose(maps["grad"].images[0].get_clim(), (pairs.min(), pairs.max()))
    assert len(fit.plot(show=False).axes) == 2
    for result in (
        raw.fit_aperiodic(verbose="error"),
        msc.band_power(raw, "beta", verbose="error"),
    ):
        panel, _ = result.plot_topomap(ch_type="mag", names=raw.ch_names, show=False).axes
        assert [text.get_text() for text in panel.texts] == raw.ch_names[::3]
        with pytest.raises(ValueError, match="ch_type='eeg'"):
            result.plot_topomap(ch_type="eeg")


def test_notebook_view_escapes_labels(make_raw):
    html = make_raw(["<b>x", "y"], 20).fit_aperiodic()._repr_html_()
    assert "&lt;b&gt;x" in html
    assert "<b>x" not in html


def test_import_is_silent_and_light():
    code = (
        # MNE 1.10 loads numba and pyplot itself, with the classes that we extend.
        "import sys; from mne import BaseEpochs; of_mne = set(sys.modules);"
        "import mne_spectral_confounds; ours = set(sys.modules) - of_mne;"
        "heavy = 'numba fooof yasa pandas sklearn semopy mne_bids h5py matplotlib.pyplot ';"
        "heavy += 'scipy.signal scipy.stats';"
        "sys.exit(' '.join(name for name in heavy.split() if name in ours) or 0)"
    )
    done = subprocess.run([sys.executable, "-W", "error", "-c", code], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
