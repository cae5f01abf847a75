from dataclasses import dataclass, field, replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spectral_decomposers import Irasa, Signal, Spectra, decompose
from spectral_decomposers.irasa import native
from spectral_decomposers.welch import welch

FEW = (1.1, 1.35, 1.6, 1.9)


def simulate(seconds=60, sfreq=250.0, n_rows=3, exponent=1.5, alpha=0.0):
    """Return noise whose density is f ** -exponent, times a peak of ``alpha`` log10 at 10 Hz."""
    n_samples = int(seconds * sfreq)
    freqs = np.fft.rfftfreq(n_samples, 1 / sfreq)
    density = np.maximum(freqs, 0.3) ** -exponent * 10 ** (alpha * np.exp(-2 * (freqs - 10) ** 2))
    white = np.fft.rfft(np.random.default_rng(0).standard_normal((n_rows, n_samples)))
    return np.fft.irfft(white * np.sqrt(density * sfreq / 2), n_samples)


def spectrum(signal, fmin=2, fmax=40):
    freqs, power = welch(signal)
    inside = (freqs >= fmin) & (freqs <= fmax)
    return freqs[inside], power[:, inside]


def fit(signal, fmin=2, fmax=40, **settings):
    return decompose(Irasa(**settings), *spectrum(signal, fmin, fmax), signal=signal)


@pytest.fixture(scope="module")
def signal():
    return Signal([simulate(alpha=1.0)], 250.0, 500)


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize(("exponent", "sfreq"), [(0.0, 1000.0), (1.5, 250.0), (2.5, 160.0)])
def test_recovers_a_power_law(exponent, sfreq, average):
    data = simulate(240, sfreq, exponent=exponent)
    result = fit(Signal([data], sfreq, int(4 * sfreq), average=average))
    assert_allclose(result.exponent, exponent, atol=0.05)
    assert_allclose(result.offset, 0, atol=0.06)
    assert not any(flag.any() for flag in result.flags.values())


def test_separates_a_peak_from_the_background():
    result = fit(Signal([simulate(300, alpha=1.0)], 250.0, 1000), min_peak_height=0.2)
    assert_allclose(result.exponent, 1.5, atol=0.04)
    assert_allclose(result.aperiodic[:, 32], 10**-1.5, rtol=0.1)
    assert_array_equal(result.peak_rows, [0, 1, 2])
    assert_allclose(result.peaks[:, :3], [[10, 1, 1]] * 3, atol=0.15)
    assert (result.r_squared > 0.99).all()


def test_a_peak_that_leaks_into_the_background_is_flagged():
    data = np.vstack([simulate(120, n_rows=1, alpha=height) for height in (0, 1, 4)])
    result = fit(Signal([data], 250.0, 500), hset=(1.1, 1.15, 1.2, 1.25, 1.3))
    assert result.aperiodic[2, 20] > 3 * 12**-1.5
    assert_array_equal(result.flags["aperiodic_above_total"], [False, False, True])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"window": "hamming", "average": "median", "n_per_seg": 1000},
        {"n_per_seg": 251, "n_fft": 512, "overlap": 0.0, "detrend": "linear"},
        {"window": "boxcar", "overlap": 0.75, "detrend": "linear"},
        {"window": "blackman", "n_fft": 1000},
    ],
)
def test_honours_welch_settings_as_yasa_does(signal, options):
    changed = replace(signal, **options)
    native, reference = (fit(changed, 0.9, hset=FEW, engine=e) for e in ("native", "reference"))
    assert_allclose(native.exponent, reference.exponent, atol=0.01)
    assert_allclose(native.offset, reference.offset, atol=0.01)
    assert np.abs(np.log(native.aperiodic / reference.aperiodic)).mean() < 0.02


def test_reference_engine_gives_yasas_own_numbers(signal):
    import yasa

    data = signal.spans[0] - signal.spans[0].mean(axis=1, keepdims=True)
    table = yasa.irasa(data, sf=250.0, band=(1, 30), hset=FEW)[3]
    same = Signal([data], 250.0, 1000, window="hamming", average="median")
    result = fit(same, 1, 30, hset=FEW, engine="reference")
    assert_allclose(result.exponent, -table["Slope"], atol=1e-6)
    assert_allclose(result.offset, table["Intercept"] / np.log(10), atol=1e-6)
    assert_allclose(result.r_squared, table["R^2"], atol=1e-6)


