"""The robust decomposer and the diagnosis of backgrounds, against known parameters and real EEG."""

import mne
import numpy as np
import pytest

from spectral_decomposers import (
    Fooof,
    Robust,
    check_decomposer,
    decompose,
    diagnose_background,
    settle,
)

FREQS = np.arange(0.5, 100.25, 0.5)
EXPONENTS = np.linspace(0.8, 2.2, 60)
ALPHA, BETA = (10, 0.8, 1), (20, 0.3, 2)
MUSCLE = 1 / (1 + (24 / FREQS) ** 2.5) / (1 + (FREQS / 140) ** 2)
FLOORS = {"none": 0 * FREQS, "white": 1 + 0 * FREQS, "muscle": MUSCLE / MUSCLE[FREQS == 35]}


def simulate(floor="none", peaks=(ALPHA, BETA), knee=0.0, exponents=EXPONENTS, averages=150):
    """Return spectra whose floor equals the background at 35 Hz."""
    exponent = exponents[:, np.newaxis]
    gain = sum(height * np.exp(-0.5 * ((FREQS - cf) / sd) ** 2) for cf, height, sd in peaks)
    power = 10**gain / (knee**exponent + FREQS**exponent)
    power = power + FLOORS[floor] / (knee**exponent + 35**exponent)
    if averages is None:
        return power
    return power * np.random.default_rng(0).gamma(averages, 1 / averages, power.shape)


def divided(power, fmin=2, fmax=40, top=100, freqs=FREQS):
    inside, above = (freqs >= fmin) & (freqs <= fmax), (freqs > fmax) & (freqs <= top)
    return {
        "freqs": freqs[inside],
        "power": power[:, inside],
        "above": (freqs[above], power[:, above]),
    }


def error(power, method="robust", **limits):
    return np.abs(decompose(method, **divided(power, **limits)).exponent - EXPONENTS).mean()


@pytest.mark.parametrize(
    "settings",
    [{}, {"estimator": "joint"}, {"aperiodic_mode": "knee"}, {"aperiodic_mode": "auto"}],
)
def test_keeps_the_contract(settings):
    check_decomposer(Robust(**settings))


@pytest.mark.parametrize(("floor", "limit"), [("none", 0.025), ("white", 0.04), ("muscle", 0.07)])
@pytest.mark.parametrize("fmax", [30, 40, 100])
def test_exponent_under_a_floor(floor, limit, fmax):
    assert error(simulate(floor), fmax=fmax) < limit
    assert floor == "none" or error(simulate(floor), "fooof", fmax=fmax) > 0.12


@pytest.mark.parametrize(
    "peaks",
    [[(3, 0.6, 1), ALPHA], [ALPHA, (22, 0.5, 5)], [ALPHA, (28, 0.8, 6)], [(10, 1.5, 1)], []],
)
def test_peaks_are_counted_and_leave_the_exponent(peaks):
    fit = decompose("robust", **divided(simulate(peaks=peaks)))
    assert np.abs(fit.exponent - EXPONENTS).mean() < 0.04
    assert np.mean(np.bincount(fit.peak_rows, minlength=60) == len(peaks)) >= 0.9


def test_its_own_model_is_recovered_with_the_floors_share():
    power = simulate("white", averages=None)
    given = divided(power)
    fit = decompose("robust", **given)
    np.testing.assert_allclose(fit.exponent, EXPONENTS, atol=0.005)
    np.testing.assert_allclose(fit.offset, 0, atol=0.005)
    np.testing.assert_allclose(
        fit.peaks[:, [0, 3, 2]], [(10, 0.8, 2), (20, 0.3, 4)] * 60, atol=0.03
    )
    np.testing.assert_allclose(fit.model, given["power"], rtol=0.01)
    bare = divided(simulate("white", peaks=[], averages=None))["power"]
    np.testing.assert_allclose(fit.aperiodic, bare, rtol=0.01)
    share = 1 / (1 + (35 / 40) ** EXPONENTS)
    np.testing.assert_allclose(fit.extras["floor_share"], share, atol=0.01)


@pytest.mark.parametrize("averages", [1, 3, 10])
def test_few_windows_leave_it_about_as_steady_as_fooof(averages):
    power = simulate("white", averages=averages)
    # A ratio of two mean errors over 60 spectra has a standard error of about 0.1.
    assert error(power) < 1.5 * error(power, "fooof")


def test_without_the_spectrum_above_it_does_what_it_can_and_says_so():
    power = simulate("white")
    assert error(power, top=40) < error(power, "fooof") / 2
    assert decompose("robust", **divided(power, top=40)).flags["floor_not_measured"].all()
    assert not decompose("robust", **divided(power)).flags["floor_not_measured"].any()


