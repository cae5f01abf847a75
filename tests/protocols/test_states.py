import mne
import numpy as np
import pytest

from mne_spectral_confounds.signals.events.states import STATES, find_state
from mne_spectral_confounds.signals.sample_ranges import without
from spectral_common.warning import SpectralWarning


def marked(*marks, first_samp=0):
    """100 s at 10 Hz, with marks given as (onset, duration, text)."""
    info = mne.create_info(["Oz"], 10, "eeg")
    raw = mne.io.RawArray(np.zeros((1, 1000)), info, first_samp=first_samp)
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))


SPELLINGS = {
    "eyes_closed": "Eyes Closed|EC|eyes_closed|EYESCLOSED|rest/EC2|instructed_toCloseEyes|"
    "Close your eyes|Augen zu|yeux fermés|Comment/eye closure",
    "eyes_open": "Eyes Open|EO|eyes are open|instructed_toOpenEyes|Augen geöffnet",
    "hyperventilation": "HV start|HVT|Hyperventilation|HV 1 min",
    "photic": "Photic 10 Hz|PHOTO 3Hz",
    "drowsy": "Drowsy|drowsiness|Sleep stage 1|N2",
    "awake": "Awake|Sleep stage W",
    None: "ECG|EOG|rec|closed loop|BAD_eyes closed|eyes open/closed|HVT end|PostHV|not drowsy|"
    "sleep deprived|eyes closed end|T0",
}


@pytest.mark.parametrize("state", SPELLINGS)
def test_a_spelling_starts_its_state_and_no_other(state):
    for text in SPELLINGS[state].split("|"):
        raw = marked((10, 0, text))
        assert [name for name in STATES if find_state(raw, name)] == ([state] if state else []), (
            text
        )


@pytest.mark.parametrize("first_samp", [0, 777])
def test_marks_last_until_something_ends_them(first_samp):
    raw = marked(
        (5, 0, "EC"), (10, 0, "EC"), (20, 0.1, "EO"), (30, 10, "EC"), (35, 10, "EC"),
        (50, 0, "HV start"), (60, 0, "HVT end"), (70, 20, "EC"), (80, 0, "EO"), (95, 1, "EC"),
        first_samp=first_samp,
    )  # fmt: skip
    assert find_state(raw, "eyes_closed") == [(50, 200), (300, 450), (700, 800), (950, 1000)]
    assert find_state(raw, "eyes_open") == [(200, 300), (800, 950)]
    assert find_state(raw, "hyperventilation") == [(500, 600)]


def test_a_labs_own_codes():
    raw = marked((5, 0, "Stimulus/S210"), (20, 0, "Stimulus/S200"), (40, 0, "Stimulus/S210"))
    labels = {"eyes_closed": "s 210", "eyes_open": ["S200"]}
    assert find_state(raw, "eyes_closed", labels) == [(50, 200), (400, 1000)]
    with pytest.warns(SpectralWarning, match="none ends it"):
        find_state(raw, "eyes_closed", {"eyes_closed": "S210"})
    with pytest.raises(ValueError, match="Choose from"):
        find_state(raw, "eyes_closed", {"closed": "S210"})


def test_without():
    assert without([(0, 10), (20, 30)], [(0, 2), (8, 22), (40, 50)]) == [(2, 8), (22, 30)]
    assert without([(0, 10)], []) == [(0, 10)]
    assert without([], [(1, 2)]) == []
