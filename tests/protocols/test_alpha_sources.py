import tracemalloc

import mne
import numpy as np
import pytest
from scipy.signal import detrend, welch

import mne_spectral_confounds as msc
from mne_spectral_confounds.protocols import alpha_power_sources


@pytest.fixture(scope="module")
def head():
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 125.0, "eeg").set_montage(montage)
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.09)
    grid = mne.setup_volume_source_space(sphere=sphere, pos=10.0, exclude=10.0)
    return info, sphere, mne.make_forward_solution(info, None, grid, sphere)


def simulate(head, place, duration=64):
    """One alpha dipole off the grid, among 200 aperiodic ones."""
    info, sphere, forward = head
    points = {"rr": np.array([place]), "nn": np.array([[0.0, 0.0, 1.0]])}
    alone = mne.make_forward_solution(info, None, mne.setup_volume_source_space(pos=points), sphere)
    rng = np.random.default_rng(0)
    gain = np.c_[
        alone["sol"]["data"] @ [0.5, -0.5, 0.7], rng.choice(forward["sol"]["data"], 200, axis=1)
    ]
    rhythm = [(10, np.r_[2e-8, np.zeros(200)], 2)]
    waves = msc.confounds.simulate_raw(
        201, duration=duration, sfreq=125, offset=-17, rhythms=rhythm, rng=1
    )
    return mne.io.RawArray(gain @ waves.get_data(), info)


@pytest.mark.parametrize("place", [(0.022, -0.052, 0.066), (-0.037, -0.008, 0.08)])
def test_an_alpha_dipole_is_found_within_15_mm(head, place):
    result = alpha_power_sources(simulate(head, place), head[2], method="fooof")
    assert isinstance(result["adjusted_canonical"], mne.VolSourceEstimate)
    index, _ = result["adjusted_canonical"].get_peak(mode="pos", vert_as_index=True)
    assert np.linalg.norm(result.positions[index] - place) < 0.015
    table = result.to_data_frame()
    assert table.loc[index, "iaf"] == pytest.approx(10, abs=0.75)
    assert table["exponent"].median() == pytest.approx(1.5, abs=0.1)
    assert "highest at" in repr(result)


def test_it_equals_the_spectra_of_mnes_source_time_series(head):
    raw = simulate(head, (0, -0.05, 0.06), 24)
    raw.info["bads"] = ["Cz"]
    raw.reorder_channels(raw.ch_names[::-1])
    result = alpha_power_sources(raw, head[2], method="censored")
    raw.set_eeg_reference(projection=True)
    series = mne.beamformer.apply_lcmv_raw(raw, result.filters).data[:, 250:-250]
    freqs, power = welch(series, 125, "hamming", 250, 0, 500, detrend=detrend)
    expected = np.log10(power[:, (freqs >= 8) & (freqs <= 13)]).mean(axis=1)
    np.testing.assert_allclose(result["total_canonical"].data[:, 0], expected, atol=1e-9)
    assert len(result.plot("exponent", show=False).axes) == 4


def test_memory_stays_far_below_the_source_time_series(head):
    raw = simulate(head, (0, -0.05, 0.06), 20)
    raw = mne.io.RawArray(np.tile(raw.get_data(), 20), raw.info)
    tracemalloc.start()
    alpha_power_sources(raw, head[2], method="censored")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * head[2]["nsource"] * raw.n_times / 4


def test_channels_that_cannot_be_used_are_named(head):
    raw = simulate(head, (0, -0.05, 0.06), 14)
    raw[0, :], raw[1, 400] = 0, np.nan
    raw.rename_channels({"Oz": "EEG OZ-REF", "Cz": "extra"})
    with pytest.warns(msc.SpectralWarning, match="not in forward: Fp1, AF3, extra"):
        result = alpha_power_sources(raw, head[2], method="censored")
    assert np.isfinite(result["adjusted_canonical"].data).all()
    with pytest.raises(ValueError, match="Only 0 of 5 epochs"):
        alpha_power_sources(raw, head[2], reject=1e-9)
    with pytest.raises(ValueError, match="needs 8 to 400 electrodes"):
        alpha_power_sources(raw.pick(range(5)), head[2])
