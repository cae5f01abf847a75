import mne
import numpy as np
import pytest

from mne_spectral_confounds.signals.channels.names import (
    find_channels,
    standard_name,
    standard_names,
    template,
)
from mne_spectral_confounds.signals.channels.picking import (
    has_position,
    pick_channels,
    with_positions,
)
from mne_spectral_confounds.signals.channels.sensors import is_not_brain


@pytest.mark.parametrize(
    ("label", "site"),
    [
        ("EEG Fp1-REF", "Fp1"),
        ("EEG FP1-LE", "Fp1"),
        ("EEG_Cz", "Cz"),
        ("Fcz.", "FCz"),
        ("T3", "T7"),
        ("EEG T6-A1A2", "P8"),
        ("C3-M2", "C3"),
        ("C3:A2", "C3"),
        ("EEG A1-REF", "A1"),
        ("Fp1-F7", None),
        ("EEG A2-A1", None),
        ("Fpz-Cz", None),
        ("E12", None),
        ("", None),
    ],
)
def test_standard_name(label, site):
    assert standard_name(label) == site


def test_auxiliary_labels_and_no_electrode_among_them():
    assert all(map(is_not_brain, ["ECG ECG", "EEG EKG1-REF", "HEOG", "EMG chin", "Resp", "SpO2"]))
    assert not any(map(is_not_brain, template().ch_names))


def test_caps_numbered_in_banks_are_not_taken_for_10_20():
    assert set(standard_names([f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)])) == {None}


def test_an_ambiguous_name_is_refused():
    with pytest.raises(ValueError, match="could be 'C3-A1' or 'C3-A2'"):
        find_channels(["C3-A1", "C3-A2"], ["C3"])


def test_positions_are_the_templates_and_never_replace_the_users():
    info = mne.create_info(["EEG T3-REF", "O1..", "Fp1-F7", "C3"], 100, ["eeg"] * 3 + ["seeg"])
    placed = with_positions(info)
    expected = mne.create_info(["T7", "O1"], 100, "eeg").set_montage(template())
    assert list(has_position(placed)) == [True, True, False, False]
    for ours, theirs in zip(placed["chs"], expected["chs"], strict=False):
        np.testing.assert_allclose(ours["loc"][:3], theirs["loc"][:3])
    assert not has_position(info).any()
    info["chs"][0]["loc"][:3] = 0.05
    assert list(has_position(with_positions(info))) == [True, False, False, False]


def test_picks():
    info = mne.create_info(list("abcde"), 100, ["eeg", "mag", "stim", "grad", "eeg"])
    info["bads"] = ["e"]
    assert pick_channels(info) == [0, 1, 3]
    assert pick_channels(info, "meg") == [1, 3]
    assert pick_channels(info, "eeg", exclude=()) == [0, 4]
    assert pick_channels(info, ["e", "a"]) == [4, 0]
    assert pick_channels(info, np.array([-1, 1]), exclude=["b"]) == [4]
    assert pick_channels(info, slice(2)) == [0, 1]
