import datetime

import edfio
import mne
import numpy as np
import pytest

import mne_spectral_confounds as msc
from mne_spectral_confounds.cohort.files.hypnograms import apply_hypnogram, pair_hypnograms

NSRR = "".join(
    f"<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>{name}</EventConcept>"
    f"<Start>{start}</Start><Duration>{length}</Duration></ScoredEvent>"
    for name, start, length in [("W|0", 0, 30), ("N2|2", 30, 60), ("R|5", 90, 30)]
)
PROFUSION = "".join(f"<SleepStage>{code}</SleepStage>" for code in (0, 2, 2, 5))


def write_edf(path, **header):
    stages = [edfio.EdfAnnotation(0, 30, "W"), edfio.EdfAnnotation(30, 60, "N2")]
    path.parent.mkdir(exist_ok=True, parents=True)
    edfio.Edf([], annotations=stages, **header).write(path)
    return path


def extent(raw, label):
    marks = raw.annotations[raw.annotations.description == label]
    return marks.onset.min(), marks.duration.sum()


@pytest.fixture
def night():
    return mne.io.RawArray(np.zeros((1, 1200)), mne.create_info(["Cz"], 10, "eeg"))


@pytest.mark.parametrize(
    ("recording", "hypnogram"),
    [
        ("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf"),
        ("SN001.edf", "SN001_sleepscoring.edf"),
        ("subject1.edf", "HypnogramAASM_subject1.txt"),
        ("anna.vhdr", "anna.txt"),
        ("anna_raw.fif", "anna_hypno.csv"),
        ("edfs/shhs1-200001.edf", "scored/shhs1-200001-nsrr.xml"),
        ("anna/night.edf", "anna/hypnogram.txt"),
        ("sub-1_task-sleep_eeg.edf", "sub-1_task-sleep_hypnogram.tsv"),
    ],
)
def test_a_hypnogram_finds_its_recording(recording, hypnogram, tmp_path):
    path = write_edf(tmp_path / hypnogram)
    if path.suffix != ".edf":
        path.write_text("W\nN2\n")
    near = [tmp_path / name for name in ("SC4002E0-PSG.edf", "subject11.edf", "SN0011.edf")]
    pairs = pair_hypnograms([tmp_path / recording, *near], [path])
    assert pairs.by_recording == {tmp_path / recording: (path,)}


def test_no_hypnogram_goes_to_a_recording_on_a_guess(tmp_path):
    strays = [write_edf(tmp_path / name) for name in ("S1_2-hyp.edf", "hypnogram.edf")]
    (tmp_path / "S1.csv").write_text("trial,rt\n1,0.5\n")
    recordings = [tmp_path / "S1.edf", tmp_path / "S12.edf", *strays]
    pairs = pair_hypnograms(recordings, [tmp_path / "S1.csv"])
    assert not pairs.by_recording
    assert list(pairs.reasons) == strays
    assert all("holds only annotations" in reason for reason in pairs.reasons.values())


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("W\r\nN2\r\nN2\r\nR\r\n", "N2"),
        ("\nN2\nN2\nR\n", "N2"),
        ("[hypnogram]\n0.000e+00\n2.000e+00\n2.000e+00\n4.000e+00\n", "2"),
        ("Epoch;Stage\n1;W\n2;N2\n3;N2\n4;R\n", "N2"),
        ("onset\tstage\n0\tW\n30\tN2\n90\tR\n", "N2"),
        ("Date, Recording onset, Duration, Annotation\n1.1.01, 30, 60, N2\n", "N2"),
        ("# MNE-Annotations\n# onset, duration, description\n30.0,60.0,N2\n", "N2"),
        (f"<PSGAnnotation>{NSRR}</PSGAnnotation>", "N2"),
        (f"<CMPStudyConfig><EpochLength>30</EpochLength>{PROFUSION}</CMPStudyConfig>", "2"),
    ],
)
def test_every_layout_gives_the_same_stage(text, label, night, tmp_path):
    (tmp_path / "stages.txt").write_bytes(text.encode())
    apply_hypnogram(night, [tmp_path / "stages.txt"])
    assert extent(night, label) == (30, 60)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("N2\n" * 40, "40 stages do not fill"),
        ("1,W\n2,N2\n", "one stage a line"),
        ("epoch,stage\n1,W\n2,W\n4,N2\n5,N2\n", "skips epochs"),
        ("onset,stage\n22:10:00,W\n", "holds '22:10:00' in data row 1"),
    ],
)
def test_a_doubtful_hypnogram_is_not_used(text, words, night, tmp_path):
    (tmp_path / "stages.txt").write_text(text)
    with pytest.warns(msc.SpectralWarning, match=words):
        apply_hypnogram(night, [tmp_path / "stages.txt"])
    assert not len(night.annotations)