@pytest.mark.parametrize("name", ["S001R02", "Subject00_1"])
def test_agrees_with_yasa_on_real_recordings(shared, name):
    raw = mne.io.read_raw_edf(shared / f"data/edf/{name}.edf", verbose="error")
    sfreq = raw.info["sfreq"]
    real = Signal([raw.get_data(range(0, 18, 3), stop=int(60 * sfreq))], sfreq, int(2 * sfreq))
    assert_allclose(fit(real).exponent, fit(real, engine="reference").exponent, atol=0.02)


@pytest.mark.parametrize("engine", ["native", "reference"])
@pytest.mark.parametrize(("scale", "shift"), [(1e-15, 0), (1e-30, 0), (1e6, 0), (1e-6, 1e6)])
def test_unit_and_dc_offset_change_nothing(signal, engine, scale, shift):
    plain = fit(signal, hset=FEW, engine=engine)
    moved = fit(replace(signal, spans=[(signal.spans[0] + shift) * scale]), hset=FEW, engine=engine)
    assert_allclose(moved.exponent, plain.exponent, atol=1e-6)
    assert_allclose(moved.offset, plain.offset + 2 * np.log10(scale), atol=1e-6)
    assert_allclose(moved.peaks, plain.peaks, atol=1e-3)


def test_strong_line_noise_is_not_aliased_into_the_range():
    data = simulate(60, 1000.0)
    times = np.arange(data.shape[1]) / 1000
    hum = 10 * sum(np.sin(2 * np.pi * line * times) for line in (100, 120, 240, 480))
    clean, noisy = (fit(Signal([x], 1000.0, 2000)) for x in (data, data + hum))
    assert_allclose(noisy.aperiodic, clean.aperiodic, rtol=0.01)


@pytest.mark.parametrize("engine", ["native", "reference"])
def test_no_window_crosses_a_join(signal, engine):
    first, second = np.split(signal.spans[0], [9000], axis=1)
    level, stepped = (
        fit(replace(signal, spans=[first, second + step]), hset=FEW, engine=engine)
        for step in (0, 1e4)
    )
    assert_allclose(stepped.aperiodic, level.aperiodic, rtol=1e-5)
    whole = fit(signal, hset=FEW)
    assert_allclose(level.exponent, whole.exponent, atol=0.04)
    assert_allclose(level.offset, whole.offset, atol=0.05)


@dataclass
class Lazy:
    data: np.ndarray
    reads: list = field(default_factory=list)

    @property
    def shape(self):
        return self.data.shape

    def __getitem__(self, key):
        assert key[0] == slice(None)
        assert 0 <= key[1].start < key[1].stop <= self.shape[1]
        self.reads.append(key[1].stop - key[1].start)
        return self.data[key]


@pytest.mark.parametrize("average", ["mean", "median"])
def test_long_spans_are_read_once_in_pieces(monkeypatch, average):
    whole = Signal([simulate(300)], 250.0, 500, average=average)
    expected, lazy = fit(whole), Lazy(whole.spans[0])
    monkeypatch.setattr(native, "_PIECE", 45_000)
    result = decompose(Irasa(), *spectrum(whole), signal=replace(whole, spans=[lazy]))
    assert_allclose(result.aperiodic, expected.aperiodic, rtol=1e-5)
    assert max(lazy.reads) < 17_000
    assert sum(lazy.reads) < 1.1 * lazy.shape[1]


def test_rows_take_turns_when_a_median_would_not_fit_in_memory(monkeypatch, signal):
    median = replace(signal, average="median")
    expected = fit(median)
    monkeypatch.setattr(native, "_MAX_KEPT", 1)
    assert_allclose(fit(median).aperiodic, expected.aperiodic, rtol=1e-5)


@pytest.mark.parametrize("detrend", ["constant", "linear"])
def test_windows_too_long_for_a_matrix_agree_with_yasa(detrend):
    long = Signal([simulate(200, n_rows=2)], 250.0, 5001, detrend=detrend)
    native, reference = (fit(long, 0.04, 60, hset=FEW, engine=e) for e in ("native", "reference"))
    assert_allclose(native.exponent, reference.exponent, atol=0.01)
    assert_allclose(native.offset, reference.offset, atol=0.01)
    assert_allclose(native.aperiodic[:, :20], reference.aperiodic[:, :20], rtol=0.05)


@pytest.mark.parametrize("engine", ["native", "reference"])
def test_gapped_frequencies_get_the_same_curve(signal, engine):
    freqs, power = spectrum(signal)
    kept = (freqs < 20) | (freqs > 25)
    method = Irasa(hset=FEW, engine=engine)
    gapped = decompose(method, freqs[kept], power[:, kept], signal=signal)
    full = decompose(method, freqs, power, signal=signal)
    assert_allclose(gapped.aperiodic, full.aperiodic[:, kept], rtol=1e-5)


