import mne
import numpy as np

from mne_spectral_confounds.signals.bad_spans import clean_spans
from mne_spectral_confounds.signals.sample_ranges import intersect, window_runs


def blank(seconds):
    return mne.io.RawArray(np.zeros((1, seconds * 100)), mne.create_info(1, 100, "eeg"))


def test_spans_agree_with_mnes_rejection_after_a_crop():
    raw = blank(60).set_meas_date(0)
    raw.set_annotations(mne.Annotations([3, 12, 14, 30, 58], [4, 5, 1, 2, 2], "BAD_x")).crop(5)
    raw.annotations.append(40, 5, "eyes closed")
    good = np.zeros(raw.n_times, bool)
    for start, stop in clean_spans(raw):
        good[start:stop] = True
    np.testing.assert_array_equal(good, np.isfinite(raw.get_data(reject_by_annotation="NaN")[0]))


def test_joins_split_without_loss():
    raw = mne.concatenate_raws([blank(3), blank(4)])
    raw.annotations.append(4.995, 1.5, "boundary")  # EEGLAB's duration is of data cut out
    assert clean_spans(raw) == [(0, 300), (300, 500), (500, 700)]
    assert clean_spans(raw, 1, 4) == [(100, 300), (300, 401)]


def test_intersect_and_runs():
    assert intersect([(0, 10), (10, 20), (30, 40)], [(5, 32), (20, 30)]) == [
        (5, 10),
        (10, 20),
        (30, 32),
    ]
    assert intersect([], [(0, 5)]) == []
    assert window_runs(np.array([1, 1, 0, 0, 1], bool), 10, 5) == [(0, 15), (20, 30)]
