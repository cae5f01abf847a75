import numpy as np
import pandas as pd
import pytest

import mne_spectral_confounds as msc
from mne_spectral_confounds.cohort.differences import group_differences
from spectral_decomposers import Robust


def test_a_cohort_gets_one_shape_of_background(tmp_path):
    (source := tmp_path / "in").mkdir()
    for number, knee in enumerate([10, 10, None]):
        raw = msc.confounds.simulate_raw(3, exponent=3 if knee else 1.5, knee=knee, rng=number)
        raw.save(source / f"sub-{number}_eeg.fif")
    options = {"method": "robust", "settings": {"aperiodic_mode": "auto"}, "progress": False}
    with pytest.warns(msc.SpectralWarning, match="Only 2 of 3 recordings favour.*knee"):
        msc.run_cohort(source, tmp_path / "out", **options)
    outputs = msc.read_outputs(tmp_path / "out")
    assert outputs.settings["methods"]["robust"]["aperiodic_mode"] == "knee"
    assert np.isfinite(outputs.features["knee"]).all()
    with pytest.raises(ValueError, match="separate jobs could choose differently"):
        msc.run_cohort(source, tmp_path / "out", level="participant", **options)


def test_the_robustness_grid_takes_the_shape_of_the_run(tmp_path):
    (source := tmp_path / "in").mkdir()
    for number in range(4):
        raw = msc.confounds.simulate_raw(3, exponent=3, knee=10, rng=number)
        raw.save(source / f"sub-{number}_eeg.fif")
    people = pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(4)], "age": [9, 7, 8, 6]})
    grid = {"reference": "recorded", "range": (2, 40), "reject": None, "method": "robust"}
    grid["adjust"] = "none"
    options = {"participants": people, "covariate": "age", "progress": False}
    unsettled = Robust(aperiodic_mode="auto")
    msc.run_cohort(source, tmp_path / "out", method=unsettled, robustness=grid, **options)
    recorded = msc.read_outputs(tmp_path / "out").settings["robustness"]
    assert recorded["method"]["robust"]["aperiodic_mode"] == "knee"
    with pytest.raises(ValueError, match="only for the run's own methods"):
        msc.run_cohort(source, tmp_path / "out", robustness={"method": unsettled}, **options)


def test_knees_that_are_not_identified_stay_in_the_table_and_out_of_tests(tmp_path, run):
    """Both groups have one true knee. Patients also have a channel whose rhythms pass for one."""
    (source := tmp_path / "in").mkdir()
    rhythms = [(7, 0.2, 4), (10.5, 0.9, 3), (19, 0.45, 9)]
    for number in range(8):
        options = {"duration": 180, "rng": number}
        raw = msc.confounds.simulate_raw(["Cz"], exponent=2, knee=6, **options)
        if number >= 4:
            other = msc.confounds.simulate_raw(["Pz"], exponent=1.3, peaks=rhythms, **options)
            raw.add_channels([other], force_update_info=True)
        raw.save(source / f"sub-{number}_eeg.fif")
    people = pd.DataFrame({"participant_id": [f"sub-{n}" for n in range(8)]})
    people["group"] = ["control"] * 4 + ["patient"] * 4
    options = {"method": "robust", "settings": {"aperiodic_mode": "knee"}, "group": "group"}
    outputs = msc.read_outputs(run(source, tmp_path / "out", participants=people, **options).folder)
    assert outputs.features.query("ch_name == 'Pz'")["knee"].min() > 9
    found = group_differences(outputs, "robust", ["knee", "exponent"], {"Cz": "eeg", "Pz": "eeg"})
    # With that channel, the groups would differ by about 3 Hz and 0.45.
    assert (found.table["difference"].abs() < [1, 0.15]).all()
    assert "4 of 12 knees are not identified, and were left out" in " ".join(found.notes)
