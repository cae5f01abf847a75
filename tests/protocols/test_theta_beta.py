import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from pymatreader import read_mat

import mne_spectral_confounds as msc
import spectral_sem as sem
from mne_spectral_confounds.measures.alpha_peak import alpha_by_age
from mne_spectral_confounds.protocols.contract import RESEARCH_ONLY, Study
from mne_spectral_confounds.protocols.recipes.theta_beta import ThetaBeta
from mne_spectral_confounds.protocols.registry import get_protocol
from mne_spectral_confounds.signals.channels.picking import with_positions

pytest.importorskip("pyriemann")
theta_beta = msc.protocols.theta_beta

NAMES = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T7 T8 P7 P8 Fz Cz Pz".split()
SFREQ = 128.0


def density(freqs, alpha=10.0, exponent=1.5, theta=0.0):
    peaks = 0 if alpha is None else 0.9 * np.exp(-0.5 * ((freqs - alpha) / 0.5) ** 2)
    peaks = peaks + theta * np.exp(-0.5 * ((freqs - 6.5) / 0.7) ** 2)
    return 5e-11 * np.maximum(freqs, 0.5) ** -exponent * 10**peaks


def truth(iaf=10.0, **shape):
    theta, beta = np.linspace(iaf - 5, iaf - 1, 999), np.linspace(iaf + 3, iaf + 12, 999)
    return np.sqrt(
        np.trapezoid(density(theta, **shape), theta) / np.trapezoid(density(beta, **shape), beta)
    )


def simulate(names=NAMES, seconds=90, sfreq=SFREQ, seed=0, **shape):
    """A field that is smooth over the scalp, with the same known spectrum everywhere."""
    rng, n_times = np.random.default_rng(seed), round(seconds * sfreq)
    info = mne.create_info(list(names), sfreq, "eeg")
    places = np.nan_to_num([ch["loc"][:3] for ch in with_positions(info)["chs"]])
    sources = rng.normal(size=(40, 3))
    sources = 0.09 * sources / np.linalg.norm(sources, axis=1, keepdims=True) + [0, 0, 0.04]
    mixing = np.exp(-(((places[:, None] - sources) / 0.09) ** 2).sum(axis=-1))
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    gain = np.sqrt(density(np.fft.rfftfreq(n_times, 1 / sfreq), **shape) * sfreq / 2)
    signals = np.fft.irfft(np.fft.rfft(rng.normal(size=(40, n_times))) * gain, n_times)
    return mne.io.RawArray(mixing @ signals, info)


def spoil(raw, burst, seed=1):
    """Put blinks and muscle bursts into 20% of the recording, ``burst`` seconds at a time."""
    rng, data, sfreq = np.random.default_rng(seed), raw.get_data(), raw.info["sfreq"]
    size = round(burst * sfreq)
    eye = {"Fp1": 1, "Fp2": 1, "F3": 0.5, "F4": 0.5, "Fz": 0.5, "Cz": 0.2, "C3": 0.2, "C4": 0.2}
    blinks = np.outer(
        [eye.get(name, 0.1) for name in raw.ch_names],
        np.sin(np.pi * np.arange(size) / sfreq / 0.25).clip(0) ** 2,
    )
    slots = raw.n_times // size
    for count, slot in enumerate(rng.choice(slots, round(slots / 5), replace=False)):
        noise = mne.filter.filter_data(rng.normal(size=(len(data), size + 999)), sfreq, 15, None)
        data[:, slot * size : (slot + 1) * size] += (
            150e-6 * blinks if count % 2 else 25e-6 * noise[:, :size]
        )
    return mne.io.RawArray(data, raw.info)


def changed(raw, name, values, samples=slice(None)):
    raw = raw.copy()
    raw[raw.ch_names.index(name), samples] = values
    return raw


