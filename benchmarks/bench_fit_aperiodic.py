"""The call that users make, `spectrum.fit_aperiodic()` with its flags, against specparam.

Both fit 2-40 Hz of the same real spectra, specparam with the defaults of our FOOOF. It fits at
most 100 of them, evenly spread, and times are compared per spectrum. The two take turns, and each
keeps its best time, so that other load on the machine falls on both.
"""

from functools import partial

import mne
import numpy as np
from bench_fooof import by_peer
from study_robust import as_spectrum, divided, load_retest
from timing import Row, main, shared, timed

TARGETS = {"fooof": "150 times", "robust": "60 times"}
TURNS = 5


def spectra():
    with np.load(shared() / "data/mipdb/eyes_closed_psd.npz") as data:
        yield "MIPDB spectra", as_spectrum(data["freqs"], data["psd"][:, 0, ::6].astype(float))
    freqs, _, power = load_retest(slice(None, None, 12))
    yield "retest spectra up to 100 Hz", as_spectrum(freqs, power)
    raw = mne.io.read_raw(shared() / "data/edf/S001R01.edf")
    yield "channels of one recording", raw.compute_psd(n_fft=320, n_overlap=160, window="hann")


def run():
    mne.set_log_level("error")
    for label, spectrum in spectra():
        given, count = divided(spectrum.freqs, spectrum.get_data()), len(spectrum.ch_names)
        some = slice(None, None, -(-count // 100))
        power = given["power"][some]
        peer = partial(by_peer, "specparam", given["freqs"], power, "fixed", max_n_peaks=6)
        calls = {name: partial(spectrum.fit_aperiodic, name, verbose="error") for name in TARGETS}
        theirs, ours = np.inf, dict.fromkeys(calls, np.inf)
        for _ in range(TURNS):
            seconds, (params, _) = timed(peer)
            theirs = min(theirs, seconds / len(power))
            for name, call in calls.items():
                ours[name] = min(ours[name], timed(call, repeats=3)[0] / count)
        for name, call in calls.items():
            difference = np.median(np.abs(call().exponent[some] - params[:, -1]))
            yield Row(
                f'fit_aperiodic("{name}"), {count:,} {label}',
                f"{theirs / ours[name]:.0f} times ({1e6 * ours[name]:.0f} against "
                f"{1e6 * theirs:,.0f} µs a spectrum)",
                TARGETS[name],
                f"exponents differ by a median of {difference:.2g}",
            )


if __name__ == "__main__":
    main(run)
