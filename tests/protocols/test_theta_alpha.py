import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest

import mne_spectral_confounds as msc
import spectral_sem as sem
from mne_spectral_confounds.protocols.contract import RESEARCH_ONLY, Study
from mne_spectral_confounds.protocols.recipes.theta_alpha.result import zone_of
from mne_spectral_confounds.protocols.registry import get_protocol

theta_alpha = msc.protocols.theta_alpha

POSTERIOR = ["P3", "P4", "Pz", "O1", "O2"]
SFREQ = 100.0
CLINIC = {5: "Eyes Closed", 20: "EO", 25: "EC", 40: "eyes open", 45: "Eyes closed."}
CLINIC |= {70: "HV start", 100: "HV 30 sec", 140: "HVT end"}


def simulate(ch_names=19, **options):
    defaults = {"duration": 90, "sfreq": SFREQ, "peaks": [(10, 1.0, 2)], "rng": 0}
    return msc.confounds.simulate_raw(ch_names, **defaults | options)


def truth(**shape):
    freqs = np.arange(4, 13.1, 0.25)
    power = msc.confounds.simulate_spectrum(1, freqs=freqs, **shape).get_data()[0]
    return power[freqs <= 8].mean() / power[freqs >= 8].mean()


def marked(raw, marks, durations=0):
    return raw.copy().set_annotations(mne.Annotations(list(marks), durations, list(marks.values())))


def added(raw, names, signal, tmin=0, tmax=np.inf):
    data = raw.get_data()
    rows = [raw.ch_names.index(name) for name in names]
    during = (raw.times >= tmin) & (raw.times < tmax)
    data[rows] += signal * during
    return mne.io.RawArray(data, raw.info)


def warned(raw, match, **options):
    with pytest.warns(msc.SpectralWarning, match=match) as caught:
        result = theta_alpha(raw, **options)
    assert [warning.filename for warning in caught] == [__file__]
    return result


def refused(raw, match, **options):
    result = warned(raw, match, **options)
    assert np.isnan(float(result))
    assert result.zone is None
    assert result.status in repr(result)
    return result


def texts(sections):
    return " ".join(block for s in sections for block in s.blocks if isinstance(block, str))


@pytest.fixture(scope="module")
def raw():
    return simulate()


@pytest.fixture(scope="module")
def result(raw):
    return theta_alpha(raw)


@pytest.fixture(scope="module")
def clinic():
    return marked(simulate(duration=330), CLINIC)


@pytest.mark.parametrize(
    ("exponent", "height", "sfreq", "zone"),
    [(1.0, 1.2, 95, "normal"), (2.0, 0.7, 199.7, "indeterminate"), (1.5, 0.4, 500, "elevated")],
)
def test_both_ratios_match_the_true_spectrum(exponent, height, sfreq, zone):
    peaks = [(10, height, 2.2)]
    found = theta_alpha(simulate(exponent=exponent, peaks=peaks, sfreq=sfreq))
    assert found.value == pytest.approx(truth(exponent=0, peaks=peaks), rel=0.07)
    assert found.uncorrected == pytest.approx(truth(exponent=exponent, peaks=peaks), rel=0.07)
    assert found.exponent == pytest.approx(exponent, abs=0.08)
    assert (found.status, found.zone) == ("ok", zone)


def test_the_recipe_equals_one_written_with_mne_and_fooof(raw, result):
    with warnings.catch_warnings(record=True):
        from fooof import FOOOF
    filtered = raw.copy().filter(0.5, 40).set_eeg_reference("average").pick(POSTERIOR)
    spectrum = filtered.compute_psd(n_fft=400, n_overlap=200, window="hann", fmin=2, fmax=40)
    freqs, power = spectrum.freqs, spectrum.get_data().mean(axis=0)
    model = FOOOF((1, 8), max_n_peaks=5, min_peak_height=0.05, verbose=False)
    model.fit(freqs, power)
    flat = power * freqs ** model.aperiodic_params_[1]
    theta, alpha = (freqs >= 4) & (freqs <= 8), (freqs >= 8) & (freqs <= 13)
    assert result.uncorrected == pytest.approx(power[theta].mean() / power[alpha].mean(), rel=1e-6)
    assert result.value == pytest.approx(flat[theta].mean() / flat[alpha].mean(), rel=1e-3)


