import numpy as np
import pytest

from spectral_decomposers import Censored, decompose

FREQS = np.arange(2, 40.25, 0.5)


def test_line_is_least_squares_outside_the_range():
    power = np.random.default_rng(0).gamma(20, size=(5, 77)) / FREQS
    fit = decompose(Censored(censor=(7, 14)), FREQS, power)
    outside = (FREQS < 7) | (FREQS > 14)
    slope, offset = np.polyfit(np.log10(FREQS[outside]), np.log10(power[:, outside]).T, 1)
    np.testing.assert_allclose([fit.exponent, fit.offset], [-slope, offset], atol=1e-10)


def test_rhythm_inside_the_range_is_a_peak_and_leaves_the_line():
    power = FREQS**-1.5 * 10 ** (2 + 1.2 * np.exp(-0.5 * ((FREQS - 11) / 1) ** 2))
    fit = decompose("censored", FREQS, power)
    np.testing.assert_allclose([fit.exponent, fit.offset, fit.r_squared], [[1.5], [2], [1]], 1e-5)
    np.testing.assert_allclose(fit.peaks, [[11, 1.2, 2, 1.2]], 1e-4)


def test_edges_are_left_out_despite_rounding():
    freqs = np.arange(2, 40, 0.1)
    power = np.where(np.isclose(freqs, 6) | np.isclose(freqs, 16), 50, 1) / freqs
    assert decompose("censored", freqs, power).exponent == pytest.approx(1)


def test_range_that_leaves_too_little():
    with pytest.raises(ValueError, match=r"censor=\(2.0, 39.0\) leaves 2 .* widen"):
        decompose(Censored(censor=(2, 39)), FREQS, 1 / FREQS)


@pytest.mark.parametrize("settings", [{"censor": (16, 6)}, {"censor": 10}, {"max_n_peaks": -1}])
def test_bad_setting_is_named(settings):
    with pytest.raises(ValueError, match=f"^{next(iter(settings))}="):
        Censored(**settings)
