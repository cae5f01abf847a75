"""The robust decomposer and the diagnosis of backgrounds, against known parameters and real EEG."""

import numpy as np
import pytest

from spectral_common.warning import SpectralWarning
from spectral_decomposers import (
    Fooof,
    Robust,
    check_decomposer,
    decompose,
    diagnose_background,
    get_decomposer,
    settle,
)

FREQS = np.arange(0.5, 100.25, 0.5)
EXPONENTS = np.linspace(0.8, 2.2, 60)
ALPHA, BETA = (10, 0.8, 1), (20, 0.3, 2)
FLOORS = {"none": 0.0, "white": 1.0}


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
    [{}, {"aperiodic_mode": "knee"}, {"aperiodic_mode": "auto"}],
)
def test_keeps_the_contract(settings):
    check_decomposer(Robust(**settings))


@pytest.mark.parametrize(("floor", "limit"), [("none", 0.03), ("white", 0.05)])
@pytest.mark.parametrize("fmax", [35, 40, 70])
def test_exponent_under_a_floor(floor, limit, fmax):
    # A mean error over 60 spectra has a standard error of a tenth of itself.
    assert error(simulate(floor), fmax=fmax) < 1.3 * limit
    assert floor == "none" or error(simulate(floor), "fooof", fmax=fmax) > 0.12


@pytest.mark.parametrize(
    ("peaks", "limit"),
    [
        ([(3, 0.6, 1), ALPHA], 0.15),
        ([ALPHA, (22, 0.5, 5)], 0.05),
        ([(10, 1.5, 1)], 0.03),
        ([], 0.03),
    ],
)
def test_peaks_are_counted_and_leave_the_exponent(peaks, limit):
    fit = decompose("robust", **divided(simulate(peaks=peaks)))
    assert np.abs(fit.exponent - EXPONENTS).mean() < limit
    assert np.mean(np.bincount(fit.peak_rows, minlength=60) == len(peaks)) >= 0.8


def test_the_settings_of_peaks_do_not_move_the_background():
    given = divided(simulate("white"))
    fit = decompose(Robust(max_n_peaks=0), **given)
    assert not len(fit.peaks)
    np.testing.assert_array_equal(fit.aperiodic, decompose("robust", **given).aperiodic)


@pytest.mark.parametrize("mode", ["fixed", "knee"])
@pytest.mark.parametrize("grows", ["floor", "delta", "beta", "noise"])
def test_the_exponent_moves_without_jumps(grows, mode):
    """Ten times as many steps make a continuous change ten times smaller, and leave a jump."""
    knee, exponents = (8, np.array([3.0])) if mode == "knee" else (0, np.array([1.2]))
    start = simulate(knee=knee, exponents=exponents)
    end = {
        "floor": start + 10 * start[0, FREQS == 40],
        "delta": start * 10 ** np.exp(-0.5 * (FREQS - 3) ** 2),
        "beta": start * 10 ** np.exp(-0.5 * ((FREQS - 24) / 6) ** 2),
        "noise": simulate("white", knee=knee, exponents=exponents, averages=3),
    }[grows]

    def largest_step(count):
        power = start * (end / start) ** np.linspace(0, 1, count)[:, np.newaxis]
        fit = decompose(Robust(aperiodic_mode=mode, max_n_peaks=0), **divided(power))
        return np.abs(np.diff(fit.exponent)).max()

    assert largest_step(2000) < largest_step(200) / 4


def test_its_own_model_is_recovered_with_the_floors_share():
    bare = divided(simulate("white", peaks=[], averages=None))
    fit = decompose("robust", **bare)
    np.testing.assert_allclose([fit.exponent, fit.offset], [EXPONENTS, 0 * EXPONENTS], atol=0.005)
    np.testing.assert_allclose(fit.aperiodic, bare["power"], rtol=0.005)
    share = 1 / (1 + (35 / 40) ** EXPONENTS)
    np.testing.assert_allclose(fit.extras["floor_share"], share, atol=0.005)
    assert not len(fit.peaks)
    # The feet of the peaks lift the line by a few percent, and the peaks lose that much.
    given = divided(simulate("white", averages=None))
    fit = decompose("robust", **given)
    np.testing.assert_allclose(fit.peaks[:, [0, 3]], [(10, 0.8), (20, 0.3)] * 60, atol=0.05)
    np.testing.assert_allclose(fit.peaks[:, 2], [2, 4] * 60, rtol=0.1)
    np.testing.assert_allclose(fit.model, given["power"], rtol=0.1)


@pytest.mark.parametrize("averages", [1, 3, 10])
def test_few_windows_leave_it_about_as_steady_as_fooof(averages):
    power = simulate("white", averages=averages)
    # A ratio of two mean errors over 60 spectra has a standard error of about 0.1.
    assert error(power) < 1.5 * error(power, "fooof")


@pytest.mark.parametrize("top", [40, 60])
def test_without_high_frequencies_no_floor_is_taken_off_and_it_says_so(top):
    power = simulate("white")
    fit = decompose("robust", **divided(power, top=top))
    assert fit.flags["floor_not_measured"].all()
    assert not fit.extras["floor_share"].any()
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


