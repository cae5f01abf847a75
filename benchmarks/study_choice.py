"""Accuracy against reliability for every method, drawn as ``docs/choosing.png``.

Accuracy is the mean absolute error over the clean, white-noise and muscle spectra of
`study_robust.py`, 150 of each. Reliability is the retest ICC of the exponent's mean over five of
the 61 channels, so that the slow peers can fit them too. Those data hold no time series: IRASA
and PyRASA get 60 s made from each spectrum with random phases.
"""

from pathlib import Path

import numpy as np
from bench_fooof import by_peer
from matplotlib.figure import Figure
from pyrasa import irasa
from study_robust import FREQS, divided, icc_by_state, load_retest, simulate
from timing import Row, main

from spectral_decomposers import Fooof, Signal, decompose
from spectral_decomposers.welch import welch

SFREQ, SECONDS = 200, 60
PICTURE = Path(__file__).parents[1] / "docs/choosing.png"


def time_series(freqs, power):
    axis = np.fft.rfftfreq(SFREQ * SECONDS, 1 / SFREQ)
    amplitude = np.array([np.exp(np.interp(axis, freqs, np.log(row)) / 2) for row in power])
    return np.fft.irfft(amplitude * np.exp(2j * np.pi * np.random.default_rng(0).random(len(axis))))


def on_spectra(method):
    return lambda freqs, power: decompose(method, **divided(freqs, power)).exponent


def by_specparam(freqs, power):
    given = divided(freqs, power)
    return by_peer("specparam", given["freqs"], given["power"], "fixed")[0][:, -1]


def by_irasa(freqs, power):
    signal = Signal([time_series(freqs, power)], SFREQ, 2 * SFREQ)
    return decompose("irasa", *welch(signal, slice(4, 81)), signal=signal).exponent


def by_pyrasa(freqs, power):
    samples = time_series(freqs, power)
    result = irasa(samples, fs=SFREQ, band=(2, 40), nperseg=2 * SFREQ, hset_info=(1.1, 1.95, 0.05))
    return -np.polyfit(np.log(result.freqs), np.log(result.aperiodic).T, 1)[0]


METHODS = {
    "robust": on_spectra("robust"),
    "fooof": on_spectra("fooof"),
    'fooof, select="bic"': on_spectra(Fooof(select="bic")),
    "specparam": by_specparam,
    "censored": on_spectra("censored"),
    "alphabell": on_spectra("alphabell"),
    "irasa": by_irasa,
    "PyRASA": by_pyrasa,
}


def draw(points):
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for (name, point), marker in zip(points.items(), "oDs^xvP<+", strict=True):
        axes.plot(*point, marker, label=name, markersize=9, markeredgewidth=1.5, fillstyle="none")
    axes.set(xlim=(0, None), xlabel="Error of the exponent in simulation (less is better)")
    axes.set(ylabel="Retest reliability, ICC (more is better)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(PICTURE, dpi=110)


def run():
    cases = [simulate(150, floor=floor) for floor in (None, "white", "muscle")]
    simulated, truth = (np.concatenate(parts) for parts in zip(*cases, strict=True))
    freqs, _, power = load_retest(slice(6, None, 12))
    points = {}
    for name, fit in METHODS.items():
        error = np.abs(fit(FREQS, simulated) - truth).mean()
        exponent = fit(freqs, power.reshape(-1, len(freqs))).reshape(power.shape[:4])
        points[name] = error, icc_by_state(exponent.mean(axis=3)).mean()
        yield Row(name, "mean absolute error {:.3f}, ICC {:.2f}".format(*points[name]))
    draw(points)


if __name__ == "__main__":
    main(run)
