import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares, minimize

from spectral_decomposers import AlphaBell, decompose
from spectral_decomposers.curves import log_aperiodic

FREQS = np.arange(2, 40.1, 0.5)
TRUTH = {"A": 3.0, "c": 10.2, "w": 5.0, "N": 4.0, "beta": 0.45}


def amplitude(freqs, A, c, w, N, beta):
    hann = np.where(np.abs(freqs - c) < w / 2, 0.5 + 0.5 * np.cos(2 * np.pi * (freqs - c) / w), 0)
    return A / (1 + ((freqs - c) / (w / 4)) ** 2) * hann + N * freqs**-beta


def power(**changes):
    return amplitude(FREQS, **TRUTH | changes) ** 2


def noisy(clean, n_rows, n_windows=60):
    shape = n_rows, len(FREQS)
    return clean * np.random.default_rng(0).gamma(n_windows, 1 / n_windows, shape)


@pytest.mark.parametrize(
    "freqs",
    [FREQS, np.arange(1, 41.0), np.geomspace(1, 45, 70), np.delete(FREQS, range(40, 50))],
    ids=["even", "coarse", "logarithmic", "gapped"],
)
def test_recovers_its_own_model(freqs):
    rng = np.random.default_rng(0)
    c, w, beta, log_level, rise = rng.uniform(
        [7.2, 3.1, 0.01, -14, -0.5], [12.8, 12, 1.6, 2, 1.3], (5000, 5)
    ).T
    truth = {"A": 10 ** (log_level + rise) * c**-beta, "c": c, "w": w, "N": 10**log_level}
    truth["beta"] = beta
    spectra = amplitude(freqs, **{name: v[:, np.newaxis] for name, v in truth.items()}) ** 2
    result = decompose(AlphaBell(), freqs, spectra)
    for name, values in truth.items():
        assert_allclose(result.extras[name], values, rtol=1e-3)
    assert_allclose(result.exponent, 2 * beta, atol=1e-4)
    assert_allclose(result.offset, 2 * log_level, atol=1e-4)
    assert_allclose(result.model, spectra, rtol=1e-3)
    assert_allclose(result.r_squared, 1)
    assert not any(flag.any() for flag in result.flags.values())


def test_each_group_minimises_its_own_error():
    spectra = noisy(power(), 5)
    result = decompose(AlphaBell(), FREQS, spectra)
    weights = np.log(np.minimum(FREQS + 0.25, 40) / np.maximum(FREQS - 0.25, 2))

    def around_alpha(bell, law, observed, centre):
        near = np.clip(3 - np.abs(FREQS - centre), 0, 1)
        return np.sqrt(near) * (amplitude(FREQS, *bell, *law) - observed)

    def log_log(law, bell, observed):
        return weights @ np.abs(np.log(amplitude(FREQS, *bell, *law) / observed))

    for row, observed in enumerate(np.sqrt(spectra)):
        fitted = [result.extras[name][row] for name in TRUTH]
        bell, law = fitted[:3], fitted[3:]
        best = least_squares(around_alpha, [3, 10, 5], args=(law, observed, bell[1]))
        assert_allclose(bell, best.x, rtol=1e-3)
        best = minimize(log_log, [4, 0.45], args=(bell, observed), method="Nelder-Mead")
        assert log_log(law, bell, observed) <= best.fun + 1e-7


@pytest.mark.parametrize("beta", [-0.3, 0.45, 1.5])
def test_the_peak_describes_the_bump_in_log_power(beta):
    truth = TRUTH | {"beta": beta, "A": 8 * 10**-beta}
    result = decompose(AlphaBell(), FREQS, power(**truth))
    fine = np.arange(5, 15, 0.001)
    bump = 2 * np.log10(amplitude(fine, **truth) / (4 * fine**-beta))
    two_sd = 2 * np.ptp(fine[bump > bump.max() / 2]) / 2.3548
    expected = [fine[bump.argmax()], bump.max(), two_sd, bump.max()]
    assert_allclose(result.peaks, [expected], atol=0.003)


