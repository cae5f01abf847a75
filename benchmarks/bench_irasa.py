"""IRASA against yasa and PyRASA: speed, agreement and memory."""

import tracemalloc
from dataclasses import dataclass, replace

import mne
import numpy as np
import pyrasa
import yasa
from timing import Row, main, shared, timed

from spectral_decomposers import Irasa, Signal, decompose
from spectral_decomposers.welch import frequencies, welch

YASA_DEFAULTS = {"window": "hamming", "average": "median"}


def read(path):
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    names = [name for name in raw.ch_names if name not in ("EEG A2-A1", "ECG ECG")]
    data = raw.get_data(names, units="uV")
    return data - data.mean(axis=1, keepdims=True), raw.info["sfreq"]


def ours(signal, band, method):
    """Return exponents; the total spectrum and the peaks count towards the time."""
    axis = frequencies(signal)
    bins = slice(axis.searchsorted(band[0]), axis.searchsorted(band[1], "right"))
    return decompose(method, *welch(signal, bins), signal=signal).exponent


def by_yasa(signal, band, method):
    table = yasa.irasa(
        signal.spans[0],
        sf=signal.sfreq,
        band=band,
        hset=method.hset,
        win_sec=signal.n_per_seg / signal.sfreq,
        welch_kwargs={"window": signal.window, "average": signal.average},
        verbose="error",
    )[3]
    return -table["Slope"].to_numpy()


def by_pyrasa(signal, band, method):
    """Return exponents by a plain line fit, so that PyRASA's own slower fit is not timed."""
    result = pyrasa.irasa(
        signal.spans[0],
        fs=int(signal.sfreq),
        band=band,
        nperseg=signal.n_per_seg,
        noverlap=signal.n_per_seg // 2,
        hset_info=(1.1, method.reach + 0.01, 0.05),
    )
    return -np.polyfit(np.log(result.freqs), np.log(result.aperiodic).T, 1)[0]


def agreement(differences):
    size = np.abs(differences)
    return (
        f"{np.mean(size <= 0.02):.1%} of {len(size)} exponents within 0.02, worst {size.max():.3f}"
    )


def race(work, signal, band, method, peer, target):
    ours(signal, band, method)
    fast, exponent = timed(lambda: ours(signal, band, method), repeats=5)
    slow, theirs = timed(lambda: peer(signal, band, method), repeats=2)
    measured = f"{slow / fast:.0f}x ({fast * 1e3:.0f} ms against {slow * 1e3:.0f} ms)"
    return Row(work, measured, target, agreement(exponent - theirs))


@dataclass
class Looped:
    """A long recording that exists only piece by piece."""

    data: np.ndarray
    shape: tuple[int, int]

    def __getitem__(self, key):
        return self.data.take(np.arange(key[1].start, key[1].stop), axis=1, mode="wrap")


def run():
    full = Irasa().narrowed(1.9)
    data, sfreq = read(shared() / "data/edf/Subject00_1.edf")
    usual = Signal([data[:19, :90_000]], sfreq, 1000)
    work = "IRASA, 19 channels, 180 s, 500 Hz, 2-40 Hz"
    yield race(f"{work}, against yasa", usual, (2, 40), full, by_yasa, "10x")
    yield race(f"{work}, against PyRASA", usual, (2, 40), full, by_pyrasa, "5x")
    theirs = replace(usual, n_per_seg=2000, **YASA_DEFAULTS)
    work = "The same at yasa's defaults (4 s Hamming, median, 1-30 Hz)"
    yield race(work, theirs, (1, 30), full, by_yasa, "10x")

    data, sfreq = read(min((shared() / "data/ds004504").glob("sub-*/eeg/*.edf")))
    work = "IRASA, one ds004504 recording (95 Hz, 2-30 Hz, factors to 1.5), against yasa"
    yield race(work, Signal([data], sfreq, 190), (2, 30), Irasa().narrowed(1.5), by_yasa, "4x")

    recordings = [read(path) for path in sorted((shared() / "data/edf").glob("*.edf"))]
    for name, seconds, band, options in (
        ("our defaults", 2, (2, 40), {}),
        ("yasa's defaults", 4, (1, 30), YASA_DEFAULTS),
    ):
        signals = [Signal([x], rate, int(seconds * rate), **options) for x, rate in recordings]
        gaps = np.concatenate([ours(s, band, full) - by_yasa(s, band, full) for s in signals])
        yield Row(f"IRASA against yasa on data/edf at {name}", "", "95%", agreement(gaps))

    noise = np.random.default_rng(0).standard_normal((64, 30_011))
    hour = Signal([Looped(noise, (64, 3600 * 500))], 500.0, 1000)
    tracemalloc.start()
    seconds, exponent = timed(lambda: ours(hour, (2, 40), full))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield Row(
        "IRASA, 64 channels, 1 h, 500 Hz (922 MB), read in pieces",
        f"{seconds:.1f} s, {peak / 1e6:.0f} MB",
        "bounded memory",
        f"white noise: mean exponent {exponent.mean():.3f}",
    )


if __name__ == "__main__":
    main(run)
