"""Time series of muscle and of blinks: simulated, or taken from a recording that has them."""

from collections.abc import Sequence

import mne
import numpy as np
import scipy  # which loads its slow submodules on first use

from spectral_common.wording import listing
from spectral_decomposers.contract import Floats

from ...signals.bad_spans import clean_spans
from ...signals.channels.names import find_channels
from ...signals.channels.picking import has_position, pick_electrodes, with_positions
from ...signals.preprocessing.spans import read_raw_spans

# Directions from the middle of the head: to the right, the front and the top.
_MUSCLES = {
    "temporalis": (0.95, 0.3, -0.1),
    "frontalis": (0.35, 0.93, 0.05),
    "auricular": (0.85, -0.5, -0.1),
    "neck": (0.35, -0.92, -0.15),
}
_EYES = (0.3, 0.7, -0.45)
_CENTRE = (0.0, 0.015, 0.04)  # metres, in MNE's head frame
_LONGEST_DONATION, _SHORTEST_DONATION = 300.0, 10.0  # seconds


def simulate_muscle(info: mne.Info, n_times: int, rng: np.random.Generator) -> Floats:
    """Return three to six muscles at the rim of the cap; the worst channel's RMS is 1.

    Each reaches only the electrodes near it, peaks at a frequency of its own from 20 to 80 Hz, and
    has bursts of 0.3-2 s above a steady tone.
    """
    sfreq, directions = info["sfreq"], _directions(info)
    freqs = scipy.fft.rfftfreq(n_times, 1 / sfreq)
    places = [np.multiply(place, (side, 1, 1)) for place in _MUSCLES.values() for side in (-1, 1)]
    data = np.zeros((len(directions), n_times))
    for place in rng.permutation(places)[: rng.integers(3, 7)]:
        distances = np.linalg.norm(directions - (place + rng.normal(0, 0.1, 3)), axis=1)
        scalp = np.exp(-(distances - distances.min()) / rng.uniform(0.2, 0.35))
        relative = freqs / (20 * 4 ** rng.random())
        shape = relative**4 / (1 + 2 * relative**6)  # at its highest where relative is 1
        course = scipy.fft.irfft(
            scipy.fft.rfft(rng.standard_normal(n_times)) * np.sqrt(shape), n_times
        )
        course *= 1 + 4 * _pulses(n_times, sfreq, rng, per_second=0.2, seconds=(0.3, 2.0))
        data += np.outer(scalp, course / course.std() * rng.uniform(0.4, 1))
    return data / data.std(axis=1).max()


def simulate_blinks(info: mne.Info, n_times: int, rng: np.random.Generator) -> Floats:
    """Return about 15 blinks a minute, of 0.25-0.45 s; their height nearest the eyes is about 1."""
    directions, scalp = _directions(info), np.zeros(info["nchan"])
    for side in (-1, 1):  # each eye is a dipole that points up and a little forward
        offsets = directions - np.multiply(_EYES, (side, 1, 1))
        scalp += offsets @ (0, 0.3, 1) / np.linalg.norm(offsets, axis=1).clip(0.35) ** 3
    course = _pulses(n_times, info["sfreq"], rng, per_second=0.25, seconds=(0.25, 0.45))
    return np.outer(scalp / np.abs(scalp).max(), course)


def donated_muscle(donor: mne.io.BaseRaw, ch_names: Sequence[str], sfreq: float) -> Floats:
    """Return all of a tense person's signal above 15 Hz: every muscle, and some brain too."""
    data = _read_donor(donor, ch_names, sfreq, "muscle", needs=40.0)[0]
    return scipy.signal.sosfilt(scipy.signal.butter(4, 15, "high", fs=sfreq, output="sos"), data)


