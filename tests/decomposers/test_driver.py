import tracemalloc

import numpy as np
import pytest

from spectral_decomposers import Decomposer, Decomposition, Signal, decompose

FREQS = np.arange(2, 40.25, 0.5)
POWER = FREQS**-1.5 * 10 ** (0.8 * np.exp(-0.5 * (FREQS - 10) ** 2))


def test_bad_rows_get_a_reason_and_leave_the_others():
    power = np.tile(POWER, (6, 1))
    power[0, 3], power[2], power[3, 9], power[4, 0] = np.nan, 0, -1, np.inf
    fit, alone = decompose("fooof", FREQS, power), decompose("fooof", FREQS, POWER)
    assert list(fit.status) == [
        "non_finite",
        "ok",
        "flat",
        "non_positive_power",
        "non_finite",
        "ok",
    ]
    np.testing.assert_array_equal(
        fit.exponent, np.where(fit.status == "ok", alone.exponent, np.nan)
    )
    assert fit.peak_rows.tolist() == [1, 5]


@pytest.mark.parametrize("n_rows", [0, 2])
def test_nothing_to_fit(n_rows):
    fit = decompose("fooof", FREQS, np.zeros((n_rows, 77)))
    np.testing.assert_array_equal(fit.exponent, np.full(n_rows, np.nan))
    assert fit.peaks.shape == (0, 4)


class Echo(Decomposer):
    """Returns each row's first sample, and fails on the rows where that is 2 or 3."""

    name = "echo"
    needs_signal = True

    def fit(self, spectra):
        first = spectra.signal.spans[0][:, 0:1][:, 0]
        return Decomposition(
            exponent=np.where(first == 2, np.nan, first),
            offset=first,
            r_squared=first,
            peaks=np.tile(first, (4, 1)).T,
            peak_rows=np.arange(len(first)),
            aperiodic=spectra.power,
            status=np.where(first == 3, "too_odd", "ok"),
            flags={"high": first > 2},
            extras={"first": first},
        )


@pytest.mark.parametrize("n_jobs", [None, 3, -1])
def test_signal_and_results_stay_with_their_rows(n_jobs):
    power = np.tile(POWER, (6, 1))
    power[1] = 0
    signal = Signal([np.arange(6.0)[:, np.newaxis] * np.ones(10)], 100, 10)
    fit = decompose(Echo(), FREQS, power, signal=signal, n_jobs=n_jobs)
    assert list(fit.status) == ["ok", "flat", "fit_failed", "too_odd", "ok", "ok"]
    for values in (fit.exponent, fit.offset, fit.extras["first"]):
        np.testing.assert_array_equal(values, [0, np.nan, np.nan, np.nan, 4, 5])
    assert fit.peak_rows.tolist() == fit.peaks[:, 0].tolist() == [0, 4, 5]
    assert np.flatnonzero(fit.flags["high"]).tolist() == [4, 5]
    assert np.isnan(fit.aperiodic).all(axis=1).tolist() == (fit.status != "ok").tolist()


def test_single_precision_input_is_not_copied_whole():
    power = np.tile(POWER.astype(np.float32), (60_000, 1))
    expected = decompose("fooof", FREQS, power[0].astype(float)).exponent[0]
    tracemalloc.start()
    fit = decompose("fooof", FREQS, power)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * power.nbytes
    assert (fit.exponent == expected).all()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"power": POWER[:-1]}, ValueError, r"shape \(1, 76\)"),
        ({"power": POWER + 0j}, TypeError, "complex"),
        ({"freqs": FREQS[::-1]}, ValueError, "rising"),
        ({"freqs": FREQS - 2}, ValueError, "above 0 Hz"),
        ({"freqs": FREQS[:4], "power": POWER[:4]}, ValueError, "at least 5"),
        ({"method": Echo()}, ValueError, "pass signal="),
        ({"signal": Signal([np.ones((2, 10))], 100, 10)}, ValueError, "1 rows"),
        ({"n_jobs": 0}, ValueError, "n_jobs=0"),
    ],
)
def test_wrong_call(change, error, message):
    with pytest.raises(error, match=message):
        decompose(**{"method": "fooof", "freqs": FREQS, "power": POWER} | change)