@pytest.mark.parametrize(("cutoff", "order"), [(50, 20), (70, 4), (80, 8)])
def test_an_unstated_low_pass_is_flagged_and_not_read_as_the_background(cutoff, order):
    passed = 1 / (1 + (FREQS / cutoff) ** (2 * order)) ** 2
    assert error(simulate() * passed) < 0.025
    assert error(simulate("white") * passed) < 1.2 * error(simulate("white"), top=40)
    fit = decompose("robust", **divided(simulate("white") * passed))
    assert fit.flags["floor_not_measured"].all()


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
    power = simulate("white")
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
    # The feet of alpha and beta lift the curve near the knee, as they do FOOOF's.
    assert np.median(fit.knee) == pytest.approx(8, rel=0.15)
    assert np.median(fit.exponent) == pytest.approx(3, rel=0.1)
    assert fit.flags["knee_not_identified"].mean() < 0.05
    straight = decompose(Robust(aperiodic_mode="knee"), **divided(simulate(floor)))
    assert straight.flags["knee_not_identified"].mean() > 0.95


@pytest.mark.parametrize("fmax", [40, 70, 100])
@pytest.mark.parametrize(("knee", "exponent"), [(5, 2), (20, 2), (20, 3), (25, 4)])
def test_a_knee_does_not_invent_a_floor(knee, exponent, fmax):
    power = simulate(peaks=[], knee=knee, exponents=np.full(60, exponent))
    fit = decompose(Robust(aperiodic_mode="knee"), **divided(power, fmax=fmax))
    assert np.mean(fit.exponent) == pytest.approx(exponent, rel=0.05)
    assert not diagnose_background(**divided(power, fmax=fmax)).noise_floor.any()


@pytest.mark.parametrize(("n_bent", "mode"), [(15, "fixed"), (35, "knee")])
def test_auto_gives_all_rows_one_shape(n_bent, mode):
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


@pytest.mark.parametrize("estimator", ["combined", "joint"])
def test_the_names_of_version_0_1_are_still_accepted(estimator):
    with pytest.warns(SpectralWarning, match=f"estimator='{estimator}' changes nothing") as caught:
        method = get_decomposer("robust", estimator=estimator)
    assert method == Robust()
    assert caught[0].filename == __file__
    fit = decompose(method, **divided(simulate("white")))
    np.testing.assert_array_equal(fit.extras["joint_exponent"], fit.exponent)
    assert (fit.extras["joint_weight"] == 1).all()
    assert not fit.flags["estimates_disagree"].any()


@pytest.mark.parametrize("fmax", [30, 40])
def test_rhythms_that_fill_the_troughs_are_no_knee(fmax):
    given = divided(simulate(peaks=[(7, 0.2, 2), (10.5, 0.9, 1.5), (19, 0.45, 4.5)]), fmax=fmax)
    assert diagnose_background(**given).bent.mean() < 0.15
    assert settle(Robust(aperiodic_mode="auto"), **given) == Robust()
    fit = decompose(Robust(aperiodic_mode="knee"), **given)
    assert fit.flags["knee_not_identified"].mean() > 0.9


@pytest.mark.parametrize("kind", [Fooof, Robust])
@pytest.mark.parametrize(("low", "high", "knee"), [(1, 3, 20), (0.5, 4, 15), (1.5, 3.5, 25)])
def test_two_slopes_are_a_misfit_and_one_knee_is_not(kind, low, high, knee):
    power = np.array(
        [FREQS**-low / (1 + (FREQS / knee) ** (high - low)), 1 / (knee**high + FREQS**high)]
    )
    fit = decompose(kind(aperiodic_mode="knee"), **divided(power, fmin=1, fmax=100))
    assert fit.flags["knee_misfit"].tolist() == [True, False]
    assert fit.flags["knee_not_identified"].tolist() == [True, False]


@pytest.mark.parametrize("kind", [Fooof, Robust])
def test_a_cliff_is_no_knee(kind):
    fit = decompose(
        kind(aperiodic_mode="knee"), **divided(1 / (1 + (FREQS[np.newaxis] / 25) ** 12))
    )
    assert fit.flags["knee_not_identified"].all()
    assert kind is Fooof or fit.exponent[0] <= 6


def test_intracranial_spectra_bend_at_the_published_knee(shared):
    with np.load(shared / "data/ieeg/spectra.npz") as data:
        given = divided(data["psd"][::2], freqs=data["freqs"])
    assert settle(Robust(aperiodic_mode="auto"), **given | {"above": None}).aperiodic_mode == "knee"
    fit = decompose(Robust(aperiodic_mode="auto"), **given)
    assert np.median(fit.knee) == pytest.approx(10.9, abs=2)


def test_known_changes_to_real_eeg(shared):
    with np.load(shared / "data/retest/spectra.npz") as data:
        freqs, power = data["freqs"], 10 ** (data["centi_db"][::2, :, :2, ::6] / 1000)
    closed, opened = (power[:, :, state].reshape(-1, len(freqs)) for state in (0, 1))

    def change(changed):
        fits = [decompose("robust", **divided(each, freqs=freqs)) for each in (opened, changed)]
        return fits[1].exponent - fits[0].exponent

    def level(centre):
        return opened[:, np.abs(freqs - centre) <= 1].mean(axis=1, keepdims=True)

    alpha = np.maximum(closed - opened, 0) * ((freqs >= 6.5) & (freqs <= 26))
    beta = 2 * level(20) * np.exp(-0.5 * ((freqs - 20) / 4) ** 2)
    for added, limit in ((alpha, 0.05), (beta, 0.06), (2 * level(40), 0.12)):
        assert np.abs(change(opened + added)).mean() < limit
    assert change(closed).mean() > 0.17
    assert settle(Robust(aperiodic_mode="auto"), **divided(closed, freqs=freqs)) == Robust()