def test_an_edge_belongs_to_the_zone_above():
    zones = [zone_of(value) for value in (0.2999, 0.30, 0.4499, 0.45, np.nan)]
    assert zones == ["normal", "indeterminate", "indeterminate", "elevated", None]


def test_drowsiness_moves_the_raw_ratio_and_not_the_corrected_one():
    minutes = [
        simulate(POSTERIOR, duration=900, exponent=exponent).get_data(tmin=60 * k, tmax=60 * k + 60)
        for k, exponent in enumerate(np.linspace(1, 2, 15))
    ]
    raw = mne.io.RawArray(np.hstack(minutes), mne.create_info(POSTERIOR, SFREQ, "eeg"))
    found = warned(raw, "no zone", reference=None)
    ends = [truth(exponent=exponent, peaks=[(10, 1.0, 2)]) for exponent in (1, 2)]
    assert found.slope_uncorrected == pytest.approx(np.ptp(ends) / 14, rel=0.3)  # 4 SEs
    assert abs(found.slope) < found.slope_uncorrected / 5
    assert found.time_course["time"].tolist() == list(range(30, 871, 30))


def test_the_segments_are_those_of_the_paper(clinic):
    found = theta_alpha(clinic, segment="drowsy")
    table = found.segments.set_index("segment")
    assert table["total_seconds"].to_dict() == {
        "rest": 15 + 15 + 25 + 130,
        "alert": 3 * 8,
        "hyperventilation": 40,
        "drowsy": 130,
    }
    assert table.loc["alert", "n_epochs"] == 9
    plain = clinic.copy().set_annotations(None)
    assert found.value == pytest.approx(theta_alpha(plain, tmin=200).value, rel=0.01)
    assert table.loc["hyperventilation", "uncorrected"] == pytest.approx(
        theta_alpha(plain, tmin=100, tmax=140).uncorrected, rel=0.01
    )
    drowsy = found.time_course.query("segment == 'drowsy'")
    assert drowsy["time"].tolist() == [230, 260, 290]
    assert found.slope == pytest.approx(drowsy["value"].iloc[2] - drowsy["value"].iloc[0])

    row, windows = table.loc["drowsy"], found.time_course.query("segment == 'rest'")["uncorrected"]
    theta, alpha = row["theta_power"], row["alpha_power"]
    assert row[["fractional", "log", "alpha_normalised", "z_score"]].tolist() == pytest.approx(
        [
            theta / (theta + alpha),
            np.log(theta / alpha),
            theta / table.loc["alert", "alpha_power"],
            (theta / alpha - windows.mean()) / windows.std(),
        ]
    )


def test_what_happens_outside_a_segment_does_not_reach_it(clinic):
    theta = 30e-6 * np.sin(2 * np.pi * 6 * clinic.times)
    slowed = added(clinic, POSTERIOR, theta, 75, 195).set_annotations(clinic.annotations)
    before, after = (
        theta_alpha(x).segments.set_index("segment")["value"] for x in (clinic, slowed)
    )
    assert after["hyperventilation"] > 5 * before["hyperventilation"]
    others = ["rest", "alert", "drowsy"]
    np.testing.assert_allclose(after[others], before[others], rtol=1e-3)


def test_the_user_adds_spellings(clinic):
    codes = dict(zip(CLINIC, ["S 1", "S 2", "S 1", "S 2", "S 1", "puff", "x", "calm"], strict=True))
    labels = {"eyes_closed": "S1", "eyes_open": ["S2"]}
    labels |= {"hyperventilation": "puff", "hyperventilation_end": "calm"}
    coded = marked(clinic, codes)
    expected = theta_alpha(clinic).segments
    pd.testing.assert_frame_equal(theta_alpha(coded, labels=labels).segments, expected)
    tables = get_protocol("theta-alpha").measure(coded, {}, **labels)
    pd.testing.assert_frame_equal(tables["theta_alpha_segments"], expected)


def test_missing_annotations_are_named(raw):
    refused(raw, "no eyes-closed annotation", segment="alert")
    refused(raw, "no hyperventilation annotation", segment="hyperventilation")
    refused(raw, "no hyperventilation or drowsiness annotation", segment="drowsy")
    refused(marked(raw, {0: "Eyes open"}), "no eyes-closed rest")
    late = marked(raw, {0: "HV", 10: "HV end", 20: "EC"})
    refused(late, "before hyperventilation", segment="alert")
    unended = marked(raw, {40: "HV start"})
    refused(unended, "no annotation ends hyperventilation", segment="drowsy")
    assert warned(unended, "hyperventilation has no end mark").total_seconds == 40
    assert theta_alpha(marked(raw, {30: "Drowsy"}), segment="drowsy").total_seconds == 60
    lit = marked(raw, {0: "HV", 2: "post HV", 70: "Photic 10 Hz"}, [0, 0, 10])
    warned(lit, "includes photic stimulation", segment="drowsy")


