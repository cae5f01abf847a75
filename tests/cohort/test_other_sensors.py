import edfio
import mne
import numpy as np
import pytest

from mne_spectral_confounds.signals.channels.names import template
from mne_spectral_confounds.signals.channels.sensors import other_sensors, strangers

CAP = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2"]
MAKERS = {
    "eog": "EOG(L), EEG LOC-REF, E1-M2, E2:M1, VEOGL, hEOG, LO1, IO2, POL PG1, Left Eye, EOGright",
    "ecg": "EEG EKG1-REF, ECG II, POL ECG, ECGL",
    "emg": "Chin1-Chin2, Lchin, EMGchin, Leg 1, RLEG+, LAT, submental, Corrugator",
    "misc": "POL $A1, POL X1, POL E, POL DC03, BIP1, AUX 3, EXG7, Erg1, GSR2, x_dir, THOR RES, "
    "ABDO RES, Effort THO, Flow Patient, H.R., OX stat, SaO2, PulseRate, Position, Sum, "
    "Packet Counter, CQ_AF3, GYROX, MKR+, PhotoSensor, EtCO2, Battery Level, STI 014, PPG, "
    "EEG 23A-23R",
}


@pytest.mark.parametrize("kind", MAKERS)
def test_what_makers_call_their_other_sensors(kind):
    labels = MAKERS[kind].split(", ")
    assert other_sensors(["EEG Fz-Ref", "C3-M2", *labels]) == dict.fromkeys(labels, kind)


@pytest.mark.parametrize(
    "labels",
    [
        template().ch_names,
        template("biosemi256").ch_names,
        template("GSN-HydroCel-129").ch_names,
        [f"POL {shaft}{n}" for shaft in ("A", "X", "E", "LAT", "HR") for n in range(1, 9)],
        ["EXG 1", "EXG 2"],
        [*CAP, "T1", "SP2", "Cb1", "EEG 26-REF", "Left mastoid", "Channel 9", "FP1-F7", "POL T9"],
    ],
)
def test_electrodes_stay(labels):
    assert not other_sensors(labels)
    assert not strangers(labels)


def test_other_sensors_are_named_and_stay_out_of_the_average(simulate, save, measure, tmp_path):
    raw = simulate(channels=[*CAP, "POL X1", "Wristband"])
    raw.apply_function(lambda x: 100 * np.diff(x, prepend=0), picks=["POL X1", "Wristband"])
    expected = raw.copy().pick(CAP).fit_aperiodic(reference="average").exponent
    in_a_script = raw.copy().drop_channels("Wristband").fit_aperiodic(reference="average")
    np.testing.assert_allclose(in_a_script.exponent, expected, atol=1e-4)
    path = save(tmp_path / "in" / "a_raw.fif", raw)
    outputs = measure(path, reference="average")
    np.testing.assert_allclose(outputs.features["exponent"], expected, atol=1e-4)
    assert list(outputs[0].left_out) == ["Wristband", "POL X1"]
    overruled = measure(path, picks=["eeg", "Wristband", "POL X1"])
    assert overruled[0].ch_names == raw.ch_names


def test_an_eog_typed_as_eeg_serves_rejection(simulate, save, measure, tmp_path):
    raw = simulate(channels=["Cz", "VEOG"])
    raw.apply_function(lambda x: x / 10 + 4e-4 * (np.arange(len(x)) == 1344), picks="VEOG")
    outputs = measure(save(tmp_path / "in" / "a.edf", raw), reject={"eog": 250e-6})
    assert outputs[0].clean_seconds == pytest.approx(29, abs=0.1)
    assert outputs[0].ch_names == ["Cz"]


def test_a_file_without_eeg_says_so(save, measure, tmp_path):
    raw = mne.io.RawArray(np.ones((1, 1000)), mne.create_info(["ECG"], 100, "eeg"))
    status = measure(save(tmp_path / "in" / "heart_raw.fif", raw)).status["status"][0]
    assert status.startswith("its only channel, ECG, is no brain channel")


def test_a_slower_sensor_is_named_and_serves_rejection(simulate, measure, tmp_path):
    eeg = simulate().get_data()[0] * 1e5
    blink = 400 * np.exp(-(((np.arange(30 * 32) / 32 - 10.5) / 0.1) ** 2))
    rates = {"C3": (eeg, 128), "EOG(L)": (blink, 32), "ECG": (np.repeat(eeg, 2), 256)}
    signals = [
        edfio.EdfSignal(data, rate, label=label, physical_dimension="uV")
        for label, (data, rate) in rates.items()
    ]
    (path := tmp_path / "in" / "a.edf").parent.mkdir()
    edfio.Edf(signals).write(path)
    assert list(measure(path)[0].left_out) == ["EOG(L)", "ECG"]
    assert measure(path, reject={"eog": 250e-6})[0].clean_seconds == 29
    assert "sampled faster" in measure(path, reject={"ecg": 1e-3})[0].status
    assert measure(path, picks="ECG")[0].sfreq == 256
