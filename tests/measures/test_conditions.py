"""Conditions and regions, and the handling of their results."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import mne_spectral_confounds as msc
import spectral_sem as sem

EVENTS = {"flat/left": 1, "flat/right": 2, "steep/left": 3, "steep/right": 4}
WELCH = {"method": "welch", "n_fft": 500, "n_overlap": 250, "window": "hann"}


@pytest.fixture
def epochs(make_raw):
    """80 trials of 4 s, whose exponent is 1 or 2 as their event says."""
    codes = np.tile([1, 2, 3, 4], 20)
    flat, steep = (make_raw(6, 320, exponent=e).get_data().reshape(6, 80, -1) for e in (1, 2))
    data = np.where(codes[:, np.newaxis] > 2, steep, flat).transpose(1, 0, 2)
    events = np.c_[1000 * np.arange(80), np.zeros(80, int), codes]
    metadata = pd.DataFrame(
        {
            "load": np.where(codes > 2, 10, 2),
            "hand": pd.Categorical(np.where(codes % 2, "left", "right")),
            "rt": np.linspace(0.2, 1, 80),
            "offset": pd.date_range("2020-01-01", periods=80),
        }
    )
    return mne.EpochsArray(data, make_raw(6, 1).info, events, event_id=EVENTS, metadata=metadata)


def assert_same(fit, other):
    assert_allclose(fit.exponent, other.exponent, atol=1e-6)
    assert_allclose(fit.model, other.model, rtol=1e-5)
    assert_array_equal(fit.flags, other.flags)
    columns = ["ch_name", "cf", "pw", "bw"]
    pd.testing.assert_frame_equal(fit.peaks[columns], other.peaks[columns], atol=1e-4)


@pytest.mark.parametrize("start", ["epochs", "on disk", "spectrum"])
def test_a_condition_is_the_fit_of_its_mean_spectrum_after_drops(epochs, start, tmp_path):
    epochs.drop([0, 5, 6, 41])
    obj = epochs.compute_psd(**WELCH) if start == "spectrum" else epochs
    if start == "on disk":
        epochs.metadata = None
        epochs.save(tmp_path / "a-epo.fif", fmt="double")
        obj = mne.read_epochs(tmp_path / "a-epo.fif", preload=False)
    fit = obj.fit_aperiodic(by=["steep", "flat", "left"])
    assert fit.conditions == ["steep", "flat", "left"]
    assert fit.metadata["n_trials"].tolist() == [39, 37, 38]
    assert_allclose(fit.exponent[:2].mean(axis=1), [2, 1], atol=0.06)
    for name in fit.conditions:
        assert_same(fit[name], epochs[name].compute_psd(**WELCH).average().fit_aperiodic())


def test_rejected_trials_leave_their_own_condition(epochs):
    epochs.apply_function(
        lambda data: data * np.r_[1, 1, 1e3, np.ones(77)][:, None, None], channel_wise=False
    )
    fit = epochs.fit_aperiodic(by="condition", reject=2e-3)
    assert fit.metadata["n_trials"].tolist() == [20, 20, 19, 20]
    assert fit.metadata["clean_seconds"].tolist() == [80, 80, 76, 80]
    single = epochs.fit_aperiodic(reject=2e-3, verbose="error")
    assert_allclose(single.metadata["rt"], np.delete(epochs.metadata["rt"], 2))


def test_irasa_fits_each_condition_and_region_from_its_own_signal(epochs):
    fit = epochs.fit_aperiodic("irasa", by="load", regions={"a": "Fp1", "b": ["F3", "F4", "C3"]})
    assert fit.conditions == ["2", "10"]
    assert_allclose(fit.exponent, [[1, 1], [2, 2]], atol=0.1)
    steep = epochs["steep"]
    alone = steep.compute_psd(**WELCH).average().fit_aperiodic("irasa", inst=steep, picks="Fp1")
    assert_allclose(fit["10"].exponent[0], alone.exponent[0], atol=1e-4)


def test_an_open_setting_is_chosen_once_for_all_conditions(epochs):
    data = epochs.get_data()
    bent = lfilter([1], [1, -0.75], np.random.default_rng(0).normal(size=data[2::4].shape))
    data[2::4] = 1e-5 * lfilter([1], [1, -0.75], bent)
    mixed = mne.EpochsArray(data, epochs.info, epochs.events, event_id=EVENTS)
    options = {"method": "robust", "aperiodic_mode": "auto", "verbose": "error"}
    assert np.isfinite(mixed.fit_aperiodic(by="steep/left", **options).knee).all()
    fit = mixed.fit_aperiodic(by="condition", **options)
    assert np.isnan(fit.knee).all()


def test_every_measure_takes_conditions_and_regions(epochs):
    options = {"by": ["flat", "steep"], "regions": {"front": ["Fp1", "F3"]}, "remove_evoked": True}
    fit = epochs.fit_aperiodic(**options)
    ratio = epochs.band_ratio("theta", "beta", **options)
    assert ratio["steep"].values > 3 * ratio["flat"].values
    corrected = epochs.band_ratio("theta", "beta", correction="divide", fit=fit, **options)
    assert_allclose(corrected, 1, atol=0.12)
    assert_allclose(fit.band_ratio("theta", "beta", correction="divide"), corrected)
    for function in (msc.alpha_frequency, msc.dominant_frequency):
        table = function(epochs, **options).to_data_frame()
        assert table["condition"].tolist() == ["flat", "steep"]
        assert_allclose(table.iloc[:, 2], 10, atol=0.3)
    with pytest.raises(ValueError, match="Pass the same by="):
        msc.band_power(epochs, "alpha", fit=fit, **options | {"by": ["steep", "flat"]})
    with pytest.raises(ValueError, match="made with remove_evoked=True"):
        msc.band_power(epochs, "alpha", fit=fit, **options | {"remove_evoked": False})
    with pytest.raises(ValueError, match="cannot apply to a fit"):
        msc.band_power(fit, "alpha", by="condition")


def test_removing_the_evoked_response_restores_the_power_of_few_trials(epochs):
    few = epochs[:12]
    expected = msc.band_power(few, (2, 100), correction=None, by="condition", verbose="error")
    waves = 1e-4 * np.sin(np.outer(few.events[:, 2] + 3, 2 * np.pi * few.times))
    evoked = mne.EpochsArray(few.get_data() + waves[:, None], few.info, few.events, 0, EVENTS)
    options = {"remove_evoked": True, "verbose": "error"}
    power = msc.band_power(evoked, (2, 100), by="condition", **options)
    assert np.mean(power.values / expected.values) == pytest.approx(1, abs=0.05)
    single = msc.band_power(evoked, (2, 100), **options)
    assert_allclose(single["flat/left"].values.mean(axis=0), power["flat/left"])
    with pytest.raises(ValueError, match="needs the trials' time series"):
        few.compute_psd().fit_aperiodic(remove_evoked=True)
    with pytest.raises(ValueError, match="steep/right has one"):
        few[:7].fit_aperiodic(remove_evoked=True)


def test_a_window_of_one_second_has_whole_frequencies(epochs):
    fit = epochs.fit_aperiodic(by="load", tmin=0, tmax=1, fmin=2, fmax=30, verbose="error")
    assert_allclose(fit.freqs, np.arange(2, 31))


@pytest.mark.parametrize("method", ["fooof", "irasa"])
def test_annotations_are_conditions_and_a_short_one_harms_no_other(make_raw, method):
    raw = mne.concatenate_raws([make_raw(2, 60, exponent=e) for e in (1, 2)])
    raw.annotations.append([0, 30, 60, 100, 5], [30, 30, 60, 1, 0], ["W", "W", "N3", "R", "tone"])
    with pytest.warns(msc.SpectralWarning, match=r"2 of 6 \(Fp1, Fp2 in R\): too_little_data"):
        fit = raw.fit_aperiodic(method, by="condition")
    assert fit.conditions == ["N3", "R", "W"]
    assert np.isnan(fit["R"].exponent).all()
    assert_allclose(fit.metadata["clean_seconds"], [60, 0, 60])
    assert_same(fit["N3"], raw.fit_aperiodic(method, tmin=60))
    both = raw.fit_aperiodic(method, by={"any": ["W", "N3"]}, verbose="error")
    assert both.metadata["clean_seconds"].item() == 120
    assert "instants, and were left out: tone." in " ".join(fit.settings["notes"])
    with pytest.warns(msc.SpectralWarning, match="'tone' are instants.*until the next marker"):
        raw.fit_aperiodic(by="tone", verbose="error")


def test_an_emptied_condition_is_missing_and_unequal_amounts_warn(epochs):
    expected = epochs.fit_aperiodic(by="condition")
    epochs.drop([*range(0, 80, 4), *range(13, 80, 4)])
    with pytest.warns(msc.SpectralWarning, match="flat/right has 9 windows and steep/left 60"):
        fit = epochs.fit_aperiodic(by="condition")
    assert set(fit["flat/left"].status) == {"too_little_data"}
    assert_same(fit["steep"], expected["steep"])
    msc.band_power(epochs, "alpha", by=["flat", "steep"])  # a mean is not biased, so no warning
    fit.plot(show=False)
    fit.plot_topomap(show=False)


def test_unknown_conditions_list_the_known(epochs):
    with pytest.raises(ValueError, match=r"'flat/left', 'flat/right'.*columns are 'load'"):
        epochs.fit_aperiodic(by="stepe")
    with pytest.raises(KeyError, match="conditions are 'flat/left', 'flat/right'"):
        epochs.fit_aperiodic(by="condition")["stepe"]
    with pytest.raises(ValueError, match="before averaging"):
        epochs.compute_psd().average().fit_aperiodic(by="condition")
    with pytest.raises(ValueError, match="mixes the metadata column 'load'"):
        epochs.fit_aperiodic(by=["load", "flat"])
    with pytest.raises(TypeError, match="name the labels with by="):
        epochs.fit_aperiodic(segments="flat")


def test_metadata_define_conditions_and_missing_values_are_counted(epochs):
    epochs.metadata = epochs.metadata.assign(hand=epochs.metadata["hand"].mask(np.arange(80) < 4))
    fit = epochs.fit_aperiodic(by=["load", "hand"])
    assert fit.conditions == ["2/left", "2/right", "10/left", "10/right"]
    assert "Epochs left out for a missing load, hand: 4." in fit.settings["notes"]
    crossed = epochs.fit_aperiodic(by=["condition", "load"]).metadata.iloc[-1]
    assert crossed[["condition", "event", "load"]].tolist() == ["steep/right/10", "steep/right", 10]
    assert fit["load > 5"].conditions == fit["10"].conditions == ["10/left", "10/right"]
    assert_same(fit[["10/right", "2/left"]].pick(["C3", "Fp2"])[1], fit[0].pick([4, 1]))


def test_single_epochs_are_indexed_as_mne_indexes_them(epochs):
    epochs = epochs[:16].drop([1, 2])
    fit = epochs.fit_aperiodic(verbose="error")
    for key in ("steep", "rt > 0.3 and hand == 'left'", ["flat/left", "right"], slice(2, 5), 3):
        assert_array_equal(fit[key].selection, epochs[key].selection)
        assert_allclose(fit[key].model, epochs[key].fit_aperiodic(verbose="error").model)
    row = fit.to_data_frame().iloc[6]
    assert row[["epoch", "condition", "load", "ch_type"]].tolist() == [3, "steep/right", 10, "eeg"]
    assert row["offset"] == fit.offset[1, 0]
    assert row["metadata_offset"] == pd.Timestamp("2020-01-04")


def test_all_of_it_is_saved(epochs, tmp_path):
    by_load = epochs.fit_aperiodic(by=["load", "hand"], regions={"front": ["Fp1", "Fp2"]})
    for fit in (by_load, by_load["2/left"], epochs[:5].fit_aperiodic(verbose="error")):
        fit.save(tmp_path / "fit.h5", overwrite=True)
        read = msc.read_aperiodic_fit(tmp_path / "fit.h5")
        pd.testing.assert_frame_equal(read.to_data_frame(), fit.to_data_frame())
        assert repr(read) == repr(fit)


def test_plots_show_each_condition_and_their_difference(epochs):
    fit = epochs.fit_aperiodic(by=["steep", "flat"])
    labels = [text.get_text() for text in fit.plot(show=False).axes[0].get_legend().texts]
    assert labels == [f"{x}: exponent {fit[x].exponent.mean():.2f}" for x in fit.conditions]
    maps = [panel for panel in fit.plot_topomap(show=False).axes if panel.images]
    assert [panel.get_title() for panel in maps] == fit.conditions
    assert {panel.images[0].get_clim() for panel in maps} == {
        (fit.exponent.min(), fit.exponent.max())
    }
    image = fit.plot_topomap(contrast=("flat", "steep"), show=False).axes[0].images[0]
    assert np.nanmedian(image.get_array().data) == pytest.approx(-1, abs=0.1)


def test_maps_of_conditions_honour_the_channel_type(epochs):
    info = mne.create_info(epochs.ch_names, 250, ["mag"] * 3 + ["grad"] * 3)
    for channel, place in zip(info["chs"], [*np.eye(3) / 10] * 2, strict=True):
        channel["loc"][:3] = place
    meg = mne.EpochsArray(1e-8 * epochs.get_data(), info, epochs.events, event_id=EVENTS)
    fit = meg.fit_aperiodic(by=["flat", "steep"])
    maps = [x for x in fit.plot_topomap(ch_type="grad", show=False).axes if x.images]
    grad = fit.pick("grad").exponent
    assert [panel.images[0].get_clim() for panel in maps] == 2 * [(grad.min(), grad.max())]
    assert sum(bool(panel.images) for panel in fit.plot_topomap(show=False).axes) == 4


def test_people_stack_into_a_table_that_a_model_takes(epochs):
    options = {"by": "load", "regions": {"scalp": "eeg"}}
    fits = {f"sub-{n}": epochs[16 * n : 16 * n + 16].fit_aperiodic(**options) for n in range(5)}
    table = msc.stack_fits(fits)
    assert table["participant_id"].tolist() == list(np.repeat(list(fits), 2))
    table["exponent"] += np.repeat([0, 0.2, -0.3, 0.1, 0.4], 2)  # people differ
    model = sem.fit_model("exponent ~ load + (1 | participant_id)", table)
    assert 8 * model.coefficients["est"].iloc[1] == pytest.approx(1, abs=0.1)
    with pytest.warns(msc.SpectralWarning, match="different ranges"):
        msc.stack_fits(fits | {"sub-9": epochs.fit_aperiodic(fmax=30, **options)})
    with pytest.raises(ValueError, match="one kind"):
        msc.stack_fits([fits["sub-0"], msc.band_power(fits["sub-0"], "alpha")])
    with pytest.raises(ValueError, match="each of one condition"):
        msc.confounds.audit_ratios(fits)


def test_sleep_steepens_from_wake_to_n3_on_one_range(shared):
    raw = mne.io.read_raw(shared / "data/sleep/segment.edf")
    stages = [f"Sleep stage {stage}" for stage in ("W", "N1", "N2", "N3")]
    fit = raw.fit_aperiodic(by="condition", verbose="error")
    assert len(fit.to_data_frame()) == 5
    assert_allclose(fit.freqs[[0, -1]], [2, 40])
    assert_allclose(fit[stages].exponent[:, 0], [1.29, 1.59, 2.15, 2.81], atol=0.02)
