"""What importing the package adds to importing MNE's spectrum classes."""

import subprocess
import sys
from collections.abc import Iterator

from timing import Row, main

PROBE = """
import time
start = time.perf_counter()
from mne.time_frequency import EpochsSpectrum, Spectrum
middle = time.perf_counter()
import mne_spectral_confounds
print(middle - start, time.perf_counter() - middle)
"""


def run() -> Iterator[Row]:
    tries = [subprocess.check_output([sys.executable, "-c", PROBE]).split() for _ in range(5)]
    theirs, ours = (min(map(float, column)) for column in zip(*tries, strict=True))
    yield Row("Import, after MNE's spectrum classes", f"{ours:.2f} s on {theirs:.2f} s", "0.5 s")


if __name__ == "__main__":
    main(run)
