import numpy as np
import pandas as pd
import pytest

from mne_spectral_confounds.confounds import attribute_ratio, simulate_raw, simulate_spectrum
from mne_spectral_confounds.measures.features import feature_table

ALPHA, SLOW, BETA = (10, 0.8, 2.5), (7.5, 0.8, 2.5), (20, 0.35, 5)


def split(before, after, ratio="tar", simulate=simulate_spectrum, as_table=False, **options):
    """Attribute the change between two sets of peaks, whose centres vary by 3% among channels."""
    scale = np.linspace(0.97, 1.03, 12)
    data = {}
    for side, peaks in (("before", before), ("after", after)):
        varied = [(centre * scale, height, width) for centre, height, width in peaks]
        data[side] = [simulate(12, peaks=varied, **options).fit_aperiodic(verbose="error")]
    if as_table:
        data = pd.concat(
            feature_table(fit._spectra(), fit).assign(participant_id=side, group=side)
            for side, (fit,) in data.items()
        ).drop(columns=["flags", "status", "dominant_cf", "dominant_pw", "dominant_bw"])
    return attribute_ratio(data, ratio, group="group")


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    ("before", "after", "ratio"),
    [
        ([ALPHA, BETA], [SLOW, BETA], "tbr"),
        ([ALPHA, (20, 0.35, 3)], [SLOW, (15, 0.35, 3)], "tar"),
        ([(5.5, 0.4, 1.5), ALPHA], [(5.5, 0.4, 1.5), SLOW], "tar"),
        ([(11, 0.8, 2.5), BETA], [(13.5, 0.8, 2.5), BETA], "abr"),
    ],
)
def test_alpha_that_crosses_an_edge_changes_in_frequency(before, after, ratio, as_table):
    result = split(before, after, ratio, as_table=as_table)
    assert 0.85 < result.parts.loc["alpha_cf", "share"] < 1.2
    assert any("outside 8-13 Hz counts as alpha" in note for note in result.notes)


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([ALPHA], [(7, 0.8, 1.5), (10, 0.3, 2.5)]),
        ([ALPHA], [(6, 0.8, 2)]),
        ([(7, 0.4, 1.5), ALPHA], [(7, 0.4, 1.5)]),
    ],
)
def test_alpha_that_fades_beside_a_theta_changes_in_power(before, after, as_table):
    result = split(before, after, as_table=as_table)
    assert result.parts.loc[["alpha_pw", "theta_pw"], "share"].sum() == pytest.approx(1, abs=0.1)
    assert not any("counts as alpha" in note for note in result.notes)


def test_peaks_of_noise_do_not_hold_a_slowed_alpha_in_its_band():
    result = split([ALPHA, BETA], [SLOW, BETA], simulate=simulate_raw, duration=60, rng=0)
    assert result.parts.loc["alpha_cf", "share"] > 0.8
    assert not any("have a peak in alpha" in note for note in result.notes)


def test_a_sample_with_no_alpha_keeps_its_theta():
    result = split([(5.5, 0.8, 1.5)], [(7, 0.8, 1.5)], "tbr")
    assert result.parts.loc["theta_cf", "share"] > 0.9
