"""Spectra averaged over named regions."""

import mne
import numpy as np
import pytest

import mne_spectral_confounds as msc
from mne_spectral_confounds.signals.spectra.estimation import get_spectra
from mne_spectral_confounds.signals.spectra.regions import average_regions
from spectral_decomposers.welch import welch

NAMES = ["EEG O1-REF", "O2", "Pz", "Fz", "Cz"]
REGIONS = {"posterior": ["O1", "O2", "Pz"], "frontal": "Fz", "scalp": "eeg"}


@pytest.fixture
def raw():
    walk = np.random.default_rng(0).standard_normal((5, 6000)).cumsum(axis=1)
    data = 1e-6 * walk * np.arange(1, 6)[:, np.newaxis]
    return mne.io.RawArray(data, mne.create_info(NAMES, 200, "eeg"), verbose="error")


@pytest.mark.parametrize("epoched", [False, True])
def test_a_region_is_the_mean_of_its_spectra_and_so_is_its_signal(raw, epoched):
    inst = mne.make_fixed_length_epochs(raw, 5, verbose="error") if epoched else raw
    spectra = get_spectra(inst)
    means = average_regions(spectra, REGIONS)
    expected = [spectra.power[..., rows, :].mean(axis=-2) for rows in ([0, 1, 2], [3], range(5))]
    np.testing.assert_allclose(means.power, np.stack(expected, axis=-2))
    for each in (means, means.pooled()):
        np.testing.assert_allclose(welch(each.signal)[1].reshape(each.power.shape), each.power)


def test_irasa_fits_a_region_of_one_channel_as_that_channel(raw):
    regions = msc.fit_aperiodic(average_regions(get_spectra(raw), REGIONS), "irasa")
    alone = raw.fit_aperiodic("irasa", picks="Fz")
    assert regions.exponent[1] == pytest.approx(alone.exponent[0], abs=1e-4)
    assert regions.offset[1] == pytest.approx(alone.offset[0], abs=1e-4)


def test_channels_that_a_region_lacks_are_named(raw):
    raw.info["bads"] = ["O2"]
    raw.apply_function(lambda data: data * np.nan, picks="Pz")
    spectra = get_spectra(raw)
    means = average_regions(spectra, {"posterior": ["O1", "O2", "Pz"], "gone": ["T7"]})
    np.testing.assert_allclose(means.power[0], spectra.power[0])
    assert np.isfinite(welch(means.signal)[1]).all()
    assert means.status.tolist() == ["ok", "no_channel"]
    assert "Region posterior lacks O2, Pz." in means.notes
    with pytest.raises(ValueError, match=r"names T7, which .* Its channels are"):
        average_regions(spectra, {"gone": ["O2", "T7"]}, raw.ch_names)
    with pytest.raises(ValueError, match="by name or type"):
        average_regions(spectra, ["O1", "O2"])
