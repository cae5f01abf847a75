import mne
import numpy as np
import pytest

import mne_spectral_confounds as msc
from mne_spectral_confounds.confounds import simulate_raw
from mne_spectral_confounds.protocols import theta_beta

pytest.importorskip("pyriemann")

SITES = ["Fpz", "Fz", "F3", "F4", "Cz", "C3", "C4", "Pz"]


def rest(seconds=100):
    return simulate_raw(SITES, duration=seconds, sfreq=128, peaks=[(10, 0.9, 1)], rng=0)


def test_blinks_under_a_noisy_reference_are_rejected_and_flagged():
    raw = rest(seconds=300)
    shared = simulate_raw(1, duration=300, sfreq=128, peaks=[(10, 0.9, 1)], rng=1).get_data()
    data = 0.3 * raw.get_data() + shared
    before = theta_beta(mne.io.RawArray(data, raw.info))
    blink = 5 * shared.std() * np.outer([1, 0.5, 0.5, 0.5, 0.2, 0.2, 0.2, 0.2], np.hanning(32))
    for start in range(128, data.shape[1] - 32, 3 * 128):
        data[:, start : start + 32] += blink
    with pytest.warns(msc.SpectralWarning, match="frequent artefacts"):
        after = theta_beta(mne.io.RawArray(data, raw.info))
    assert before.flags == ""
    # Half the data are lost, which moves the ratio with an SD of 6%.
    assert after.ratio == pytest.approx(before.ratio, rel=0.3)


def test_sites_that_are_all_alike_are_not_rejected():
    raw = rest(seconds=40)
    alike = mne.io.RawArray(raw.get_data()[[0] * len(SITES)], raw.info)
    assert theta_beta(alike).clean_seconds > 30


def with_peaks(*peaks, **options):
    raw = simulate_raw(SITES, duration=100, sfreq=128, peaks=peaks, rng=0)
    return theta_beta(raw, **options)


# In both tests the noise stays the same, and a peak grows until it passes the doubtful height.
@pytest.mark.filterwarnings("ignore::mne_spectral_confounds.SpectralWarning")
def test_the_weakest_alpha_peak_that_counts_is_flagged():
    growing = (with_peaks((10, height, 1), age=30) for height in np.arange(0, 0.6, 0.05))
    assert "may be noise" in next(result for result in growing if result.iaf_source == "peak").flags


@pytest.mark.filterwarnings("ignore::mne_spectral_confounds.SpectralWarning")
def test_an_alpha_peak_with_a_rival_is_flagged_unless_the_frequency_is_given():
    pairs = ([(8, 0.7, 1), (11, height, 1)] for height in (0.9, 0.83, 0.97, 0.76, 1.04, 0.69, 1.11))
    rivals = next(pair for pair in pairs if "second alpha peak" in with_peaks(*pair, age=30).flags)
    assert with_peaks(*rivals, iaf=7).flags == ""
