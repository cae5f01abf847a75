import numpy as np
import pandas as pd
import pytest

import mne_spectral_confounds as msc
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