@pytest.mark.parametrize("mains", [50, 60])
def test_mains_notches_and_spikes_above_the_range_do_not_matter(mains):
    power = simulate("white")
    spoiled = power.copy()
    spoiled[:, np.abs(FREQS - mains) < 4] *= 1e-3
    spoiled[:, np.isin(FREQS, [mains, 2 * mains, 75])] *= 1e6
    fits = [decompose("robust", **divided(each)) for each in (power, spoiled)]
    # The bins that are lost carried noise, so a single fit may move by up to its own error.
    moved = np.abs(fits[1].exponent - fits[0].exponent)
    assert moved.mean() < 0.005
    assert moved.max() < 0.08


@pytest.mark.parametrize(("cutoff", "order"), [(50, 20), (70, 4), (80, 30)])
def test_an_unstated_low_pass_is_not_read_as_the_background(cutoff, order):
    passed = 1 / (1 + (FREQS / cutoff) ** (2 * order)) ** 2
    assert error(simulate() * passed) < 0.025
    assert error(simulate("white") * passed) < 1.2 * error(simulate("white"), top=40)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 0.0, -1.0])
def test_bad_values_above_the_range_cost_only_that_rows_floor(bad):
    power = simulate("white")[:3]
    expected = decompose("robust", **divided(power))
    power[1, FREQS > 40] = bad
    fit = decompose("robust", **divided(power))
    assert fit.flags["floor_not_measured"].tolist() == [False, True, False]
    np.testing.assert_allclose(fit.exponent[::2], expected.exponent[::2], atol=1e-9)
    alone = decompose("robust", **divided(power[1:2], top=40))
    assert fit.exponent[1] == pytest.approx(alone.exponent[0], abs=1e-6)


def test_unit_order_threads_and_bad_rows_change_nothing_with_a_floor():
    power = simulate("muscle")
    expected = decompose("robust", **divided(power))
    changed = np.insert(power[::-1] * 1e-28, 0, np.nan, axis=0)
    fit = decompose("robust", **divided(changed), n_jobs=2)
    np.testing.assert_allclose(fit.exponent[:0:-1], expected.exponent, atol=1e-6)
    np.testing.assert_allclose(fit.offset[:0:-1], expected.offset - 28, atol=1e-6)


def test_other_methods_take_no_notice_of_the_spectrum_above():
    given = divided(simulate("white"))
    plain = decompose("fooof", given["freqs"], given["power"])
    np.testing.assert_array_equal(decompose("fooof", **given).exponent, plain.exponent)


@pytest.mark.parametrize("floor", ["none", "white"])
def test_knee_under_a_floor(floor):
    power = simulate(floor, knee=8, exponents=np.full(60, 3.0))
    fit = decompose(Robust(aperiodic_mode="knee"), **divided(power))
    assert np.median(fit.knee) == pytest.approx(8, abs=0.3)
    assert np.median(fit.exponent) == pytest.approx(3, abs=0.1)
    assert fit.flags["knee_not_identified"].mean() < 0.05
    straight = decompose(Robust(aperiodic_mode="knee"), **divided(simulate(floor)))
    assert straight.flags["knee_not_identified"].mean() > 0.95


@pytest.mark.parametrize(("n_bent", "mode"), [(20, "fixed"), (40, "knee")])
def test_auto_gives_all_rows_the_shape_of_the_majority(n_bent, mode):
    bent = simulate(knee=8, exponents=np.full(n_bent, 3.0))
    given = divided(np.vstack([bent, simulate()[n_bent:]]))
    auto, chosen = Robust(aperiodic_mode="auto"), Robust(aperiodic_mode=mode)
    assert settle(auto, **given) == chosen
    # The first of the three threads has only bent rows, and the last only straight ones.
    fit, expected = decompose(auto, **given, n_jobs=3), decompose(chosen, **given)
    np.testing.assert_allclose([fit.exponent, fit.knee], [expected.exponent, expected.knee])


def test_settle_leaves_settled_methods_and_refuses_to_guess():
    assert settle("fooof", **divided(simulate())) == Fooof()
    with pytest.raises(ValueError, match="linear power"):
        settle(Robust(aperiodic_mode="auto"), FREQS, -simulate())


@pytest.mark.parametrize("floor", list(FLOORS))
@pytest.mark.parametrize("knee", [0, 8])
def test_diagnosis(floor, knee):
    power = simulate(floor, knee=knee, exponents=EXPONENTS + 1.2 * bool(knee))
    power[0] = np.nan
    found = diagnose_background(**divided(power))
    # Muscle and a knee hide each other in up to 13% of spectra, with a standard error of 4%.
    missed = 0.3 if knee and floor == "muscle" else 0.1
    assert found.bent[1:].mean() == pytest.approx(1.0 if knee else 0.0, abs=missed)
    assert found.noise_floor[1:].mean() == pytest.approx(1.0 * (floor != "none"), abs=missed)
    assert not found.bent[0]
    assert not found.noise_floor[0]
    assert np.isnan(found.floor_shift[0])