def test_missing_channels_and_data_are_named(raw):
    refused(raw.copy().drop_channels(["O1", "Pz"]), "missing channel Pz, O1")
    refused(raw.copy().pick(POSTERIOR), "needs 16 of the 19")
    refused(added(raw, ["O2"], -raw.get_data("O2")[0]), "O2 flat or empty")
    refused(raw.copy().crop(0, 15), "too little clean data: 14.0 of 15.0 s")
    refused(marked(raw, {0: "BAD"}, 90), "0.0 of 90.0 s left after bad spans")
    refused(raw.copy().filter(None, 15), "passband of 0-15 Hz")
    refused(mne.io.RawArray(raw.get_data() * 1e6, raw.info), "cannot be in volts")
    refused(mne.io.RawArray(raw.get_data(), mne.create_info(raw.ch_names, SFREQ)), "no EEG")
    bad = raw.copy()
    bad.info["bads"] = ["O1"]
    with pytest.raises(ValueError, match="nothing to plot: O1 marked bad"):
        refused(bad, "O1 marked bad").plot()


def test_a_poor_fit_is_uninterpretable_and_no_peak_is_flagged():
    found = refused(simulate(exponent=0.1, offset=-12, peaks=()), "uninterpretable", max_emg=None)
    assert found.status == "uninterpretable"
    assert found.r_squared < 0.85
    assert warned(simulate(peaks=()), "no clear theta or alpha").value == pytest.approx(1, abs=0.1)


def test_large_and_muscular_epochs_are_dropped(raw, result):
    wave = np.sin(2 * np.pi * 5 * raw.times)
    noise = np.random.default_rng(0).normal(0, 30e-6, raw.n_times)
    muscle = mne.filter.filter_data(noise, SFREQ, 20, None)
    spoilt = added(added(raw, ["O1"], 300e-6 * wave, 20, 30), POSTERIOR, muscle, 50, 60)
    found = theta_alpha(spoilt)
    assert found.clean_seconds == pytest.approx(70, abs=7)
    # Fewer epochs move the value with an SD of 6%; the large wave would multiply it by five.
    assert found.value == pytest.approx(result.value, rel=0.28)
    assert warned(spoilt, "max_amplitude", max_amplitude=None).value > 5 * result.value
    assert refused(spoilt, "uninterpretable", max_emg=None).exponent < result.exponent - 0.2
    refused(added(raw, POSTERIOR, muscle), "0 epochs for amplitude and 4[0-5] for muscle")


@pytest.mark.parametrize("fault", ["marked", "nan", "flat"])
def test_nothing_leaks_from_a_gap(raw, fault):
    expected = theta_alpha(marked(raw, {30: "BAD_x"}, 10))
    data = raw.get_data()
    data[3, 3000:4000] = {"marked": 1.0, "nan": np.nan, "flat": 0.0}[fault]
    data[3, 4000:] += 0.01
    broken = mne.io.RawArray(data, raw.info)
    found = theta_alpha(marked(broken, {30: "BAD_x"}, 10) if fault == "marked" else broken)
    assert (found.value, found.clean_seconds) == pytest.approx((expected.value, 80))


def test_labels_order_reference_mains_and_further_channels_do_not_matter():
    raw = simulate(sfreq=200, duration=60)
    mains = np.random.default_rng(0).normal(0, 3e-4, (19, 1)) * np.sin(120 * np.pi * raw.times)
    data = np.vstack([(raw.get_data() - raw.get_data("Cz") / 2 + mains)[::-1] + 0.02, mains[:2]])
    old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
    labels = [f"EEG {old.get(name, name).upper()}-REF" for name in [*raw.ch_names[::-1], "A1"]]
    info = mne.create_info([*labels, "ECG"], 200, "eeg")
    other = mne.io.RawArray(data.copy(), info, first_samp=777)
    assert theta_alpha(other).value == pytest.approx(theta_alpha(raw).value, rel=0.02)
    np.testing.assert_array_equal(other.get_data(), data)