def test_the_length_of_an_epoch_follows_from_the_count(night, tmp_path):
    (tmp_path / "stages.txt").write_text("W\nW\nN2\nW\nW\nW\n")
    with pytest.warns(msc.SpectralWarning, match="last 20 s"):
        apply_hypnogram(night, [tmp_path / "stages.txt"])
    assert extent(night, "N2") == (40, 20)


def test_a_hypnogram_that_starts_later_is_moved(simulate, save, tmp_path):
    raw = simulate(duration=120)
    raw.set_meas_date(datetime.datetime(2001, 1, 1, 23, 59, 50, tzinfo=datetime.UTC))
    raw = mne.io.read_raw_edf(save(tmp_path / "a.edf", raw))
    path = write_edf(tmp_path / "a.HYP", starttime=datetime.time(0, 0, 10))
    with pytest.warns(msc.SpectralWarning, match=r"\+20 s"):
        apply_hypnogram(raw, [path])
    assert extent(raw, "N2") == (50, 60)


@pytest.fixture
def long_night():
    return mne.io.RawArray(np.zeros((1, 12_000)), mne.create_info(["Cz"], 10, "eeg"))


@pytest.mark.parametrize(
    "text",
    [
        "Stage\tDuration\nW\t300\nN2\t900\nR\t1200\n",
        "onset,duration,stage\n0,300,W\n300,900,N2\n900,1200,R\n",
    ],
)
def test_end_times_under_the_name_duration(text, long_night, tmp_path):
    (tmp_path / "stages.txt").write_text(text)
    with pytest.warns(msc.SpectralWarning, match="ends"):
        apply_hypnogram(long_night, [tmp_path / "stages.txt"])
    assert extent(long_night, "N2") == (300, 600)


@pytest.mark.parametrize(
    "text",
    [
        "stage,duration\nW,300\nN2,600\nR,300\n",
        "start,end,stage\n0,300,W\n300,900,N2\n900,1200,R\n",
        "Onset (min),Stage\n0,W\n5,N2\n15,R\n",
    ],
)
def test_times_in_other_columns_and_units(text, long_night, tmp_path):
    (tmp_path / "stages.txt").write_text(text)
    apply_hypnogram(long_night, [tmp_path / "stages.txt"])
    assert extent(long_night, "N2") == (300, 600)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("N2\n" * 20, "20 stages do not fill the recording's 1200 s"),
        ("N2\n" * 38, "38 stages do not fill"),
        ("stage,duration\nW,300\nN2,200\n", "last 500 s, and the recording 1200 s"),
        ("onset,duration,stage\n0,700,W\n300,900,N2\n", "overlap"),
        ("onset,stage\n0,W\n1,W\n2,N2\n3,N2\n", "last onset is 3"),
        ("onset,stage\n0,W\n300000,N2\n", "last onset is 300000"),
    ],
)
def test_stages_are_never_placed_by_a_guess(text, words, long_night, tmp_path):
    (tmp_path / "stages.txt").write_text(text)
    with pytest.warns(msc.SpectralWarning, match=f"stages.txt was not used.*{words}"):
        apply_hypnogram(long_night, [tmp_path / "stages.txt"])
    assert not len(long_night.annotations)


def test_the_last_epoch_of_a_short_table_does_not_fill_the_night(long_night, tmp_path):
    (tmp_path / "stages.txt").write_text("onset,stage\n0,W\n30,W\n60,W\n90,N2\n")
    with pytest.warns(msc.SpectralWarning, match="ends at 120 s, and its recording at 1200 s"):
        apply_hypnogram(long_night, [tmp_path / "stages.txt"])
    assert extent(long_night, "N2") == (90, 30)


def test_a_doubtful_start_is_refused(long_night, tmp_path):
    long_night.set_meas_date(datetime.datetime(2001, 1, 1, 21, tzinfo=datetime.UTC))
    path = write_edf(tmp_path / "a.edf", starttime=datetime.time(22))
    with pytest.warns(msc.SpectralWarning, match="another time zone"):
        apply_hypnogram(long_night, [path])
    (tmp_path / "stages.txt").write_text("onset,duration,stage\n0,300,W\n300,900,N2\n")
    with pytest.warns(msc.SpectralWarning, match="first 100 s were cropped"):
        apply_hypnogram(long_night.crop(100, 600), [tmp_path / "stages.txt"])
    assert not len(long_night.annotations)


def test_a_hypnogram_replaces_the_stages_in_the_file(night, tmp_path):
    night.set_annotations(mne.Annotations([0, 10], [120, 5], ["Sleep stage W", "BAD_move"]))
    (tmp_path / "stages.txt").write_text("W\nN2\nN2\nR\n")
    apply_hypnogram(night, [tmp_path / "stages.txt"])
    assert set(night.annotations.description) == {"W", "N2", "R", "BAD_move"}