def test_no_oscillation_gives_no_peak():
    result = decompose(AlphaBell(), FREQS, np.vstack([power(A=0), noisy(power(A=0), 500)]))
    assert 0 not in result.peak_rows
    assert len(result.peaks) < 25
    for name in ("A", "c", "w"):
        assert_array_equal(np.flatnonzero(np.isfinite(result.extras[name])), result.peak_rows)
    bare = np.isnan(result.extras["A"])
    line = log_aperiodic(FREQS, result.offset, result.exponent)
    assert_allclose(np.log10(result.model[bare]), line[bare], atol=1e-12)
    assert result.exponent.mean() == pytest.approx(0.9, abs=0.01)


def test_a_white_spectrum_has_exponent_zero():
    result = decompose(AlphaBell(), FREQS, np.full(len(FREQS), 100.0))
    assert_allclose([result.exponent[0], result.offset[0], len(result.peaks)], [0, 2, 0])


def test_noisy_spectra_give_unbiased_estimates():
    result = decompose(AlphaBell(), FREQS, noisy(power(), 500))
    for name, value in TRUTH.items():
        assert result.extras[name].mean() == pytest.approx(value, rel=0.02)


@pytest.mark.parametrize("scale", [1e-12, 1e-30, 1e8])
def test_the_unit_changes_only_the_offset(scale):
    spectra = noisy(power(), 50)
    plain, scaled = (decompose(AlphaBell(), FREQS, spectra * k) for k in (1, scale))
    assert_allclose(scaled.exponent, plain.exponent, atol=1e-6)
    assert_allclose(scaled.offset, plain.offset + np.log10(scale), atol=1e-6)
    assert_allclose(scaled.peaks, plain.peaks, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "value", "bound", "flag"),
    [
        ("A", 14, 10, "amplitude_at_bound"),
        ("c", 6.6, 7, "centre_at_bound"),
        ("w", 13, 10, "width_at_bound"),
        ("beta", 1.0, 0.8, "beta_at_bound"),
    ],
)
def test_the_papers_bounds_hold_and_are_flagged(name, value, bound, flag):
    spectra = [power(), power(**{name: value})]
    result = decompose(AlphaBell(preset="paper", microvolt=1), FREQS, spectra)
    assert_allclose(result.extras[name], [TRUTH[name], bound], rtol=1e-4)
    assert_array_equal(result.flags[flag], [False, True])
    free = decompose(AlphaBell(c_bounds=(5, 13)), FREQS, spectra)
    assert free.extras[name][1] == pytest.approx(value, rel=1e-4)


def test_the_papers_amplitude_bound_needs_the_right_unit():
    in_volts, in_microvolts = power(A=14) * 1e-12, power(A=14)
    result = decompose(AlphaBell(preset="paper"), FREQS, [in_volts, in_microvolts])
    assert result.extras["A"][0] == pytest.approx(10e-6)
    assert list(result.status) == ["ok", "unit_unlike_microvolt_setting"]


@pytest.mark.parametrize(
    ("freqs", "message"),
    [
        (FREQS[FREQS >= 15], "7-13 Hz, but the fitted range is 15-40 Hz"),
        (FREQS[FREQS <= 11], "7-13 Hz, but the fitted range is 2-11 Hz"),
        (FREQS[(FREQS < 8) | (FREQS > 12)], r"none between 7\.5 and 12\.5 Hz"),
        (FREQS[::8], "at most 2 Hz apart"),
    ],
)
def test_an_axis_without_the_alpha_window_is_refused(freqs, message):
    with pytest.raises(ValueError, match=message):
        decompose(AlphaBell(), freqs, 1 / freqs)


@pytest.mark.parametrize(
    "settings",
    [
        {"preset": "ouyang"},
        {"c_bounds": (13, 7)},
        {"c_bounds": 10},
        {"w_bounds": (0, 5)},
        {"beta_bounds": (0, np.nan)},
        {"microvolt": 0},
        {"min_peak_height": -1},
        {"peak_threshold": "2"},
    ],
)
def test_wrong_settings_are_named(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))}="):
        AlphaBell(**settings)


def test_exponent_follows_fooofs_on_real_spectra(shared):
    with np.load(shared / "data/mipdb/eyes_closed_psd.npz") as data:
        freqs, scalp = data["freqs"], data["psd"][:, 0].mean(axis=1)
    bell, fooof = (decompose(method, freqs, scalp) for method in ("alphabell", "fooof"))
    assert np.corrcoef(bell.exponent, fooof.exponent)[0, 1] >= 0.8
    assert len(bell.peaks) > 0.9 * len(scalp)