def test_floor_shift_is_what_a_line_loses():
    given = divided(simulate("white", peaks=[], averages=None))
    slope = np.polyfit(np.log(given["freqs"]), np.log(given["power"]).T, 1)[0]
    np.testing.assert_allclose(
        diagnose_background(**given).floor_shift, EXPONENTS + slope, atol=0.01
    )


@pytest.mark.parametrize(
    ("above", "message"),
    [
        (FREQS[80:], "must be a pair"),
        ((FREQS[70:], np.ones((60, 130))), "ends at 40 Hz"),
        ((FREQS[80:], np.ones((2, 120))), "needs the 60"),
        ((FREQS[80:], np.ones((60, 3))), "above's power has shape"),
    ],
)
def test_wrong_above_is_refused(above, message):
    with pytest.raises((TypeError, ValueError), match=message):
        decompose("robust", **divided(simulate()) | {"above": above})


@pytest.mark.parametrize(
    "settings",
    [{"aperiodic_mode": "bent"}, {"estimator": 1}, {"max_n_peaks": -1}, {"min_peak_height": -1}],
)
def test_wrong_settings_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Robust(**settings)


def test_intracranial_spectra_bend_at_the_published_knee(shared):
    with np.load(shared / "data/ieeg/spectra.npz") as data:
        given = divided(data["psd"][::2], freqs=data["freqs"])
    assert diagnose_background(**given).bent.mean() >= 0.7
    assert settle(Robust(aperiodic_mode="auto"), **given | {"above": None}).aperiodic_mode == "knee"
    fit = decompose(Robust(aperiodic_mode="auto"), **given)
    assert np.median(fit.knee) == pytest.approx(10.9, abs=2)


def excess_at_the_top(fit, given):
    """Return the factor by which each background exceeds its spectrum in the last ninth."""
    top = given["freqs"] >= given["freqs"][-1] * 8 / 9
    return np.exp(np.log(fit.aperiodic / given["power"])[:, top].mean(axis=1))


@pytest.mark.parametrize("top", [40, 100])
def test_rhythms_that_fill_the_troughs_do_not_lift_the_background_over_the_spectrum(top):
    skirts = 30 / (1 + (FREQS - 10) ** 2) * 10 ** -EXPONENTS[:, np.newaxis]
    power = simulate(peaks=[(19, 0.9, 5)]) + skirts * np.exp(-((FREQS / 30) ** 4))
    given = divided(power, top=top)
    assert excess_at_the_top(decompose("robust", **given), given).max() < 1.5


def test_a_notch_at_the_top_of_the_range_is_no_bound():
    power = simulate()
    power[:, FREQS >= 49] *= 0.1
    assert error(power, fmax=50, top=50) < 0.15


@pytest.mark.parametrize("fmax", [35, 40, 45])
def test_background_stays_near_or_under_eeg_with_strong_alpha_and_beta(shared, fmax):
    raw = mne.io.read_raw(shared / "data/edf/S001R02.edf", preload=True).crop(0, 60)
    spectrum = raw.set_eeg_reference("average").compute_psd(n_fft=320, n_overlap=160, window="hann")
    given = divided(spectrum.get_data(), fmax=fmax, top=79, freqs=spectrum.freqs)
    fit = decompose("robust", **given)
    assert excess_at_the_top(fit, given).max() < 2
    assert fit.exponent[raw.ch_names.index("O1..")] > 0.8  # 0.5 without the bound


def test_change_between_sessions_does_not_follow_muscle(shared):
    with np.load(shared / "data/retest/spectra.npz") as data:
        freqs, power = data["freqs"], 10 ** (data["centi_db"][:, :, :, ::8] / 1000)

    def change(values):
        means = values.reshape(power.shape[:4]).mean(axis=3)
        return (means - means.mean(axis=1, keepdims=True)).ravel()

    muscle = change(np.log(power[..., (freqs >= 60) & (freqs <= 95)]).mean(axis=-1))
    given = divided(power.reshape(-1, len(freqs)), freqs=freqs)
    usual, robust = (change(decompose(name, **given).exponent) for name in ("fooof", "robust"))
    assert np.corrcoef(usual, muscle)[0, 1] < -0.7
    assert abs(np.corrcoef(robust, muscle)[0, 1]) < 0.2
