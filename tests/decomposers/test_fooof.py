import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import welch

from spectral_decomposers import Fooof, decompose
from spectral_decomposers.curves import log_aperiodic, log_peaks
from spectral_decomposers.fitting.noise import independent_bins
from spectral_decomposers.fitting.peaks import fit_peaks

FREQS = np.arange(2, 40.25, 0.5)
PEAK_SETTINGS = {
    "peak_width_limits": (1, 8),
    "max_n_peaks": 6,
    "min_peak_height": 0.1,
    "peak_threshold": 2,
}


def bells(freqs, peaks):
    return sum((h * np.exp(-0.5 * ((freqs - c) / sd) ** 2) for c, h, sd in peaks), 0 * freqs)


def spectrum(freqs=FREQS, exponent=1.5, knee=0, peaks=()):
    """Power is 100 at 1 Hz."""
    bend = knee**exponent
    return 100 * (bend + 1) / (bend + freqs**exponent) * 10 ** bells(freqs, peaks)


def measured(n_rows, seconds=60, n_fft=256, **shape):
    """Welch spectra of Gaussian signals with that spectrum."""
    freqs = np.maximum(np.fft.rfftfreq(128 * seconds, 1 / 128), 0.25)
    noise = np.fft.rfft(np.random.default_rng(0).standard_normal((n_rows, 128 * seconds)))
    signals = np.fft.irfft(noise * np.sqrt(64 * spectrum(freqs, **shape)))
    freqs, power = welch(signals, 128, nperseg=256, nfft=n_fft)
    kept = (freqs >= 2) & (freqs <= 40)
    return freqs[kept], power[:, kept]


def counts(fit):
    return np.bincount(fit.peak_rows, minlength=len(fit.exponent))


@pytest.fixture(scope="module")
def mipdb(shared):
    with np.load(shared / "data/mipdb/eyes_closed_psd.npz") as data:
        return data["freqs"], data["psd"][:, 0].reshape(-1, 77)


@pytest.mark.parametrize(
    "freqs",
    [FREQS, np.geomspace(2, 40, 150), FREQS[(FREQS < 28) | (FREQS > 33)], np.arange(2, 40, 0.02)],
    ids=["even", "logarithmic", "gapped", "fine"],
)
@pytest.mark.parametrize("select", ["threshold", "bic"])
def test_recovers_background_and_peaks(freqs, select):
    fit = decompose(
        Fooof(select=select), freqs, spectrum(freqs, peaks=[(10, 0.8, 1), (21, 0.4, 2)])
    )
    assert fit.exponent == pytest.approx(1.5, abs=0.01)
    assert fit.offset == pytest.approx(2, abs=0.02)
    assert fit.r_squared > 0.999
    assert np.isnan(fit.knee)
    # The published algorithm leaves peaks about 4% too narrow, in the fooof package as well.
    np.testing.assert_allclose(fit.peaks, [[10, 0.8, 2, 0.8], [21, 0.4, 4, 0.4]], rtol=0.06)


@pytest.mark.parametrize("exponent", [-1, 0, 1.5, 4])
@pytest.mark.parametrize("mode", ["fixed", "knee"])
def test_power_law_is_exact_and_has_no_peak_or_knee(exponent, mode):
    method = Fooof(aperiodic_mode=mode, min_peak_height=0, max_n_peaks=np.inf)
    fit = decompose(method, FREQS, 100 * FREQS ** -float(exponent))
    np.testing.assert_allclose(
        [fit.exponent, fit.offset, fit.r_squared], [[exponent], [2], [1]], atol=1e-8
    )
    assert len(fit.peaks) == 0
    if mode == "knee":
        assert 0 <= fit.knee < 1e-3
        assert fit.flags["knee_not_identified"]


@pytest.mark.parametrize("engine", ["native", "reference"])
@pytest.mark.parametrize(("knee", "exponent"), [(4, 2), (12, 3), (25, 1.2)])
def test_knee_is_in_hertz_and_offset_at_one_hertz(engine, knee, exponent):
    freqs = np.arange(1, 100.0)
    power = spectrum(freqs, exponent, knee, [(50, 0.5, 2)])
    fit = decompose(Fooof(aperiodic_mode="knee", engine=engine), freqs, power)
    np.testing.assert_allclose(
        [fit.knee, fit.exponent, fit.offset], [[knee], [exponent], [2]], rtol=0.02
    )
    assert not fit.flags["knee_not_identified"]


@pytest.mark.parametrize("engine", ["native", "reference"])
def test_upward_bend_gives_no_negative_knee(engine):
    fit = decompose(Fooof(aperiodic_mode="knee", engine=engine), FREQS, 1 / (FREQS**1.5 - 2))
    assert fit.status == "ok"
    assert fit.knee == 0
    assert fit.flags["knee_not_identified"]