def donated_blinks(donor: mne.io.BaseRaw, ch_names: Sequence[str], sfreq: float) -> Floats:
    """Return the slow activity that has the map of the donor's largest frontal deflections."""
    data, info = _read_donor(donor, None, sfreq, "blinks", needs=10.0)
    if not has_position(info).any():
        raise ValueError("blinks needs a donor whose electrodes have positions or standard names.")
    slow = scipy.signal.sosfiltfilt(
        scipy.signal.butter(4, (0.5, 10), "band", fs=sfreq, output="sos"), data
    )
    foremost = np.argsort(np.where(has_position(info), -_directions(info)[:, 1], np.inf))[:2]
    size = np.abs(slow[foremost].mean(axis=0))
    largest = slow[:, size > np.quantile(size, 0.95)]
    scalp = np.linalg.eigh(largest @ largest.T)[1][:, -1]
    return np.outer(scalp[_rows(info, ch_names, "blinks")], scalp @ slow)


def _read_donor(
    donor: mne.io.BaseRaw,
    ch_names: Sequence[str] | None,
    sfreq: float,
    argument: str,
    *,
    needs: float,
) -> tuple[Floats, mne.Info]:
    """Return the donor's longest clean stretch, in the average reference and at this rate."""
    if donor.info["lowpass"] < needs:
        raise ValueError(
            f"{argument} needs a donor that reaches {needs:g} Hz, and this one ends at "
            f"{donor.info['lowpass']:g} Hz."
        )
    picks, own_rate = pick_electrodes(donor.info), donor.info["sfreq"]
    start, stop = max(clean_spans(donor), key=lambda span: span[1] - span[0], default=(0, 0))
    if stop - start < _SHORTEST_DONATION * own_rate:
        raise ValueError(f"{argument} needs a donor with {_SHORTEST_DONATION:g} unbroken seconds.")
    stop = min(stop, start + round(_LONGEST_DONATION * own_rate))
    data = read_raw_spans(donor, picks, [(start, stop)])[0][:, :]
    if not (np.isfinite(data).all() and np.ptp(data, axis=1).any()):
        raise ValueError(f"The donor of {argument} is flat or holds NaN. Mark those channels bad.")
    info = with_positions(mne.pick_info(donor.info, picks, verbose="error"))
    data = scipy.signal.detrend(data - data.mean(axis=0))
    if ch_names is not None:
        data = data[_rows(info, ch_names, argument)]
    return scipy.signal.resample(data, round(data.shape[1] * sfreq / own_rate), axis=1), info


def _rows(donor: mne.Info, ch_names: Sequence[str], argument: str) -> list[int]:
    found = find_channels(donor["ch_names"], ch_names)
    if missing := [name for name in ch_names if name not in found]:
        raise ValueError(
            f"The donor of {argument} has no good channel {listing(missing)}. Use a donor with the "
            f"same cap, drop those channels, or leave {argument} out to have it simulated."
        )
    return [donor["ch_names"].index(found[name]) for name in ch_names]


def _directions(info: mne.Info) -> Floats:
    """Return a unit vector to each channel. Those without a position are spread over a cap."""
    info = with_positions(info)
    numbers = np.arange(info["nchan"]) + 0.5
    heights, angles = 1 - numbers / len(numbers), np.pi * (3 - np.sqrt(5)) * numbers
    radii = np.sqrt(1 - heights**2)
    spread = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
    own = np.array([channel["loc"][:3] for channel in info["chs"]]) - _CENTRE
    places = np.where(has_position(info)[:, np.newaxis], own, spread)
    return places / np.linalg.norm(places, axis=1, keepdims=True)


def _pulses(
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
    *,
    per_second: float,
    seconds: tuple[float, float],
) -> Floats:
    """Return smooth pulses of about height 1 at random times; there is always at least one."""
    course = np.zeros(n_times)
    for start in rng.integers(n_times, size=max(1, round(per_second * n_times / sfreq))):
        pulse = scipy.signal.get_window("hann", max(2, round(rng.uniform(*seconds) * sfreq)))
        stretch = course[start : start + len(pulse)]
        np.maximum(stretch, rng.uniform(0.7, 1.3) * pulse[: len(stretch)], out=stretch)
    return course