def test_doubts_about_the_average_reference(raw, result):
    noisy = added(raw, ["T7"], np.random.default_rng(0).normal(0, 1e-4, raw.n_times))
    warned(noisy, "T7 is far noisier")
    noisy.info["bads"] = ["T7"]
    found = warned(noisy, "the average reference lacks T7")
    assert (found.value, found.zone) == (pytest.approx(result.value, rel=0.03), result.zone)


def test_zones_are_for_the_settings_of_the_paper_only(raw, result, tmp_path):
    raw.save(file := tmp_path / "sub-1_task-eyesopen_eeg.fif")
    lazy = mne.io.read_raw(file)
    unstated = mne.io.RawArray(raw.copy().filter(None, 28).get_data(), raw.info)
    for found in (
        warned(raw, "no zone: picks", picks=["O1", "O2"]),
        warned(raw, "no zone: reference", reference=None),
        warned(raw, "no zone: max_amplitude", max_amplitude=100e-6),
        warned(raw, "no zone: the norms begin", age=9),
        warned(raw.copy().filter(None, 30), "no zone: the filters narrow the fit to 2-30 Hz"),
        warned(unstated, "no zone: the filters narrow the fit"),
        warned(lazy, "no zone: the file's name"),
    ):
        assert (found.status, found.zone) == ("ok", None)
        assert found.value == pytest.approx(result.value, rel=0.1)
        assert "elevated from" not in repr(found)
    assert not lazy.preload
    assert theta_alpha(raw, picks=["o1", "O2", "PZ", "P4", "P3"], age=70).zone == result.zone
    assert "Zones" not in get_protocol("theta-alpha").methods(reference=None)


@pytest.mark.parametrize(
    "wrong",
    [{"segment": "sleep"}, {"max_amplitude": 150}, {"reference": "Cz"}, {"picks": [1]}, {"age": 0}],
)
def test_wrong_arguments_are_named(raw, wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))}="):
        theta_alpha(raw, **wrong)


def test_wrong_objects_are_named(raw):
    with pytest.raises(TypeError, match="must be an MNE Raw"):
        theta_alpha(raw.compute_psd())
    with pytest.raises(ValueError, match="state='shut'"):
        theta_alpha(raw, labels={"shut": "S1"})