def refused(raw, match, **options):
    with pytest.warns(msc.SpectralWarning, match=match) as caught:
        result = theta_beta(raw, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isnan(float(result))
    assert result.status in str(caught[0].message)
    assert result.status in repr(result)
    return result


@pytest.fixture(scope="module")
def raw():
    return simulate()


@pytest.fixture(scope="module")
def result(raw):
    return theta_beta(raw)


@pytest.mark.parametrize(("exponent", "sfreq"), [(1.0, 128), (1.5, 95), (2.0, 250), (1.5, 199.7)])
def test_time_domain_and_spectral_values_match_the_true_spectrum(exponent, sfreq):
    # Six minutes give the value a standard error of 2%.
    result = theta_beta(simulate(seconds=360, sfreq=sfreq, exponent=exponent))
    assert result.iaf == pytest.approx(10, abs=0.4)
    assert result.value == pytest.approx(truth(result.iaf, exponent=exponent), rel=0.09)
    assert result.ratio == pytest.approx(result.spectral**2, rel=0.1)
    assert result.exponent == pytest.approx(exponent, abs=0.15)
    assert result.corrected == pytest.approx(1, abs=0.12)
    assert result.clean_seconds > 340


def test_corrected_value_sees_a_theta_oscillation():
    assert theta_beta(simulate(theta=0.6)).corrected > 1.25


def test_value_is_the_root_of_the_larger_median(result):
    medians = result.time_course[["Fz", "Cz"]].median()
    assert result.channel == medians.idxmax()
    assert result.value == pytest.approx(np.sqrt(medians.max()))
    assert result.time_course["time"].diff().median() == pytest.approx(1 / 16)


def test_slow_alpha_raises_the_fixed_ratio_only():
    # Bands that slide down a 1/f slope gain theta too, so the background here is shallow.
    fixed, individual = [], []
    for alpha in (10.0, 7.75):
        raw = simulate(alpha=alpha, exponent=0.3)
        fixed.append(np.asarray(raw.band_ratio("theta", "beta", picks="Cz", verbose="error"))[0])
        individual.append(theta_beta(raw).ratio)
    assert fixed[1] > 1.7 * fixed[0]
    assert individual[1] == pytest.approx(individual[0], rel=0.15)


def test_slow_alpha_on_a_steep_background_adds_only_what_the_background_does(result):
    slow = theta_beta(simulate(alpha=7.75))
    assert slow.value == pytest.approx(truth(slow.iaf, alpha=None), rel=0.06)
    assert slow.corrected == pytest.approx(result.corrected, rel=0.1)


@pytest.mark.parametrize("burst", [0.5, 2, 6])
def test_blinks_and_muscle_in_a_fifth_of_the_recording(burst):
    clean = simulate(seconds=180)
    dirty = spoil(clean, burst)
    with warnings.catch_warnings(action="ignore", category=msc.SpectralWarning):
        found = theta_beta(dirty)
    # Fewer data move the ratio with an SD of 4%, and the blinks that are kept raise it by 4%.
    assert 0.85 < found.ratio / theta_beta(clean).ratio < 1.21
    assert found.clean_seconds < 0.82 * 180
    naive = [np.asarray(r.band_ratio((5, 9), (13, 22), picks="Cz")) for r in (clean, dirty)]
    assert naive[1] < 0.8 * naive[0]


def test_unit_order_labels_offset_and_line_noise_do_not_matter(raw, result):
    data = raw.get_data()[::-1] + 0.02 + 1e-4 * np.sin(2 * np.pi * 50 * raw.times)
    labels = [f"EEG {name.upper()}-REF" for name in NAMES[::-1]]
    other = mne.io.RawArray(data * 1e6, mne.create_info(labels, SFREQ, "eeg"), first_samp=777)
    with pytest.warns(msc.SpectralWarning, match="not in volts"):
        assert theta_beta(other).value == pytest.approx(result.value, rel=0.01)
    np.testing.assert_array_equal(other.get_data(), data * 1e6)


def test_a_file_that_is_not_loaded(raw, result, tmp_path):
    raw.save(file := tmp_path / "sub-1_task-eyesclosed_eeg.fif")
    lazy = mne.io.read_raw(file)
    with pytest.warns(msc.SpectralWarning, match="name says that the eyes were closed"):
        assert theta_beta(lazy).value == pytest.approx(result.value, rel=1e-4)
    assert not lazy.preload


def test_no_window_crosses_a_join_or_a_bad_span(raw):
    marked = raw.copy().set_annotations(mne.Annotations([30, 60], [5, 0], ["BAD_x", "boundary"]))
    before = theta_beta(marked)
    ends = before.time_course["time"]
    assert not ends.between(30.01, 35 + 3.9).any()
    assert not ends.between(60.01, 60 + 3.9).any()
    marked[:, round(30 * SFREQ) : round(35 * SFREQ)] = np.nan
    marked[:, round(60 * SFREQ) :] = marked.get_data(start=round(60 * SFREQ)) + 0.01
    after = theta_beta(marked)
    assert (after.value, after.spectral) == pytest.approx((before.value, before.spectral), rel=1e-6)


def test_tmin_and_tmax_equal_cropping(raw):
    part = theta_beta(raw, tmin=20, tmax=70)
    assert part.value == pytest.approx(theta_beta(raw.copy().crop(20, 70)).value)
    assert part.time_course["time"].between(23.9, 70.1).all()


@pytest.mark.parametrize("fault", ["noise", "flat", "nan", "marked"])
def test_a_bad_site_is_interpolated_and_flagged(raw, result, fault):
    part = slice(round(40 * SFREQ), round(80 * SFREQ))
    noise = np.random.default_rng(0).normal(0, 1e-4, part.stop - part.start)
    broken = changed(raw, "Cz", {"flat": 0.0, "nan": np.nan}.get(fault, noise), part)
    broken.info["bads"] = ["Cz"] if fault == "marked" else []
    with pytest.warns(msc.SpectralWarning, match="Cz interpolated for (44|100)%"):
        found = theta_beta(broken)
    assert found.time_course["Cz"].median() == pytest.approx(
        result.time_course["Cz"].median(), rel=0.08
    )
    assert found.clean_seconds > 80


def test_the_temporal_rule_finds_a_small_channel_that_grows(raw):
    # Against the others this Fz looks odd neither before nor after.
    signal = raw.get_data("Fz")[0] * np.where(raw.times < 70, 0.35, 1.4)
    with pytest.warns(msc.SpectralWarning, match="Fz interpolated for 22%"):
        theta_beta(changed(raw, "Fz", signal))


def test_left_mastoid_reference():
    raw = simulate([*NAMES, "M1"])
    found = theta_beta(raw.copy().set_eeg_reference("average"))
    by_hand = theta_beta(raw.copy().set_eeg_reference(["M1"]))
    assert (found.reference, by_hand.reference) == ("M1", "as recorded")
    assert found.value == pytest.approx(by_hand.value, rel=1e-3)
    assert theta_beta(raw, reference=None).reference == "as recorded"
    assert theta_beta(raw, reference="t3").reference == "T7"
    for other in ("average", "csd"):
        with pytest.raises(ValueError, match="must be 'mastoid', one channel's name or None"):
            theta_beta(raw, reference=other)
    raw.info["bads"] = ["M1"]
    with pytest.warns(msc.SpectralWarning, match="M1 is bad and was not used"):
        assert theta_beta(raw).reference == "as recorded"
    refused(raw, "reference channel M1 is bad", reference="M1")


def test_a_dense_net_is_mapped_to_the_sites():
    net = [f"E{number}" for number in range(1, 129)]
    dense = simulate(net, seconds=40)
    # A theta source under Fz (E11) must turn up at Fz, and less at Cz.
    places = np.array([ch["loc"][:3] for ch in with_positions(dense.info)["chs"]])
    patch = np.exp(-(((places - places[10]) / 0.06) ** 2).sum(axis=1))
    dense[:] = dense.get_data() + np.outer(patch, 8e-6 * np.sin(2 * np.pi * 6.5 * dense.times))
    found = theta_beta(dense)
    nearest = dense.copy().pick(["E11", "E55", "E62", "E57"])
    nearest.rename_channels({"E11": "Fz", "E55": "Cz", "E62": "Pz", "E57": "M1"})
    assert (found.reference, found.channel) == ("E57", "Fz")
    # Interpolation smooths the source, which takes 10% off the value, with an SD of 1%.
    assert found.value == pytest.approx(theta_beta(nearest).value, rel=0.15)
    refused(dense.rename_channels(lambda name: f"ch{name[1:]}"), "no electrode positions")


def test_without_an_alpha_peak_the_age_is_needed_and_flagged():
    raw = simulate(alpha=None)
    assert refused(raw, "no alpha peak at Pz, and no age", age=np.nan).clean_seconds > 85
    with pytest.warns(msc.SpectralWarning, match="estimated from age"):
        found = theta_beta(raw, age=5)
    assert (found.iaf_source, round(found.iaf, 1)) == ("age", 8.4)
    assert theta_beta(raw, iaf=9).iaf_source == "given"
    expected = [6.1, 8.4, 9.7, 11.95 - 0.053 * 40]
    assert [alpha_by_age(age) for age in (0.5, 5, 13, 40)] == pytest.approx(expected, abs=0.05)


def test_what_is_missing_is_named(raw):
    refused(raw.copy().drop_channels(["Fz", "Pz"]), "missing channel Fz, Pz")
    refused(raw, "missing reference channel M2", reference="M2")
    refused(changed(raw, "Cz", 0.0), "Cz is flat")
    refused(raw.copy().crop(0, 10), "too little clean data: 10.0 of 10.0 s")
    refused(raw.copy().set_annotations(mne.Annotations(0, 90, "BAD")), "0.0 of 90.0 s")
    refused(raw.copy().filter(None, 15), "passband of 0-15 Hz")
    refused(raw.copy().filter(6, None), "does not cover")
    refused(mne.io.RawArray(raw.get_data() * np.nan, raw.info), "Fz is flat or empty")
    refused(mne.io.RawArray(raw.get_data(), mne.create_info(NAMES, SFREQ)), "no EEG channels")
    few = raw.copy().pick(["Fz", "Cz", "Pz"])
    assert theta_beta(few).status == "ok"
    few.info["bads"] = ["Fz"]
    refused(few, "Fz bad, with too few good channels")
    spikes = raw.get_data("Cz")[0] + 2e-3 * (np.arange(raw.n_times) % 256 == 0)
    refused(changed(raw.copy().pick(["Fz", "Cz", "Pz"]), "Cz", spikes), "left after artefacts")


def test_only_data_with_eyes_open_are_used(raw, result):
    def marked(onsets, lengths, texts):
        return raw.copy().set_annotations(mne.Annotations(onsets, lengths, texts))

    first = theta_beta(raw, tmax=60 - 1 / SFREQ)
    found = theta_beta(marked(60, 30, "Eyes Closed"))
    assert (found.value, found.source) == (first.value, "not marked eyes closed")
    coded = marked([0, 60], 0, ["20", "30"])
    labels = {"eyes_open": 20, "eyes_closed": "30"}
    assert theta_beta(coded, labels=labels).value == first.value
    assert theta_beta(coded, labels=labels, eyes="closed").total_seconds == 30
    refused(marked(0, 0, "EC"), "no data with eyes open")
    assert theta_beta(marked(0, 0, "EC"), eyes=None).value == result.value


@pytest.mark.parametrize(
    "wrong",
    [
        {"age": 130},
        {"age": "9"},
        {"iaf": 20},
        {"line_freq": 5},
        {"reference": "average"},
        {"eyes": "shut"},
    ],
)
def test_wrong_arguments_are_named(raw, wrong):
    with pytest.raises(ValueError, match=f"{next(iter(wrong))}="):
        theta_beta(raw, **wrong)


def test_the_result_shows_itself_and_feeds_the_mixture(result):
    assert repr(result).count(RESEARCH_ONLY) == result._repr_html_().count(RESEARCH_ONLY) == 1
    assert result.to_data_frame().loc[0, "value"] == float(result) == result.value
    assert result.plot(show=False).axes[1].get_xlabel() == "Time (s)"
    values = np.random.default_rng(0).normal(1.7, 0.2, 30)
    results = [ThetaBeta(status="ok", value=value) for value in values]
    options = {"max_components": 2, "test": "chi2"}
    fed, plain = (sem.select_mixture(x, **options) for x in (results, values))
    pd.testing.assert_frame_equal(fed.to_data_frame(), plain.to_data_frame())


@pytest.mark.filterwarnings("ignore:.*lies within theta")
def test_all_twelve_children_give_a_value(shared):
    files = sorted((shared / "data" / "children").glob("*.mat"))
    assert len(files) == 12
    for file in files:
        (data,) = (value for key, value in read_mat(file).items() if not key.startswith("_"))
        raw = mne.io.RawArray(data.T * 1e-7, mne.create_info(NAMES, 128.0, "eeg"))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*estimated from age")
            warnings.filterwarnings("ignore", ".*a second alpha peak")
            result = theta_beta(raw, age=9)
        assert result.status == "ok"
        assert 1 < result.value < 3.5


def texts(sections):
    return " ".join(block for s in sections for block in s.blocks if isinstance(block, str))


def test_the_protocol_runs_on_one_file(raw, result, tmp_path):
    raw.save(tmp_path / "child_raw.fif")
    msc.run_cohort(
        tmp_path / "child_raw.fif", tmp_path / "out", protocol="theta-beta", progress=False
    )
    tables = {
        file.stem: pd.read_csv(file, sep="\t")
        for file in (tmp_path / "out").glob("theta_beta*.tsv")
    }
    assert tables["theta_beta"].loc[0, "value"] == pytest.approx(result.value, rel=1e-4)
    people = tables["theta_beta"][["participant_id"]]
    (page,) = get_protocol("theta-beta").report(Study(tables=tables, participants=people))
    assert f"{result.value:.2f}" in page.blocks[0]
    assert texts([page]).count(RESEARCH_ONLY) == 1
    (figure,) = (block for block in page.blocks if isinstance(block, plt.Figure))
    assert len(figure.axes[1].lines[0].get_xdata()) > 150


def test_the_protocol_reads_ages_and_options():
    protocol, raw = get_protocol("theta-beta"), simulate(alpha=None, seconds=40)
    # Noise passes for an alpha peak in about one recording of ten, so the band is damped.
    raw[:] = raw.get_data() - 0.3 * raw.copy().filter(7, 13).get_data()

    def row(person, **options):
        return protocol.measure(raw, person, **options)["theta_beta"].iloc[0]

    assert row({"age": 5}, age="13")["iaf"] == pytest.approx(8.4, abs=0.05)
    assert row({"age": pd.NA}, age="13")["iaf"] == pytest.approx(9.7, abs=0.05)
    unusable = row({"age": "90+"})
    assert "no age" in unusable["status"]
    assert "90+" in unusable["flags"]
    assert "recorded reference" in protocol.methods(reference="none")
    with pytest.raises(ValueError, match="iaf='fast'"):
        protocol.methods(iaf="fast")


def test_the_validation_of_a_cohort(result):
    rng = np.random.default_rng(0)
    ids = [f"sub-{number:02}" for number in range(30)]
    people = pd.DataFrame(
        {"participant_id": ids, "Dx": [1] * 16 + [0] * 14, "Age": rng.uniform(7, 13, 30)}
    )
    value = rng.normal(1.6, 0.2, 30) + 0.4 * people["Dx"]
    values = pd.concat([result.to_data_frame()] * 30, ignore_index=True).assign(
        participant_id=ids, session=None, task="rest", run=None, value=value, ratio=value**2
    )
    values.loc[29, ["status", "value"]] = "missing channel Fz", np.nan
    twice = pd.concat([values, values.iloc[:3].assign(task="flanker", value=9.0)])
    report = get_protocol("theta-beta").report
    sections = report(
        Study(tables={"theta_beta": twice}, participants=people, group="Dx", control="0")
    )
    tables = sections[1].tables
    auc = tables["theta_beta_auc"].set_index("marker").loc["value", "auc"]
    assert auc == pytest.approx(np.greater.outer(value[:16].values, value[16:29].values).mean())
    norms = tables["theta_beta_norms"].set_index("age")
    assert norms.loc["unscreened", "limit"] == pytest.approx(np.percentile(value[16:29], 95))
    assert tables["theta_beta_mixture"]["group"].unique().tolist() == ["1"]
    assert tables["theta_beta_clusters"]["value"].tolist() == pytest.approx(value[:16] ** 2)
    assert "32 of 33 recordings" in texts(sections)
    assert texts(sections).count(RESEARCH_ONLY) == 1

    few = texts(report(Study(tables={"theta_beta": values[:5]}, participants=people)))
    assert "--control" in few
    assert "needs 15 people, and there are 5" in few
    failed = values[:2].assign(status="missing channel Fz")
    study = Study(tables={"theta_beta": failed}, participants=people, group="Dx", control="0")
    assert "0 of 2" in texts(report(study))


def test_two_clusters_get_the_papers_thresholds(result):
    ids = [f"sub-{number:02}" for number in range(20)]
    value = np.random.default_rng(0).normal(np.repeat([1.5, 3.0], 10), 0.1)
    values = pd.concat([result.to_data_frame()] * 20, ignore_index=True).assign(
        participant_id=ids, session=None, task="rest", run=None, value=value, ratio=value**2
    )
    people = pd.DataFrame({"participant_id": ids, "iq": 100})
    study = Study(tables={"theta_beta": values}, participants=people, covariate="iq")
    sections = get_protocol("theta-beta").report(study)
    cuts = sections[1].tables["theta_beta_thresholds"].set_index("rule")
    assert cuts.loc[["crossing", "ward", "given_4.5", "given_5"], "n_above"].tolist() == [10] * 4
    for departure in ("chi-square test", "by maximum likelihood", "adjusted for iq"):
        assert departure in texts(sections)


def test_slower_alpha_at_the_front_is_flagged():
    raw = simulate(alpha=11)
    front = [raw.ch_names.index(name) for name in ("Fz", "Cz")]
    raw[front, :] = simulate(alpha=9.5).get_data(front)
    with pytest.warns(msc.SpectralWarning, match=r"\(9.\d Hz\) lies within theta"):
        assert theta_beta(raw).iaf == pytest.approx(11, abs=0.3)
