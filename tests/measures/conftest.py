import mne
import numpy as np
import pytest

SITES = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 Fz Cz Pz".split()


def _density(freqs, exponent, peaks, offset=-10.0):
    bumps = sum(h * np.exp(-0.5 * ((freqs - c) / sd) ** 2) for c, h, sd in peaks)
    return 10 ** (offset + bumps) * freqs**-exponent


@pytest.fixture
def make_raw():
    """Build noise whose density is 1e-10 / f**exponent V²/Hz, with Gaussian peaks in log10."""

    def make(names=4, seconds=120, *, exponent=1.5, peaks=((10, 0.8, 1.0),), sfreq=250, kind="eeg"):
        names = SITES[:names] if isinstance(names, int) else names
        count = int(seconds * sfreq)
        freqs = np.maximum(np.fft.rfftfreq(count, 1 / sfreq), 0.3)
        noise = np.fft.rfft(np.random.default_rng(0).normal(size=(len(names), count)))
        data = np.fft.irfft(noise * np.sqrt(_density(freqs, exponent, peaks) * sfreq / 2), count)
        return mne.io.RawArray(data, mne.create_info(names, sfreq, kind))

    return make


@pytest.fixture
def make_spectrum():
    """Build the same density with no noise."""

    def make(exponents=(1.0, 1.5, 2.0), peaks=((10, 0.8, 1.0),), freqs=None):
        freqs = np.arange(1, 60.5, 0.5) if freqs is None else freqs
        power = np.array([_density(np.maximum(freqs, 0.1), e, peaks) for e in exponents])
        info = mne.create_info(SITES[: len(exponents)], 250, "eeg")
        return mne.time_frequency.SpectrumArray(power, info, freqs)

    return make