def test_ds004504_against_the_reference_and_the_diagnoses(shared):
    root = shared / "data" / "ds004504"
    people = pd.read_csv(shared / "reference" / "markers" / "ds004504_theta_alpha.csv").merge(
        pd.read_csv(root / "participants.tsv", sep="\t")
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no clear theta or alpha peak was fitted.$")
        found = [
            theta_alpha(mne.io.read_raw(next((root / name).rglob("*.edf"))))
            for name in people["participant_id"]
        ]
    people["value"] = [result.value for result in found]
    assert people["value"].corr(people["tar_corrected"], method="spearman") >= 0.97
    for group, least in (("A", 0.82), ("F", 0.72)):
        areas = sem.roc(people, "value", group="Group", positive=group, negative="C").table
        assert areas.loc["value", "auc"] >= least
    zones = np.array([result.zone for result in found])[people["Group"] == "C"]
    assert np.isin(zones, ["normal", "indeterminate"]).mean() >= 0.89


@pytest.fixture(scope="module")
def study(clinic):
    """Twenty people whose raw ratio rises at random when drowsy, while the corrected one stays."""
    rng, tables = np.random.default_rng(0), {}
    own = get_protocol("theta-alpha").measure(clinic, {"age": 70})
    people = pd.DataFrame({"participant_id": [f"sub-{n:02}" for n in range(20)]})
    people = people.assign(Dx=["ill", "well"] * 10, Age=rng.uniform(60, 80, 20))
    for name, dx in zip(people["participant_id"], people["Dx"], strict=True):
        level = rng.lognormal(np.log(0.6 if dx == "ill" else 0.2), 0.3)
        plain = 2 * level * np.array([1, 1, 1, rng.lognormal(1, 2)])
        segments = own["theta_alpha_segments"].assign(
            value=level * rng.normal(1, 0.03, 4),
            uncorrected=plain,
            fractional=plain / (1 + plain),
            log=np.log(plain),
            alpha_normalised=plain,
            z_score=rng.normal(size=4),
            slope=rng.normal(0, 0.01),
        )
        main = own["theta_alpha"].assign(value=segments["value"][0], uncorrected=plain[0])
        for key, table in {"theta_alpha": main, "theta_alpha_segments": segments}.items():
            identity = {"participant_id": name, "session": None, "task": "rest", "run": None}
            tables.setdefault(key, []).append(table.assign(**identity))
    stacked = {key: pd.concat(parts, ignore_index=True) for key, parts in tables.items()}
    return Study(tables=stacked, participants=people, group="Dx", control="well")


@pytest.mark.filterwarnings("ignore:The AUC of")  # that of pure noise can be low by chance
def test_the_rule_picks_the_correction_that_holds_when_drowsy(study):
    long = study.tables["theta_alpha_segments"].merge(study.participants)
    options = {"group": "Dx", "positive": "ill"}
    table = msc.protocols.compare_corrections(long.sample(frac=1, random_state=0), **options)
    assert table.index[table["passes"]].tolist() == ["aperiodic"]
    ill, well = (
        long.query(f"segment == 'drowsy' and Dx == '{dx}'")["log"] for dx in ("ill", "well")
    )
    assert table.loc["log", "auc_drowsy"] == pytest.approx(
        np.greater.outer(ill.values, well.values).mean()
    )
    wide = long.query("Dx == 'well'").pivot(
        index="participant_id", columns="segment", values="value"
    )
    expected = sem.icc(wide.drop(columns="rest")).loc["ICC2", "icc"]
    assert table.loc["aperiodic", "icc_controls"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="no one has drowsy"):
        msc.protocols.compare_corrections(long.query("segment != 'drowsy'"), **options)
    with pytest.raises(ValueError, match="'sub-00' more than once"):
        msc.protocols.compare_corrections(pd.concat([long, long]), **options)


def test_the_validation_of_a_cohort(study):
    sections = get_protocol("theta-alpha").report(study)
    assert len(sections) == 7
    assert texts(sections).count(RESEARCH_ONLY) == 1
    assert "or more): aperiodic." in texts(sections)
    tables, values = sections[1].tables, study.tables["theta_alpha"]["value"]
    assert tables["theta_alpha_cutoff"].loc[0, "sensitivity"] == (values[::2] >= 0.45).mean()
    norms = tables["theta_alpha_norms"].set_index("age")
    assert norms.loc["unscreened", "share_normal"] == (values[1::2] < 0.3).mean()
    healthy = study.tables["theta_alpha"].assign(age=study.participants["Age"])[1::2]
    with_age = healthy[["value", "uncorrected"]].corrwith(healthy["age"], method="spearman")
    np.testing.assert_allclose(tables["theta_alpha_age"]["r"], with_age)
    assert "Lee tried 11 values" in texts(sections)
    slopes = study.tables["theta_alpha_segments"].query("segment == 'drowsy'")["slope"]
    assert tables["theta_alpha_drift"].loc[0, "slope"] == pytest.approx(slopes[::2].mean())

    unzoned = {**study.tables, "theta_alpha": study.tables["theta_alpha"].assign(zone=None)}
    sections = get_protocol("theta-alpha").report(
        Study(tables=unzoned, participants=study.participants, group="Dx", control="well")
    )
    assert "theta_alpha_cutoff" not in sections[1].tables
    assert "share_normal" not in sections[1].tables["theta_alpha_norms"]


def test_the_protocol_runs_on_one_file(clinic, tmp_path):
    clinic.save(file := tmp_path / "visit_raw.fif")
    options = {"segment": "drowsy"}
    msc.run_cohort(file, tmp_path / "out", protocol="theta-alpha", options=options, progress=False)
    files = (tmp_path / "out").glob("theta_alpha*.tsv")
    tables = {file.stem: pd.read_csv(file, sep="\t") for file in files}
    expected = theta_alpha(clinic, **options)
    assert tables["theta_alpha"].loc[0, "value"] == pytest.approx(expected.value, rel=1e-4)
    people = tables["theta_alpha"][["participant_id"]]
    (page,) = get_protocol("theta-alpha").report(Study(tables=tables, participants=people))
    assert page.blocks[0] == repr(expected).splitlines()[0]
    assert texts([page]).count(RESEARCH_ONLY) == repr(expected).count(RESEARCH_ONLY) == 1
    (figure,) = (block for block in page.blocks if isinstance(block, plt.Figure))
    for drawn in (figure, expected.plot(show=False)):
        np.testing.assert_allclose(
            drawn.axes[1].lines[0].get_xdata(), np.array([230, 260, 290]) / 60
        )
