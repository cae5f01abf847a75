"""What every decomposer costs beside its speed: the first compilation, and memory at scale."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial

import mne
import numpy as np
from timing import Row, main, shared, timed

import mne_spectral_confounds as msc
from spectral_decomposers import decompose

FIRST_FIT = """
import time
import numpy as np
from spectral_decomposers import AlphaBell, Fooof, Irasa, Signal, decompose
from spectral_decomposers.welch import welch
signal = Signal([np.random.default_rng(0).standard_normal((2, 10_000))], 500.0, 1000)
freqs, power = welch(signal, slice(4, 81))
start = time.process_time()
decompose({}, freqs, power, signal=signal)
print(time.process_time() - start)
"""
EVERY_KERNEL = {
    "FOOOF": 'Fooof(aperiodic_mode="knee", select="bic")',
    "IRASA": "Irasa()",
    "Alpha-bell": "AlphaBell()",
}


def compilation(label, method):
    """Time a first fit in two new processes that share a cache, empty for the first."""
    command = [sys.executable, "-c", FIRST_FIT.format(method)]
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        runs = [subprocess.run(command, env=env, capture_output=True, check=True) for _ in range(2)]
    first, later = (float(done.stdout) for done in runs)
    return Row(
        f"{label}, first compilation",
        f"{first:.1f} s; {later:.1f} s in the next process",
        "under 15 s",
        "announced {} and {} times".format(*(done.stderr.count(b"Compiling") for done in runs)),
    )


def memory(label, work, power):
    # numba allocates through Python too, so this sees the kernels' arrays beside NumPy's.
    tracemalloc.start()
    seconds, fit = timed(work)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Row(
        f"{label}, 1 million spectra ({power.nbytes / 1e6:.0f} MB of {power.dtype})",
        f"{peak / 1e6:.0f} MB, {peak / power.nbytes:.2f} times the input, in {seconds:.0f} s",
        "under 2 times",
        f"{np.mean(fit.status == 'ok'):.2%} ok",
    )


def run():
    for label, method in EVERY_KERNEL.items():
        yield compilation(label, method)
    with np.load(shared() / "data/mipdb/eyes_closed_psd.npz") as data:
        freqs, real = data["freqs"], data["psd"][:, 0].astype(float) * 1e-12
    power = np.resize(real, (10_000, 100, len(freqs)))
    info = mne.create_info(100, 500, "eeg")
    spectrum = mne.time_frequency.EpochsSpectrumArray(power, info, freqs, verbose="error")
    rows = power.reshape(-1, len(freqs))
    for method in ("fooof", "alphabell"):
        decompose(method, freqs, rows[:10])
        yield memory(f"decompose, {method}", partial(decompose, method, freqs, rows), power)
        work = partial(msc.fit_aperiodic, spectrum, method, verbose="error")
        yield memory(f"fit_aperiodic, {method}", work, power)


if __name__ == "__main__":
    main(run)
