"""FOOOF against fooof and specparam on the first-block MIPDB spectra: speed and agreement.

The peers fit every tenth spectrum, and times are compared per spectrum on those same spectra.
With ``--all`` they fit all 12,321, which takes about a quarter of an hour.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from timing import Row, main, shared, timed

from spectral_decomposers import Fooof, decompose

SETTINGS = {"peak_width_limits": (1, 8), "max_n_peaks": 8, "min_peak_height": 0.1}


def by_peer(name, freqs, power, mode, **settings):
    """Return the package's own aperiodic parameters and its number of peaks, a row a spectrum."""
    with warnings.catch_warnings(record=True), np.errstate(all="ignore"):
        import fooof
        import specparam

        warnings.simplefilter("ignore")
        kind = fooof.FOOOFGroup if name == "fooof" else specparam.SpectralGroupModel
        group = kind(**SETTINGS | settings, aperiodic_mode=mode, verbose=False)
        group.fit(freqs, power)
    if name == "fooof":
        return group.get_params("aperiodic_params"), np.array(group.n_peaks_)
    return group.get_params("aperiodic"), np.array(group.results.n_peaks)


def against_peers(freqs, power, mode, targets):
    method = Fooof(**SETTINGS, aperiodic_mode=mode)
    for name, target in targets.items():
        by_peer(name, freqs, power[:2], mode)
        ours, fit = timed(partial(decompose, method, freqs, power), repeats=3)
        theirs, (params, n_peaks) = timed(partial(by_peer, name, freqs, power, mode))
        difference = np.abs(fit.exponent - params[:, -1])
        if mode == "fixed":
            same = np.bincount(fit.peak_rows, minlength=len(power)) == n_peaks
            agreement = (
                f"exponent within 0.01 in {np.mean(difference < 0.01):.2%}, "
                f"same number of peaks in {same.mean():.2%}"
            )
        else:
            bent = params[:, 1] > 0
            agreement = (
                f"exponent within 0.05 in {np.mean(difference[bent] < 0.05):.2%} "
                f"of the {bent.sum():,} with a positive knee"
            )
        yield Row(
            f"FOOOF, {mode}, against {name}, {len(power):,} spectra",
            f"{theirs / ours:.0f} times ({1e6 * ours / len(power):.0f} against "
            f"{1e6 * theirs / len(power):,.0f} µs a spectrum)",
            target,
            agreement,
        )


def threads(freqs, power):
    work = partial(decompose, Fooof(**SETTINGS), freqs, power)
    one, single = timed(work, repeats=7, clock=time.perf_counter)
    two, double = timed(partial(work, n_jobs=2), repeats=7, clock=time.perf_counter)
    same = np.array_equal(single.exponent, double.exponent)
    return Row(
        f"FOOOF, n_jobs=2 against 1, {len(power):,} spectra",
        f"{one / two:.2f} times ({two:.2f} against {one:.2f} s)",
        "1.7 times",
        "identical" if same and np.array_equal(single.peaks, double.peaks) else "DIFFERENT",
    )


def run():
    with np.load(shared() / "data/mipdb/eyes_closed_psd.npz") as data:
        freqs, power = data["freqs"].astype(float), data["psd"][:, 0].reshape(-1, 77).astype(float)
    sample = power if "--all" in sys.argv else power[::10]
    decompose(Fooof(aperiodic_mode="knee"), freqs, power[:10])
    yield from against_peers(
        freqs, sample, "fixed", {"fooof": "150 times", "specparam": "75 times"}
    )
    yield from against_peers(freqs, sample, "knee", {"fooof": "", "specparam": "30 times"})
    seconds, _ = timed(partial(decompose, Fooof(**SETTINGS, select="bic"), freqs, sample))
    yield Row('FOOOF, select="bic"', f"{1e6 * seconds / len(sample):.0f} µs a spectrum")
    yield threads(freqs, power)


if __name__ == "__main__":
    main(run)
