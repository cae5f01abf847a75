"""How often each flag is raised on sound spectra, and on spectra with the fault that it names."""

from collections.abc import Iterator

import mne
import numpy as np
from timing import Row, main

from mne_spectral_confounds.confounds import simulate_raw

COUNT, SFREQ = 200, 250.0


def people(seconds: float) -> mne.io.RawArray:
    rng = np.random.default_rng(0)
    peaks = [
        (rng.uniform(9, 11, COUNT), rng.uniform(0.5, 1.3, COUNT), rng.uniform(1.5, 3, COUNT)),
        (rng.uniform(16, 24, COUNT), rng.uniform(0, 0.4, COUNT), rng.uniform(3, 6, COUNT)),
    ]
    exponent = rng.uniform(1, 2.2, COUNT)
    return simulate_raw(COUNT, duration=seconds, exponent=exponent, peaks=peaks, rng=rng)


def share(raw: mne.io.BaseRaw, flag: str, **options: float) -> float:
    flags = raw.fit_aperiodic(verbose="error", **options).flags
    return float(np.mean([flag in text for text in flags]))


def with_floor(raw: mne.io.BaseRaw, meets_at: float) -> mne.io.BaseRaw:
    """Add white noise that equals each channel's background at that frequency."""
    fit = raw.fit_aperiodic(verbose="error")
    density = 10**fit.offset / meets_at**fit.exponent
    noise = np.random.default_rng(1).standard_normal((COUNT, raw.n_times))
    scale = np.sqrt(density * SFREQ / 2)[:, np.newaxis]
    return mne.io.RawArray(raw.get_data() + scale * noise, raw.info)


def run() -> Iterator[Row]:
    mne.set_log_level("error")
    for seconds in (30, 180):
        raw = people(seconds)
        hum = mne.io.RawArray(raw.get_data() + 1e-6 * np.sin(100 * np.pi * raw.times), raw.info)
        notched = raw.copy().notch_filter(50, notch_widths=2)
        cases = {
            "noise_floor": ("white noise equals the background at 15 Hz", with_floor(raw, 15), {}),
            "edge_on_peak": ("fmin is 10 Hz, inside alpha", raw, {"fmin": 10}),
            "line_noise": ("1 µV of hum, fmax 70 Hz", hum, {"fmax": 70}),
            "notch": ("a 2 Hz notch, fmax 70 Hz", notched, {"fmax": 70}),
        }
        for flag, (fault, faulty, options) in cases.items():
            sound = share(raw, flag, **({} if flag == "edge_on_peak" else options))
            found = share(faulty, flag, **options)
            yield Row(f"`{flag}`, {seconds} s: {fault}", f"{found:.0%}; without it {sound:.1%}")


if __name__ == "__main__":
    main(run)