@pytest.mark.parametrize("engine", ["native", "reference"])
def test_many_epochs_of_the_least_length_are_fitted_and_flagged(engine):
    epochs = Signal([simulate(400, 100.0, n_rows=1).reshape(200, 200)[:, :190]], 100.0, 100)
    result = fit(epochs, 3, 25, hset=FEW, engine=engine)
    assert (result.status == "ok").all()
    assert result.flags["few_long_windows"].all()
    assert result.exponent.mean() == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize("average", ["mean", "median"])
def test_a_bad_row_leaves_the_others_alone(signal, average):
    good = replace(signal, average=average)
    data = signal.spans[0].copy()
    data[1, 7000] = np.nan
    result = decompose(Irasa(), *spectrum(good), signal=replace(good, spans=[data]))
    assert list(result.status) == ["ok", "fit_failed", "ok"]
    assert_allclose(result.exponent[::2], fit(good).exponent[::2], atol=1e-6)


def test_spans_too_short_for_the_longest_window(signal):
    short = signal.spans[0][:, :940]
    assert fit(replace(signal, spans=[short, *signal.spans])).flags["short_spans_skipped"].all()
    with pytest.raises(ValueError, match=r"needs 3\.8 s of unbroken signal"):
        fit(replace(signal, spans=[short]))


@pytest.mark.parametrize("engine", ["native", "reference"])
def test_raises_past_nyquist_only(signal, engine):
    with pytest.raises(ValueError, match=r"133 Hz, past the Nyquist.*Lower fmax to 65\.7 Hz"):
        fit(signal, fmax=70, engine=engine)
    assert (fit(signal, fmax=62.5, hset=(1.5, 2), engine=engine).status == "ok").all()


def test_refuses_a_spectrum_that_is_not_the_signals(signal):
    freqs, power = spectrum(signal)
    with pytest.raises(ValueError, match=r"0\.5 Hz apart"):
        Irasa().fit(Spectra(freqs + 0.1, power, signal))
    with pytest.raises(ValueError, match="needs the time series"):
        Irasa().fit(Spectra(freqs, power))


@pytest.mark.parametrize(("room", "reach"), [(1.1, 1.5), (1.58, 1.55), (1.7, 1.7), (np.inf, 1.9)])
def test_only_default_factors_narrow(room, reach):
    narrow = Irasa(max_n_peaks=2).narrowed(room)
    assert (narrow.hset[0], narrow.reach, narrow.max_n_peaks) == (1.1, reach, 2)
    explicit = Irasa(hset=np.arange(1.1, 2.91, 0.1))
    assert explicit.narrowed(room) is explicit
    assert explicit.reach == 2.9


@pytest.mark.parametrize(
    "settings",
    [
        {"hset": 1.5},
        {"hset": [1.5]},
        {"hset": "wide"},
        {"hset": (1.1, 1.9, 0.05)},
        {"hset": (1.1, np.nan)},
        {"hset": (1.5, 1.5)},
        {"hset": np.linspace(1.1, 2, 500)},
        {"engine": "yasa"},
        {"max_n_peaks": -1},
    ],
)
def test_wrong_settings_are_named(settings):
    with pytest.raises(ValueError, match=f"{next(iter(settings))}="):
        Irasa(**settings)


@pytest.mark.parametrize(("knee", "exponent"), [(6, 2.0), (12, 3.0)])
def test_knee_is_recovered_without_the_rounding_of_stretching(knee, exponent):
    white = np.fft.rfft(simulate(300, exponent=0.0))
    density = 1 / (knee**exponent + np.fft.rfftfreq(75_000, 1 / 250) ** exponent)
    bent = Signal([np.fft.irfft(white * np.sqrt(density))], 250.0, 500)
    result = fit(bent, aperiodic_mode="knee", min_peak_height=0.15)
    assert_allclose(result.knee, knee, rtol=0.07)
    assert_allclose(result.exponent, exponent, atol=0.08)
    truth = 1 / (knee**exponent + spectrum(bent)[0] ** exponent)
    assert np.abs(np.log10(result.aperiodic / truth)).mean() < 0.015
    assert not result.flags["knee_not_identified"].any()


def test_a_power_law_has_no_identified_knee(signal):
    assert fit(signal, aperiodic_mode="knee").flags["knee_not_identified"].all()