@pytest.mark.parametrize(("knee", "reported"), [(1, 1), (90, 40)])
def test_knee_outside_the_range_is_flagged(knee, reported):
    fit = decompose(Fooof(aperiodic_mode="knee"), FREQS, spectrum(exponent=2, knee=knee))
    assert fit.knee == pytest.approx(reported, rel=1e-3)
    assert fit.flags["knee_not_identified"]


@pytest.mark.parametrize(("knee", "share"), [(0, 1), (8, 0)])
def test_flag_tells_a_knee_from_noise_and_peaks(knee, share):
    data = measured(100, exponent=2, knee=knee, peaks=[(10, 0.8, 1), (20, 0.4, 2)])
    fit = decompose(Fooof(aperiodic_mode="knee"), *data)
    assert fit.flags["knee_not_identified"].mean() == pytest.approx(share, abs=0.1)
    assert ((fit.knee >= 0) & (fit.knee <= 40)).all()


@pytest.mark.parametrize("mode", ["fixed", "knee"])
@pytest.mark.parametrize("select", ["threshold", "bic"])
def test_parameters_describe_the_model_that_was_scored(mode, select):
    freqs, power = measured(20, knee=4, peaks=[(10, 0.8, 1)])
    fit = decompose(Fooof(aperiodic_mode=mode, select=select), freqs, power)
    model = log_aperiodic(freqs, fit.offset, fit.exponent, fit.knee)
    model += log_peaks(freqs, fit.peaks, fit.peak_rows, 20)
    expected = [np.corrcoef(a, b)[0, 1] ** 2 for a, b in zip(np.log10(power), model, strict=True)]
    np.testing.assert_allclose(fit.r_squared, expected, atol=1e-7)


@pytest.mark.parametrize(("select", "seconds"), [("threshold", 180), ("bic", 20), ("bic", 60)])
def test_few_peaks_without_an_oscillation(select, seconds):
    assert counts(decompose(Fooof(select=select), *measured(100, seconds))).mean() < 1


@pytest.mark.parametrize("n_fft", [256, 1024], ids=["plain", "padded"])
@pytest.mark.parametrize("n_peaks", [0, 1, 2, 3])
def test_bic_counts_peaks(n_peaks, n_fft):
    data = measured(50, n_fft=n_fft, peaks=[(10, 0.8, 1), (21, 0.4, 2), (6, 0.5, 0.8)][:n_peaks])
    fit = decompose(Fooof(select="bic"), *data)
    assert np.mean(counts(fit) == n_peaks) >= 0.7
    assert fit.exponent.mean() == pytest.approx(1.5, abs=0.05)


def test_padding_adds_no_independent_bins():
    plain, padded = (
        np.median(independent_bins(np.log10(measured(50, n_fft=n_fft, exponent=0)[1])))
        for n_fft in (256, 1024)
    )
    assert plain == pytest.approx(77 / 1.94, rel=0.1)  # Hann's equivalent number of bins
    assert padded == pytest.approx(plain, rel=0.1)


@pytest.mark.parametrize(("limit", "found"), [(0, 0), (2, 2), (np.inf, 9)])
def test_max_n_peaks(limit, found):
    freqs = np.arange(2, 100, 0.5)
    power = spectrum(freqs, peaks=[(centre, 0.5, 0.7) for centre in range(10, 100, 10)])
    assert len(decompose(Fooof(max_n_peaks=limit), freqs, power).peaks) == found


def test_deep_notch_leaves_too_few_low_points():
    power = spectrum()
    power[25] *= 1e-6
    assert decompose("fooof", FREQS, power).status == "ok"


def test_peaks_reach_the_least_squares_optimum():
    truth = [(9, 0.9, 1), (12.5, 0.6, 1.2), (24, 0.5, 2.5)]
    flat = bells(FREQS, truth) + 0.02 * np.random.default_rng(0).standard_normal(77)
    peaks, _ = fit_peaks(FREQS, flat[np.newaxis], **PEAK_SETTINGS | {"max_n_peaks": 3})
    best = least_squares(lambda x: bells(FREQS, x.reshape(3, 3)) - flat, np.ravel(truth)).x
    np.testing.assert_allclose(peaks[:, [0, 3, 2]] / [1, 1, 2], best.reshape(3, 3), atol=2e-3)


def test_peaks_skip_rows_that_are_not_finite():
    flat = np.tile(bells(FREQS, [(10, 0.5, 1)]), (3, 1))
    flat[0, 3], flat[2, 5] = np.nan, np.inf
    peaks, rows = fit_peaks(FREQS, flat, **PEAK_SETTINGS)
    assert rows.tolist() == [1]
    np.testing.assert_allclose(peaks, [[10, 0.5, 2, 0.5]], atol=1e-6)


