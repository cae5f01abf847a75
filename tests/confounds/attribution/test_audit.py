import mne
import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

import mne_spectral_confounds as msc
from mne_spectral_confounds.confounds import attribute_ratio, audit_ratios


def test_it_finds_what_each_ratio_was_made_to_follow(draw, features):
    table = features(draw(60, exponent=0.1, alpha_pw=0.22))
    table["age"] = 60 - 25 * table["exponent"]
    audit = audit_ratios(table, covariates="age", n_resamples=500)
    expected = spearmanr(table["theta_power"] / table["beta_power"], table["exponent"]).statistic
    assert audit.correlations["r"]["all", "tbr", "exponent"] == pytest.approx(expected)
    assert audit.sentences[0].startswith("Theta/beta most clearly follows the exponent")
    assert audit.sentences[1].startswith("Theta/alpha most clearly follows alpha peak power")
    assert audit.shares["share"]["tbr"] > 0.85
    assert audit.shares["share"]["tar"] < 0.3
    assert audit.differences["p_adjusted"]["tbr", "theta_pw"] < 0.05
    assert audit.covariates["r"]["age", "tbr"] < -0.9
    assert abs(audit.covariates["r"]["age", "tbr_corrected"]) < 0.4
    assert len(audit.plot(show=False).axes) == 3
    assert len(audit.plot_covariate(show=False).axes) == 6


def test_unrelated_values_follow_nothing(draw, features):
    table = features(draw(30)).assign(tbr=np.random.default_rng(3).lognormal(size=30))
    assert "follows no parameter clearly" in audit_ratios(table, "tbr").sentences[0]


def test_fits_give_channel_groups_maps_and_any_bands(draw, fits):
    channels = ["Fz", "F3", "F4", "Cz", "C3", "C4", "Pz", "O1", "O2"]
    made = fits(draw(10, exponent=0.2), channels)
    audit = audit_ratios(made, {"narrow": ((4, 7), (13, 21))}, n_resamples=400)
    assert audit.channel_groups["posterior"] == ["Pz", "O1", "O2"]
    own = [np.mean(fit.band_ratio((4, 7), (13, 21)).values) for fit in made]
    assert sorted(audit.people["narrow"]) == pytest.approx(sorted(own))
    assert audit.correlations["r"]["frontal", "narrow", "exponent"] > 0.95
    assert audit.plot_topomap("exponent", show=False).axes[0].get_title() == "Exponent"


def test_too_few_people_or_no_ratio(draw, features):
    with pytest.raises(ValueError, match="needs 4 people or more, and there are 3"):
        audit_ratios(features(draw(3)))
    with pytest.raises(ValueError, match="no values in a column tbr"):
        audit_ratios(draw(8).assign(participant_id=range(8)))


def test_the_figures_of_donoghue_et_al(shared):
    with np.load(shared / "data/mipdb/eyes_closed_psd.npz") as data:
        info, freqs = mne.create_info(data["ch_names"].tolist(), 500.0, "eeg"), data["freqs"]
        people = dict(zip(data["participant_id"].tolist(), data["psd"][:, 0], strict=True))
    made = {
        str(person): msc.fit_aperiodic(
            mne.time_frequency.SpectrumArray(power.astype(float) * 1e-12, info, freqs),
            max_n_peaks=8,
            verbose="error",
        )
        for person, power in people.items()
    }
    published = pd.read_csv(shared / "data/mipdb/published_block1.csv")
    ages = published.groupby("Subj_ID")["Age"].first().rename_axis("participant_id").reset_index()
    audit = audit_ratios(made, covariates="Age", participants=ages, n_resamples=400)
    for pair, r in {
        ("tbr", "exponent"): 0.77,
        ("tbr", "theta_pw"): 0.34,
        ("tbr", "beta_pw"): -0.28,
        ("tar", "alpha_pw"): -0.89,
        ("tar", "exponent"): 0.26,
        ("abr", "alpha_pw"): 0.87,
        ("abr", "exponent"): 0.32,
    }.items():
        assert audit.correlations["r"]["all", *pair] == pytest.approx(r, abs=0.02), pair
    with_age = audit.covariates["r"]["Age"][["tbr", "exponent"]]
    assert with_age.tolist() == pytest.approx([-0.67, -0.68], abs=0.02)
    assert audit.shares["share"].tolist() == pytest.approx([0.51, 0.07, 0.11], abs=0.02)
    assert attribute_ratio(made).parts["share"]["aperiodic"] == pytest.approx(0.51, abs=0.03)
