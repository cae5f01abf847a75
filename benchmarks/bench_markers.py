"""Time both markers on a 20-minute, 19-channel file, against reading and band-passing it in MNE."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import mne
from timing import Row, main, timed

import mne_spectral_confounds as msc
from mne_spectral_confounds.signals.preprocessing import potato

MARKS = {10: "Eyes Closed", 30: "EO", 40: "EC", 70: "EO", 80: "EC", 120: "HV start", 240: "HVT end"}


def time_theta_beta(path: Path) -> tuple[float, float]:
    """Return the processor time without the potato field, and that of the field."""
    field, spent = potato.potato_field, []

    def watched(*arguments):
        start = time.process_time()
        clean = field(*arguments)
        spent.append(time.process_time() - start)
        return clean

    with mock.patch.object(potato, "potato_field", watched):
        total, result = timed(lambda: msc.protocols.theta_beta(mne.io.read_raw(path), state=None))
    assert result.clean_seconds > 1000
    return total - sum(spent), sum(spent)


def compare(path: Path, name: str) -> Iterator[Row]:
    base, _ = timed(lambda: mne.io.read_raw(path, preload=True).filter(0.5, 40), repeats=3)
    alpha, result = timed(lambda: msc.protocols.theta_alpha(mne.io.read_raw(path)), repeats=3)
    beta, field = min(time_theta_beta(path) for _ in range(3))
    yield Row(f"{name}: MNE reads and band-passes", f"{base:.2f} s")
    done = f"{result.segments['value'].count()} segments, {len(result.time_course)} windows"
    yield Row(f"{name}: theta/alpha", f"{alpha:.2f} s, {alpha / base:.1f}x", "5x or less", done)
    yield Row(f"{name}: theta/beta", f"{beta:.2f} s, {beta / base:.1f}x", "5x or less")
    yield Row(f"{name}: its potato field", f"{field:.2f} s, {field / base:.1f}x")


def run() -> Iterator[Row]:
    mne.set_log_level("ERROR")
    with tempfile.TemporaryDirectory() as folder:
        for sfreq in (200, 500):
            raw = msc.confounds.simulate_raw(duration=1200, sfreq=sfreq, peaks=[(10, 1, 2)], rng=0)
            raw.set_annotations(mne.Annotations(list(MARKS), 0, list(MARKS.values())))
            raw.export(path := Path(folder) / f"{sfreq}.edf")
            yield from compare(path, f"EDF at {sfreq} Hz")


if __name__ == "__main__":
    main(run)
