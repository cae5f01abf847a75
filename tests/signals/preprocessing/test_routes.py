"""Every route gives the same prepared data for the same recording and options, or refuses by name.

The truth is made with MNE's own projectors, reference and rejection.
"""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_spectral_confounds as msc
from mne_spectral_confounds import protocols

pytestmark = pytest.mark.filterwarnings("ignore::mne_spectral_confounds.SpectralWarning")
SEEDS = range(8)


def draw(recording, seed):
    """Return a recording with some of the usual complications, and options for it."""
    rng = np.random.default_rng(seed)
    raw = recording(
        [*recording(duration=4).ch_names, "A1", "VEOG"], ["eeg"] * 20 + ["eog"], 64, rng=seed
    )
    if seed % 2:
        raw.set_eeg_reference(["Cz"])  # leaves zeros there
    raw.info["bads"] = ["T8"] * int(rng.random() < 0.5)
    for row in (3, 20):
        start = 200 * rng.integers(5, 55) + 50
        raw._data[row, start : start + 40] += 2e-3 * np.hanning(40)
    if rng.random() < 0.5:
        vector = rng.normal(size=(1, 20))
        data = {"nrow": 1, "ncol": 20, "row_names": None, "col_names": raw.ch_names[:20]}
        raw.add_proj(
            mne.Projection(data=data | {"data": vector / np.linalg.norm(vector)}, desc="blink")
        )
    reference = [None, "average", ["A1"], ["A1", "Cz"]][seed // 2]
    reject = [None, {"eog": 5e-4}, {"eeg": 5e-4, "eog": 5e-4}][rng.integers(3)]
    return raw, {"reference": reference, "reject": reject}


def by_mne(raw, reference):
    """Return the recording with its projectors and the reference applied by MNE."""
    info = mne.create_info(raw.ch_names, raw.info["sfreq"], raw.get_channel_types())
    info["bads"] = raw.info["bads"]
    done = mne.io.RawArray(raw.copy().apply_proj().get_data(), info)
    return done.set_eeg_reference(reference) if reference else done


@pytest.mark.parametrize("seed", SEEDS)
def test_raw_epochs_spectrum_and_run_agree(recording, tmp_path, seed):
    raw, options = draw(recording, seed)
    picks = ["Fz", "O1", "P4"]
    truth = mne.make_fixed_length_epochs(
        by_mne(raw, options["reference"]), 2, overlap=1, preload=True
    )
    truth.drop_bad(reject=options["reject"])
    expected = truth.compute_psd("welch", 2, 40, picks=picks, n_fft=400, window="hann").get_data()

    assert_allclose(raw.fit_aperiodic(picks=picks, **options).total, expected.mean(axis=0))
    epochs = mne.make_fixed_length_epochs(raw, 2, overlap=1, proj=False, preload=True)
    assert_allclose(epochs.fit_aperiodic(picks=picks, **options).total, expected)
    alpha = msc.band_power(raw, "alpha", picks=picks, **options)
    assert_allclose(alpha, expected[..., 12:23].mean(axis=(0, 2)))

    raw.save(tmp_path / "one_raw.fif", fmt="double")
    msc.run_cohort(
        tmp_path / "one_raw.fif", tmp_path / "out", picks=picks, progress=False, **options
    )
    assert msc.read_outputs(tmp_path / "out").status.loc[0, "status"] == "ok"
    stored = msc.read_outputs(tmp_path / "out")[0].fits["fooof"]
    order = [stored.ch_names.index(name) for name in picks]
    assert_allclose(stored.total[order], expected.mean(axis=0), rtol=1e-4)

    for name, value in options.items():
        if value is not None:
            with pytest.raises(ValueError, match=f"{name} cannot apply to a spectrum"):
                raw.compute_psd(picks=picks).fit_aperiodic(**{name: value})


def theta_alpha(raw, **options):
    result = protocols.theta_alpha(raw, **options)
    return [result.uncorrected, result.clean_seconds]


def theta_beta(raw, reference, reject):
    pytest.importorskip("pyriemann")
    if reference and len(reference) == 1:
        (reference,) = reference
    rules = {"reject": reject} if reject else {}
    return [protocols.theta_beta(raw, reference=reference, iaf=10, **rules).value]


def alpha_power(raw, **options):
    result = protocols.alpha_power(raw, exclusions=False, **options)
    return [*result.channels["total_canonical"], result.n_clean]


def speed_indicators(raw, **options):
    amplitudes = protocols.speed_indicators(raw, "fooof", **options).amplitudes
    return amplitudes[["alpha_total_1", "f33_40", "n_rejected"]].to_numpy()[0]


@pytest.mark.parametrize("protocol", [theta_alpha, theta_beta, alpha_power, speed_indicators])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_protocol_prepares_as_mne_does_or_refuses(recording, protocol, seed):
    raw, options = draw(recording, seed)
    if protocol is theta_alpha:  # its average is of the 19 sites
        raw = raw if options["reference"] != "average" else by_mne(raw, None).drop_channels("A1")
    try:
        found = protocol(raw, **options)
    except (TypeError, ValueError) as error:
        assert any(name in str(error) for name, value in options.items() if value)  # noqa: PT017
        return
    expected = protocol(by_mne(raw, options["reference"]), reference=None, reject=options["reject"])
    # Theta/beta looks for bad channels before it re-references.
    assert_allclose(found, expected, rtol=0.05 if protocol is theta_beta else 1e-6)
    assert np.isfinite(found).any() or protocol is theta_beta


@pytest.mark.parametrize("protocol", [theta_alpha, alpha_power, speed_indicators])
def test_a_protocol_rejects_by_a_channel_that_it_does_not_fit(recording, protocol):
    raw = recording([*recording(duration=4).ch_names, "VEOG"], ["eeg"] * 19 + ["eog"])
    clean = protocol(raw, reject={"eog": 5e-4})
    raw._data[-1, 2050:2090] += 2e-3 * np.hanning(40)
    assert abs(protocol(raw, reject={"eog": 5e-4})[-1] - clean[-1]) in (1, 2)
