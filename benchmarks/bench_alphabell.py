"""Alpha-bell against specparam on real spectra, and against its own model."""

import numpy as np
from specparam import SpectralGroupModel
from timing import Row, main, shared, timed

from spectral_decomposers import AlphaBell, decompose

SETTINGS = {"peak_width_limits": (1, 8), "max_n_peaks": 8, "min_peak_height": 0.1}


def by_specparam(freqs, power):
    group = SpectralGroupModel(**SETTINGS, verbose=False)
    group.fit(freqs, power)
    return group.get_params("aperiodic", "exponent")


def compare(ours, theirs):
    return (
        f"exponents: r = {np.corrcoef(ours, theirs)[0, 1]:.3f}, mean {np.mean(ours - theirs):+.2f}"
    )


def run():
    with np.load(shared() / "data/mipdb/eyes_closed_psd.npz") as data:
        freqs, power = data["freqs"], data["psd"][:, 0].astype(float)
    scalp = power.mean(axis=1)
    exponent = decompose(AlphaBell(), freqs, scalp).exponent
    agreement = compare(exponent, by_specparam(freqs, scalp))
    yield Row("Alpha-bell against specparam, 111 scalp averages", "", "r >= 0.8", agreement)

    spectra = power.reshape(-1, len(freqs))[::10]
    fast, result = timed(lambda: decompose(AlphaBell(), freqs, spectra), repeats=3)
    slow, theirs = timed(lambda: by_specparam(freqs, spectra))
    yield Row(
        f"Alpha-bell against specparam, {len(spectra):,} MIPDB spectra",
        f"{slow / fast:.0f}x ({fast / len(spectra) * 1e6:.0f} us a spectrum)",
        "10x",
        compare(result.exponent, theirs),
    )

    low, high = [1, 7.2, 2.5, 1, 0.1], [10, 12.8, 12, 10, 1.6]
    truth = np.random.default_rng(0).uniform(low, high, (10_000, 5))
    height, centre, width, level, beta = truth.T[..., np.newaxis]
    u = (freqs - centre) / width
    bell = (np.abs(u) < 0.5) * np.cos(np.pi * u) ** 2 / (1 + 16 * u**2)
    extras = decompose(AlphaBell(), freqs, (height * bell + level * freqs**-beta) ** 2).extras
    fitted = np.column_stack([extras[name] for name in ("A", "c", "w", "N", "beta")])
    worst = f"worst relative error {np.abs(fitted / truth - 1).max():.0e}"
    yield Row("Alpha-bell on 10,000 noise-free spectra of its own model", worst, "1%")


if __name__ == "__main__":
    main(run)