def test_no_peak_grows_unseen_in_a_gap():
    freqs, power = measured(200, seconds=10, peaks=[(10, 0.8, 1.5)])
    kept = (freqs < 9) | (freqs > 13)
    assert decompose("fooof", freqs[kept], power[:, kept]).peaks[:, 3].max() < 2.5


def test_agrees_with_fooof_on_real_spectra(mipdb):
    freqs, power = mipdb
    ours, theirs = (
        decompose(Fooof(max_n_peaks=8, engine=engine), freqs, power[::103])
        for engine in ("native", "reference")
    )
    assert np.mean(abs(ours.exponent - theirs.exponent) < 0.01) >= 0.98
    assert np.mean(abs(ours.offset - theirs.offset) < 0.01) >= 0.98
    assert np.mean(abs(ours.r_squared - theirs.r_squared) < 0.001) >= 0.98
    same = counts(ours) == counts(theirs)
    assert same.mean() >= 0.99
    difference = abs(ours.peaks[same[ours.peak_rows]] - theirs.peaks[same[theirs.peak_rows]])
    assert (np.percentile(difference, 90, axis=0) < 0.02).all()


def test_knee_agrees_with_fooof_on_real_spectra(mipdb):
    freqs, power = mipdb
    ours, theirs = (
        decompose(Fooof(max_n_peaks=8, aperiodic_mode="knee", engine=engine), freqs, power[::205])
        for engine in ("native", "reference")
    )
    bent = theirs.knee > 0
    assert bent.sum() > 30
    assert np.mean(abs(ours.exponent - theirs.exponent)[bent] < 0.05) >= 0.9


def test_agrees_with_the_published_fits(mipdb, shared):
    published = np.genfromtxt(
        shared / "data/mipdb/published_block1.csv", delimiter=",", names=True, usecols=["Exp"]
    )
    fit = decompose(Fooof(max_n_peaks=8), *mipdb)
    assert (fit.status == "ok").all()
    assert np.corrcoef(fit.exponent, published["Exp"])[0, 1] > 0.99


def test_reference_gives_a_failing_row_a_status():
    power = [spectrum(), np.ones(77)]  # fooof takes log10 power of 0 throughout for no data
    fit = decompose(Fooof(engine="reference"), FREQS, power)
    assert fit.status.tolist() == ["ok", "fit_failed"]
    assert fit.exponent[0] == pytest.approx(1.5)


def test_reference_leaves_warning_filters_alone(monkeypatch):
    decompose(Fooof(engine="reference"), FREQS, spectrum())
    for name in [name for name in sys.modules if name.split(".")[0] == "fooof"]:
        monkeypatch.delitem(sys.modules, name)
    before = list(warnings.filters)
    decompose(Fooof(engine="reference"), *measured(4), n_jobs=2)
    assert warnings.filters == before


@pytest.mark.parametrize(
    "settings",
    [
        {"peak_width_limits": (8, 1)},
        {"peak_width_limits": (0, 8)},
        {"peak_width_limits": (1, np.inf)},
        {"peak_width_limits": 4},
        {"peak_width_limits": "18"},
        {"max_n_peaks": -1},
        {"max_n_peaks": 2.5},
        {"max_n_peaks": None},
        {"max_n_peaks": True},
        {"min_peak_height": np.nan},
        {"peak_threshold": -2},
        {"aperiodic_mode": "lorentzian"},
        {"engine": "fooof"},
        {"select": "aic"},
        {"select": "bic", "engine": "reference"},
    ],
    ids=str,
)
def test_bad_setting_is_named(settings):
    with pytest.raises(ValueError, match=f"^{next(iter(settings))}="):
        Fooof(**settings)


def test_settings_become_plain_values():
    method = Fooof(peak_width_limits=np.array([1, 8]), max_n_peaks=np.int64(6))
    assert method == Fooof(**json.loads(json.dumps(method.get_settings()))) == Fooof()


KERNEL = """
from spectral_decomposers.fitting.jit import jit

@jit
def double(x):
    return 2 * x

print(double(1), double(1.5))
"""


def test_compilation_is_announced_once_and_cached(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def run(*args):
        done = subprocess.run([sys.executable, *args], cwd=tmp_path, capture_output=True, text=True)
        assert done.stdout == "2 3.0\n"
        return done.stderr.splitlines()

    (line,) = run("kernel.py")
    assert line.startswith("Compiling")
    assert run("kernel.py") == []
    (line,) = run("-c", KERNEL)  # code without a file has nowhere to be cached
    assert "NUMBA_CACHE_DIR" in line
