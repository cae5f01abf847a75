import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from spectral_decomposers import Signal
from spectral_decomposers import welch as module
from spectral_decomposers.welch import periodograms, welch

DATA = np.random.default_rng(0).standard_normal((3, 3000)).cumsum(axis=1)


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize(
    ("size", "n_fft", "overlap", "window", "detrend"),
    [
        (200, None, 0.5, "hann", "constant"),
        (191, None, 0.5, "hamming", "linear"),
        (100, 256, 0.0, "boxcar", "constant"),
        (100, 201, 0.75, "blackman", "linear"),
        (3000, None, 0.5, "hann", "constant"),
    ],
)
def test_equals_scipy(size, n_fft, overlap, window, detrend, average):
    freqs, power = welch(Signal([DATA], 95.5, size, n_fft, overlap, window, average, detrend))
    expected = scipy.signal.welch(
        DATA, 95.5, window, size, int(size * overlap), n_fft, detrend, average=average
    )
    assert_allclose(freqs, expected[0])
    assert_allclose(power, expected[1], rtol=1e-8, atol=1e-20)


@pytest.mark.parametrize("average", ["mean", "median"])
def test_pieces_blocks_and_bins_change_nothing(monkeypatch, average):
    signal = Signal([DATA], 100.0, 200, average=average)
    freqs, whole = welch(signal)
    monkeypatch.setattr(module, "_PIECE", 3000)
    monkeypatch.setattr(module, "_BLOCK", 400)
    assert max(block.shape[1] for block in periodograms(signal)) == 5
    some, part = welch(signal, slice(4, 81))
    assert_allclose(some, freqs[4:81])
    assert_allclose(part, whole[:, 4:81], rtol=1e-12)


def test_windows_are_pooled_and_never_cross_spans():
    first, second = DATA[:, :1000], DATA[:, 1000:1400]
    alone = [welch(Signal([span], 100.0, 200))[1] for span in (first, second)]
    pooled = welch(Signal([first, DATA[:, :199], second + 1e4], 100.0, 200))[1]
    assert_allclose(pooled, (9 * alone[0] + 3 * alone[1]) / 12, rtol=1e-7)


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_sample_spoils_its_row_only(average, bad):
    data = DATA.copy()
    data[1, 1500] = bad
    power = welch(Signal([data], 100.0, 200, average=average))[1]
    assert np.isnan(power[1]).all()
    assert_allclose(power[::2], welch(Signal([DATA[::2]], 100.0, 200, average=average))[1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_per_seg": 4000}, "one window of 40 s"),
        ({"n_per_seg": 1}, "n_per_seg=1"),
        ({"n_fft": 100}, "n_fft=100"),
        ({"overlap": 50}, "overlap=50"),
        ({"average": "Median"}, "average='Median'"),
        ({"detrend": "none"}, "detrend='none'"),
    ],
)
def test_refuses_settings_it_would_misread(settings, message):
    with pytest.raises(ValueError, match=message):
        welch(Signal([DATA], 100.0, **{"n_per_seg": 200} | settings))
